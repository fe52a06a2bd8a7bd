//! A hash of all that the prepared views follow from, so that results can be kept under it.

use ndarray::{Array2, ArrayBase, Data, Ix2};
use rayon::prelude::*;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::{LineIntegrals, ViewCorrections, ViewSummary};

pub(super) fn of_frame(frame: &ArrayBase<impl Data<Elem = f32>, Ix2>) -> u64 {
    xxh3_64(bytemuck::cast_slice(frame.as_standard_layout().as_slice().expect("the layout is standard")))
}

impl LineIntegrals {
    /// Takes the hashes in the summaries of all views. From now on, a view that has changed cannot be read.
    #[doc(hidden)]
    pub fn use_hashes(&mut self, summaries: &[ViewSummary]) {
        let numbers = self.selection.views.iter();
        self.hashes = Some(numbers.zip(summaries).map(|(&number, summary)| (number, summary.hash)).collect());
    }

    /// Reads three whole views, by which the scan is known whatever part of it is in use.
    #[doc(hidden)]
    pub fn take_identity(&mut self) {
        let dim @ [count, ..] = self.scan.dim();
        // A view that cannot be read may have been left out for that reason.
        let hash = |view: usize| self.scan.views.frame(view).ok().map(|frame| of_frame(&frame));
        let hashes = [count / 6, count / 2, 5 * count / 6].map(hash);
        self.identity = Some(xxh3_128(format!("{dim:?} {hashes:?}").as_bytes()));
    }

    /// Two hashes, once [`Self::use_hashes`] and [`Self::take_identity`] have been called. The first is the scan's
    /// identity. The second changes with every bit of the raw views in use, and with every correction.
    #[doc(hidden)]
    pub fn fingerprint(&self) -> Option<[u128; 2]> {
        let identity = self.identity?;
        let hashes = self.hashes.as_ref()?;
        // Every field is named, so that a new one cannot be forgotten.
        let ViewCorrections {
            zingers,
            dark,
            gain,
            beam_drift,
            times,
            flux,
            floor,
            minus_log,
            phase,
            roll,
            shifts,
            bin,
            widening,
        } = &self.corrections;
        let selection = &self.selection;
        let views: Vec<_> = selection.views.iter().map(|number| (number, hashes[number])).collect();
        let parts: [&dyn std::fmt::Debug; _] = [
            &(views, selection.angles(), selection.views_in_scan()),
            &(&selection.rows, &selection.columns, selection.added_columns, bin),
            &(of_frame(dark), of_frame(gain), times, flux),
            &beam_drift.as_ref().map(|drift| [&drift.change, &drift.bend].map(of_frame)),
            &(zingers, floor, minus_log, phase.as_ref().map(|filter| filter.area)),
            &(roll.radians, roll.centre, shifts),
            &widening.as_ref().map(|widening| widening.fingerprint()),
        ];
        Some([identity, xxh3_128(format!("{parts:?}").as_bytes())])
    }

    /// The first of these views whose frame is not the one that was hashed.
    pub(super) fn first_changed(&self, views: &[usize], frames: &[Array2<f32>]) -> Option<usize> {
        let hashes = self.hashes.as_ref()?;
        let numbers: Vec<_> = views.iter().map(|&view| self.selection.views[view]).collect();
        let changed =
            numbers.par_iter().zip(frames).find_first(|(number, frame)| hashes[number] != of_frame(*frame));
        changed.map(|(&number, _)| number)
    }
}
