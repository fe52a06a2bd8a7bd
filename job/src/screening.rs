//! From an open scan to line integrals: bad frames are left out, and the beam is evened out.

use std::time::Instant;

use lamino_estimate::{ReferenceProfiles, ViewSummary};
use lamino_findings::{ReferenceFindings, Shifts, ViewFindings, ZingerThreshold};
use lamino_scan::{LineIntegrals, RawView, Reference, Scan, Selection};
use ndarray::Array2;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::job::Job;
use crate::settings::{FileType, Preparing, Settings};

/// A job can be cancelled after so many views.
const VIEWS_AT_ONCE: usize = 64;

impl Job {
    /// The part of a scan that is used. Its memory includes what is kept of the frames to judge and correct them.
    pub(crate) fn select(&self, scan: &Scan) -> Result<Selection> {
        let preparing = &self.settings.preparing;
        let selection = Selection::new(scan, &preparing.preparation())?;
        let mut bytes = lamino_estimate::screening_bytes(scan, &selection);
        if preparing.stripes().is_some() {
            bytes += lamino_estimate::stripes_bytes(&selection);
        }
        if preparing.file_type == FileType::DoubleFov {
            bytes += lamino_estimate::widening_bytes(&selection);
        }
        Ok(selection.beside(bytes))
    }

    /// With no correction that was not asked for.
    pub(crate) fn plain_line_integrals(&self, scan: Scan) -> Result<LineIntegrals> {
        self.line_integrals(scan, |_, _| {})
    }

    fn line_integrals(&self, scan: Scan, look: impl FnMut(Reference, &Array2<f32>)) -> Result<LineIntegrals> {
        let selection = self.select(&scan)?;
        let scan =
            LineIntegrals::showing_references(scan, selection, &self.settings.preparing.preparation(), look)?;
        for note in scan.scan().notes() {
            self.warn(note);
        }
        Ok(scan)
    }

    /// Every rank must ask, and all get the same corrections.
    pub(crate) fn prepare_scan(&mut self, mut scan: Scan) -> Result<LineIntegrals> {
        self.check_scans_alike(&scan)?;
        self.diagnosis.shifts = self.given_shifts(scan.dim()[0])?;
        if let Some(threshold) = self.find_zinger_threshold(&mut scan)? {
            self.use_zinger_threshold(threshold)?;
        }
        let mut profiles = ReferenceProfiles::new(&scan);
        let mut scan =
            self.on_every_rank(|| self.line_integrals(scan, |kind, frame| profiles.add(kind, frame)))?;

        let interpolate = self.settings.preparing.flat_linear;
        let references =
            self.decide(|| Ok(lamino_estimate::judge_references(&mut scan, &profiles, interpolate)?))?;
        self.on_every_rank(|| Ok(scan.use_references(&references)?))?;
        let summaries = self.hash_views(&mut scan, ViewSummary::new)?;
        let views = self.decide(|| Ok(lamino_estimate::judge_views(&scan, &profiles, &summaries)))?;
        scan.use_views(&views)?;
        self.tell_of_frames(&references, &views);
        if let Some(shifts) = self.diagnosis.shifts.clone() {
            scan.use_shifts(&Shifts(shifts))?;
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

    /// Unless it was given, or is not needed.
    fn find_zinger_threshold(&self, scan: &mut Scan) -> Result<Option<ZingerThreshold>> {
        let preparing = &self.settings.preparing;
        if preparing.dezinger == 0 || preparing.dezinger_threshold.is_some() {
            return Ok(None);
        }
        self.decide(|| Ok(Some(lamino_estimate::zinger_threshold(scan, &self.select(scan)?)?)))
    }

    fn use_zinger_threshold(&mut self, ZingerThreshold(counts): ZingerThreshold) -> Result<()> {
        if counts <= 0.0 {
            return Err(Error::Input(format!("the zinger threshold is {counts}, and must be positive")));
        }
        let threshold = crate::record::shortest(counts).min(Preparing::HIGHEST_THRESHOLD);
        self.note(format!("a zinger is a pixel {threshold} counts above those around it"));
        self.settings.preparing.dezinger_threshold = Some(threshold);
        Ok(())
    }

    /// The first reading of the views, which the ranks share. It gives what `look` makes of each view.
    fn hash_views<T: Send + Serialize + DeserializeOwned>(
        &mut self,
        scan: &mut LineIntegrals,
        look: fn(RawView) -> T,
    ) -> Result<Vec<T>> {
        let count = scan.selection().dim()[0];
        let [first, end] = [0, 1].map(|next| (self.cluster.rank() + next) * count / self.cluster.ranks());
        let (own, busy) = self.on_every_rank(|| {
            let started = Instant::now();
            let mut own = Vec::new();
            for start in (first..end).step_by(VIEWS_AT_ONCE) {
                if self.observer.is_cancelled() {
                    return Err(Error::cancelled());
                }
                own.extend(scan.hash_views(start..end.min(start + VIEWS_AT_ONCE), look)?);
            }
            Ok((own, started.elapsed()))
        })?;
        self.screened = (own.len(), busy);
        let of_ranks = if self.cluster.ranks() == 1 { vec![own] } else { self.cluster.gather(&own)? };
        let (hashes, seen) = of_ranks.into_iter().flatten().unzip();
        scan.use_hashes(hashes);
        if self.memo.archive.is_on() {
            scan.take_identity();
        }
        for warning in self.cluster.gather_notes(scan.missing_chunks())? {
            self.warn(warning);
        }
        Ok(seen)
    }

    fn tell_of_frames(&mut self, references: &ReferenceFindings, views: &ViewFindings) {
        for warning in references.warnings().into_iter().chain(views.warnings()) {
            self.warn(warning);
        }
        for note in references.note().into_iter().chain(views.note()) {
            self.note(note);
        }
        let rounded = |flux: f32| (1e4 * f64::from(flux)).round() / 1e4;
        self.diagnosis.flux = views.flux.iter().map(|(&view, &flux)| (view, rounded(flux))).collect();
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
