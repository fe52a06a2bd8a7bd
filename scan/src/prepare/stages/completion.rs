//! Gives the gaps of a view the detail that the other views predict there.

use std::sync::Arc;

use lamino_findings::binned_place;
use lamino_fourier::images::with_neighbours;
use ndarray::{Array2, Axis};

use super::filling::bridge_gaps;
use super::stage::{Corrections, Fingerprint, Made, MissingDetail, PixelMap, References, View, ViewStage};
use crate::prepare::pixels::sample;

/// A pixel is completed from this share of a gap in it.
const GAP: f32 = 0.4;

pub(super) struct Completion(Arc<MissingDetail>);

impl ViewStage for Completion {
    fn new(corrections: &Corrections, _: &mut PixelMap) -> Made<Self> {
        Ok(corrections.missing_detail.clone().map(Self))
    }

    /// What the prediction lacks beside a gap is bridged over it, so that the two join.
    fn apply(&self, view: &mut View, _: &References) {
        let Some(gaps) = &view.gaps else { return };
        let mut is_missing = gaps.mapv(|share| share > GAP);
        let projection = self.0.projections.index_axis(Axis(0), view.index);
        let mut detail = Array2::zeros(is_missing.dim());
        for (row, (mut line, is_wanted)) in
            detail.rows_mut().into_iter().zip(with_neighbours(&is_missing).rows()).enumerate()
        {
            let wanted = line.iter_mut().zip(is_wanted).enumerate().filter(|(_, (_, is_wanted))| **is_wanted);
            for (column, (detail, _)) in wanted {
                *detail =
                    sample(&projection, [column, row].map(|place| binned_place(place as f64, self.0.bin)));
            }
        }
        view.pixels -= &detail;
        bridge_gaps(&mut view.pixels, &mut is_missing);
        view.pixels += &detail;
    }

    fn add_to(&self, fingerprint: &mut Fingerprint) {
        fingerprint.counts(&[self.0.bin]);
        fingerprint.array(&self.0.projections);
    }
}
