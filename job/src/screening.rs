//! From an open scan to line integrals: bad frames are left out, and the beam is evened out.

use std::ops::Range;
use std::time::Instant;

use lamino_scan::{LineIntegrals, Preparation, Scan, Selection, ViewSummary, Zingers};

use crate::error::{Error, Result};
use crate::job::Job;
use crate::settings::{Preparing, Settings, StripeMethod};

/// A job can be cancelled after so many views.
const VIEWS_AT_ONCE: usize = 64;

impl Job {
    /// With no correction that was not asked for.
    pub(crate) fn plain_line_integrals(&self, scan: Scan) -> Result<LineIntegrals> {
        self.line_integrals(scan, &self.settings.preparing.preparation())
    }

    fn line_integrals(&self, scan: Scan, preparation: &Preparation) -> Result<LineIntegrals> {
        let scan = LineIntegrals::new(scan, preparation)?;
        for note in scan.notes() {
            self.warn(note);
        }
        Ok(scan)
    }

    /// Every rank must ask, and all get the same corrections.
    pub(crate) fn prepare_scan(&mut self, mut scan: Scan) -> Result<LineIntegrals> {
        self.check_scans_alike(&scan)?;
        // Release 0.1.0 made none of the automatic corrections, and its checkpoints need the views as they were.
        let may_correct = !self.resumes_first_release;
        if !may_correct && self.settings.preparing.flat_linear == Some(true) {
            return Err(Error::Input(
                "the checkpoint was begun without --flat-linear; leave that out, or start afresh".into(),
            ));
        }
        self.diagnosis.shifts = self.given_shifts(scan.dim()[0])?;
        if may_correct {
            self.suit_dezinger(&mut scan)?;
        }
        let mut preparation = self.settings.preparing.preparation();
        preparation.blobs =
            may_correct && self.settings.preparing.remove_stripe_method == StripeMethod::VoAll;
        let mut scan = self.on_every_rank(|| self.line_integrals(scan, &preparation))?;
        self.screen(&mut scan, may_correct)?;
        if let Some(shifts) = &self.diagnosis.shifts {
            scan.set_shifts(Some(scan.selection().view_numbers().iter().map(|&view| shifts[view]).collect()));
        }
        Ok(scan)
    }

    fn given_shifts(&self, views: usize) -> Result<Option<Vec<[f64; 2]>>> {
        let preparing = &self.settings.preparing;
        if let Some(shifts) = &preparing.shifts {
            lamino_scan::check_shifts(shifts, views)
                .map_err(|problem| Error::Input(format!("the array of shifts: {problem}")))?;
            return Ok(Some(shifts.clone()));
        }
        let memory = self.memory_allowance().for_tables();
        let read = |path| self.decide(|| Ok(lamino_scan::read_shifts(path, views, memory)?));
        preparing.motion_file().map(read).transpose()
    }

    /// What rank 0 decides would not fit another scan.
    fn check_scans_alike(&self, scan: &Scan) -> Result<()> {
        let Settings { preparing, lamino_angle, rotation_axis, .. } = &self.settings;
        let in_use = Selection::new(scan, &preparing.preparation())?.dim();
        let frames = (scan.dim(), in_use, scan.flats(), scan.darks());
        let keeps_results = self.memo.archive.is_on();
        let of_ranks = self
            .cluster
            .gather(&format!("{:?}", (frames, preparing, lamino_angle, rotation_axis, keeps_results)))?;
        self.on_every_rank(|| match of_ranks.iter().all(|other| *other == of_ranks[0]) {
            true => Ok(()),
            false => Err(Error::Input("the ranks were given different scans or options".into())),
        })
    }

    fn suit_dezinger(&mut self, scan: &mut Scan) -> Result<()> {
        let preparing = &self.settings.preparing;
        if preparing.dezinger > 0 && preparing.dezinger_threshold.is_none() {
            let found =
                self.decide(|| Ok(Zingers::threshold_for(scan, &preparing.preparation())?.min(f32::MAX)))?;
            let threshold = crate::record::shortest(found).min(Preparing::HIGHEST_THRESHOLD);
            self.note(format!("a zinger is a pixel {threshold} counts above those around it"));
            self.settings.preparing.dezinger_threshold = Some(threshold);
        }
        Ok(())
    }

    fn screen(&mut self, scan: &mut LineIntegrals, may_correct: bool) -> Result<()> {
        let references = self.decide(|| Ok(scan.judge_references(self.settings.preparing.flat_linear)?))?;
        if may_correct {
            self.on_every_rank(|| Ok(scan.use_references(&references)?))?;
        }
        let count = scan.selection().dim()[0];
        let [first, end] = [0, 1].map(|next| (self.cluster.rank() + next) * count / self.cluster.ranks());
        let (own, busy) = self.on_every_rank(|| {
            let started = Instant::now();
            Ok((self.summarise(scan, first..end)?, started.elapsed()))
        })?;
        self.screened = (own.len(), busy);
        let summaries = if self.cluster.ranks() == 1 { own } else { self.cluster.gather(&own)?.concat() };
        scan.use_hashes(&summaries);
        if self.memo.archive.is_on() {
            scan.take_identity();
        }
        for warning in self.cluster.gather_notes(scan.missing_chunks())? {
            self.warn(warning);
        }
        let views = self.decide(|| Ok(scan.judge_views(&summaries)))?;

        let needs_correcting = !(references.change_nothing() && views.change_nothing());
        if needs_correcting && !may_correct {
            self.warn(
                "the scan has bad frames, an unsteady beam or opaque parts, which the checkpoint's run did not \
                 correct and so this one does not; start afresh to have them corrected",
            );
            return Ok(());
        }
        scan.use_views(&views);
        for warning in references.warnings().into_iter().chain(views.warnings()) {
            self.warn(warning);
        }
        for note in references.note().into_iter().chain(views.note()) {
            self.note(note);
        }
        let flux = views.flux().iter().map(|&flux| (1e4 * f64::from(flux)).round() / 1e4);
        self.diagnosis.flux = scan.selection().view_numbers().iter().copied().zip(flux).collect();
        Ok(())
    }

    fn summarise(&self, scan: &mut LineIntegrals, views: Range<usize>) -> Result<Vec<ViewSummary>> {
        let mut summaries = Vec::new();
        for first in views.clone().step_by(VIEWS_AT_ONCE) {
            if self.observer.is_cancelled() {
                return Err(Error::cancelled());
            }
            summaries.extend(scan.summarise(first..views.end.min(first + VIEWS_AT_ONCE))?);
        }
        Ok(summaries)
    }

    /// A view that changes after its first reading is an error. This notices any other change.
    pub(crate) fn warn_if_inputs_changed(&self) {
        if let Some(file) = self.is_rank_zero().then(|| self.inputs.first_changed()).flatten() {
            self.warn(format!(
                "{} changed during the run; if its frames or angles did, the result may mix old and new ones",
                file.display()
            ));
        }
    }
}
