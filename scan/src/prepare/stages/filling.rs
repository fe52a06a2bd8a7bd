//! Fills unusable pixels from their neighbours. Only a view with no usable pixel keeps its mask.

use ndarray::{Array2, ArrayView1, ArrayViewMut1, Zip, s};

use super::stage::{CorrectionStep, Corrections, Fingerprint, Made, PixelMap, References, View, ViewStage};

pub(super) struct Filling;

impl ViewStage for Filling {
    fn new(_: &Corrections, _: &mut PixelMap) -> Made<Self> {
        Ok(Some(Self))
    }

    fn apply(&self, view: &mut View, _: &References) {
        let Some(mask) = &mut view.unusable else { return };
        let count = mask.fold(0, |count, &unusable| count + usize::from(unusable));
        if count == mask.len() {
            return;
        }
        if count > 0 {
            view.gaps = Some(mask.mapv(f32::from));
        }
        bridge_gaps(&mut view.pixels, mask);
        view.unusable = None;
        view.filled += count;
    }

    fn for_device(&self, _: &[usize]) -> Option<CorrectionStep> {
        Some(CorrectionStep::Fill)
    }

    fn add_to(&self, _: &mut Fingerprint) {}
}

/// Along rows first. Rows with nothing usable are then filled from above and below.
pub(super) fn bridge_gaps(pixels: &mut Array2<f32>, unusable: &mut Array2<bool>) {
    let has_any = |line: ArrayView1<bool>| line.fold(false, |any, &is_unusable| any | is_unusable);
    for (line, unusable) in pixels.rows_mut().into_iter().zip(unusable.rows_mut()) {
        if has_any(unusable.view()) {
            bridge(line, unusable);
        }
    }
    // Going down whole columns is slow, so each band of such rows is taken with only the row to each side.
    let is_left: Vec<_> = unusable.rows().into_iter().map(has_any).collect();
    let mut start = 0;
    for rows in is_left.chunk_by(bool::eq) {
        let band = s![usize::saturating_sub(start, 1)..is_left.len().min(start + rows.len() + 1), ..];
        if rows[0] {
            Zip::from(pixels.slice_mut(band).columns_mut())
                .and(unusable.slice_mut(band).columns_mut())
                .for_each(bridge);
        }
        start += rows.len();
    }
}

/// Draws a straight line over each run of unusable values.
fn bridge(mut line: ArrayViewMut1<f32>, mut unusable: ArrayViewMut1<bool>) {
    let len = line.len();
    let mut end = 0;
    while let Some(start) = (end..len).find(|&at| unusable[at]) {
        end = (start..len).find(|&at| !unusable[at]).unwrap_or(len);
        let before = (start > 0).then(|| line[start - 1]);
        let after = line.get(end).copied();
        let Some(from) = before.or(after) else { return };
        let to = after.unwrap_or(from);
        for at in start..end {
            let along = (at - start + 1) as f32 / (end - start + 1) as f32;
            line[at] = (1.0 - along) * from + along * to;
            unusable[at] = !line[at].is_finite();
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;
    use crate::prepare::stages::flat_field::FlatField;

    fn corrected(counts: Array2<f32>, references: &References, minus_log: bool) -> View {
        let mut view = View::new(counts, 0, 0);
        FlatField { minus_log }.apply(&mut view, references);
        Filling.apply(&mut view, references);
        view
    }

    #[test]
    fn counts_become_line_integrals_and_bad_pixels_take_their_neighbours() {
        let counts = |integral: f32| 10.0 + 100.0 * (-integral).exp();
        let open_beam = array![[100.0, 0.0, 100.0, 100.0], [100.0, 100.0, 100.0, 0.5]];
        let references = References::new(Array2::from_elem((2, 4), 10.0), open_beam).unwrap();
        let view = array![[counts(1.0), 10.0, counts(3.0), 4.0], [f32::NAN, 10.0, 0.0, 11.0]];
        let View { pixels: view, filled, .. } = corrected(view, &references, true);
        assert_eq!(filled, 6);
        let wanted = array![[1.0, 2.0, 3.0, 3.0], [1.0, 2.0, 3.0, 3.0]];
        assert!((&view - &wanted).iter().all(|error| error.abs() < 1e-5), "{view}");
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn any_counts_give_finite_values_or_a_blank_view(
            values in prop::collection::vec(prop::num::f32::ANY, 36),
            minus_log: bool,
        ) {
            let frame = |index: usize| Array2::from_shape_vec((3, 4), values[12 * index..][..12].into()).unwrap();
            if let Some(references) = References::new(frame(1), frame(2) - frame(1)) {
                let view = corrected(frame(0), &references, minus_log);
                prop_assert_eq!(view.unusable.is_none(), view.pixels.iter().all(|value| value.is_finite()));
            }
        }
    }
}
