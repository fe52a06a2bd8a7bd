//! From an open scan to line integrals: bad frames are left out, and the beam is evened out.

use std::time::Instant;

use lamino_estimate::{ReferenceProfiles, ViewSummary};
use lamino_findings::{FrameFindings, Origin, ScanHashes, Shifts};
use lamino_scan::{LineIntegrals, RawView, Reference, Scan, Selection};
use ndarray::Array2;
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_128;

use crate::error::{Error, Result};
use crate::job::Job;
use crate::settings::{FileType, Settings};

/// A job can be cancelled after so many views.
const VIEWS_AT_ONCE: usize = 64;

impl Job {
    /// The part of a scan that is used. Its memory includes what is kept of the frames to judge and correct them.
    pub(crate) fn select(&self, scan: &Scan) -> Result<Selection> {
        let preparing = &self.settings.preparing;
        let selection = Selection::new(scan, &self.preparation())?;
        let mut bytes = lamino_estimate::screening_bytes(scan, &selection);
        if preparing.asks_for_destriping() {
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
        let scan = LineIntegrals::showing_references(scan, selection, &self.preparation(), look)?;
        for note in scan.scan().notes() {
            self.warn(note);
        }
        Ok(scan)
    }

    /// Every rank must ask, and all get the same corrections.
    pub(crate) fn prepare_scan(&mut self, mut scan: Scan) -> Result<LineIntegrals> {
        self.check_scans_alike(&scan)?;
        let shifts = self.given_shifts(scan.dim()[0])?.map(Shifts);
        let mut differences = Vec::new();
        if std::mem::replace(&mut self.findings.shifts, shifts) != self.findings.shifts {
            differences.push("the shifts (--motion) differ".into());
        }
        self.outdate_pose(differences)?;
        if self.mosaic.is_none() {
            self.settle_zingers(&mut scan)?;
        }
        let mut profiles = ReferenceProfiles::new(&scan);
        let mut scan =
            self.on_every_rank(|| self.line_integrals(scan, |kind, frame| profiles.add(kind, frame)))?;

        if self.findings.frames.is_some() {
            // This forgets the findings if they are not of these counts.
            self.hash_views(&mut scan, |_| ())?;
        }
        let frames = match self.findings.frames.clone() {
            Some(frames) => {
                self.on_every_rank(|| Ok(scan.use_references(&frames.references)?))?;
                frames
            }
            None => self.judge_frames(&mut scan, &profiles)?,
        };
        scan.use_views(&frames.views)?;
        scan.use_blur(frames.blur)?;
        for warning in frames.references.warnings().into_iter().chain(frames.views.warnings()) {
            self.warn(warning);
        }
        for note in frames.references.note().into_iter().chain(frames.views.note()) {
            self.note(note);
        }
        self.findings.frames = Some(frames);
        if let Some(shifts) = &self.findings.shifts {
            scan.use_shifts(Some(shifts))?;
            self.warn_of_views_without_shift(shifts, scan.selection());
        }
        Ok(scan)
    }

    /// The views are judged by the good flats and darks, so it leaves those in use.
    fn judge_frames(
        &mut self,
        scan: &mut LineIntegrals,
        profiles: &ReferenceProfiles,
    ) -> Result<FrameFindings> {
        let interpolate = self.settings.preparing.flat_linear;
        let mut references =
            self.decide(|| Ok(lamino_estimate::judge_references(scan, profiles, interpolate)?))?;
        self.keep_older_references(&mut references);
        self.on_every_rank(|| Ok(scan.use_references(&references)?))?;
        scan.hold_views(self.room_for_views);
        let summaries = self.hash_views(scan, ViewSummary::new)?;
        self.bytes_of_views = scan.held_bytes();
        let (mut views, blur) = self.decide(|| {
            Ok((
                lamino_estimate::judge_views(scan, profiles, &summaries),
                lamino_estimate::find_blur(profiles, &summaries),
            ))
        })?;
        self.keep_older_views(&mut views, scan.selection());
        // An older checkpoint's run took the views as blurred as they were.
        let blur = self.mosaic.as_ref().map_or(blur, |mosaic| mosaic.blur).filter(|_| !self.is_migrating());
        let preparing = &self.settings.preparing;
        Ok(FrameFindings {
            zinger_threshold: preparing.dezinger_threshold.filter(|_| preparing.zinger_width().is_some()),
            references,
            views,
            blur,
        })
    }

    /// A search gives no shift to the views that it did not use.
    fn warn_of_views_without_shift(&self, shifts: &Shifts, selection: &Selection) {
        let unknown = selection.view_numbers().iter().filter(|&&view| shifts.0[view] == [0.0; 2]).count();
        if unknown > 0 && self.findings.origins.motion == Origin::Found && !self.is_resuming() {
            self.warn(format!(
                "the findings have no shift for {unknown} of the views, which stay as they are; \
                 leave out --findings"
            ));
        }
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
        let in_use = Selection::new(scan, &self.preparation())?.dim();
        let frames = (scan.dim(), in_use, scan.flats(), scan.darks());
        let keeps_results = self.memo.archive.is_on();
        self.check_ranks_alike(&(
            frames,
            preparing,
            lamino_angle,
            rotation_axis,
            self.settings.tilt_is_guess,
            keeps_results,
            &self.findings,
        ))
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
        for warning in self.cluster.gather_notes(scan.missing_chunks())? {
            self.warn(warning);
        }
        let angles: Vec<_> = scan.selection().angles().iter().flat_map(|angle| angle.to_le_bytes()).collect();
        let hashes =
            [scan.take_identity(), scan.hash_of_counts().expect("all views are hashed"), xxh3_128(&angles)];
        let [identity, counts, angles] = hashes.map(|hash| format!("{hash:032x}"));
        let recognised = self.recognise(ScanHashes { identity, counts, angles });
        self.on_every_rank(|| recognised)?;
        Ok(seen)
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
