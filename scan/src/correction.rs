//! From counts to line integrals.

use std::collections::BTreeMap;
use std::ops::Range;

use ndarray::{Array2, ArrayViewMut1, ArrayViewMut2, ArrayViewMut3, Axis, Zip};
use rayon::prelude::*;

use crate::error::Result;
use crate::exchange::{Scan, Stack};

/// A pixel whose open beam is below this share of the mean shows only noise.
const DEAD: f32 = 0.01;

/// How many other views are tried in place of a blank one.
const STAND_INS: usize = 4;

/// A scan's views after flat, dark and -log correction. Every value is finite.
pub struct LineIntegrals {
    scan: Scan,
    dark: Array2<f32>,
    /// One over the open beam; NaN at dead pixels.
    gain: Array2<f32>,
    minus_log: bool,
    /// The pixels filled in, for each view read so far.
    repaired: Vec<usize>,
    /// Blank views, and the views that stand in for them.
    replaced: BTreeMap<usize, usize>,
}

impl LineIntegrals {
    /// Averages the flats and darks. Without `minus_log` the corrected values are used as they are.
    pub fn new(mut scan: Scan, minus_log: bool) -> Result<Self> {
        let [views, rows, columns] = scan.dim();
        let dark = scan.darks.as_mut().map_or_else(|| Ok(Array2::zeros((rows, columns))), Stack::mean)?;
        let gain = match scan.flats.as_mut().map(Stack::mean).transpose()? {
            Some(flat) => gain(flat - &dark)
                .ok_or_else(|| scan.error("the flats are no brighter than the darks; are they swapped?"))?,
            None => Array2::ones((rows, columns)),
        };
        if minus_log && scan.flats.is_none() {
            let view = &scan.views.frame(views / 2)? - &dark;
            check_transmission(&view).map_err(|problem| scan.error(problem))?;
        }
        Ok(Self { scan, dark, gain, minus_log, repaired: vec![0; views], replaced: BTreeMap::new() })
    }

    /// Fills `out`, indexed (view, row, column).
    pub fn read(&mut self, views: Range<usize>, mut out: ArrayViewMut3<f32>) -> Result<()> {
        for (view, mut out) in views.clone().zip(out.outer_iter_mut()) {
            out.assign(&self.scan.views.frame(view)?);
        }
        let (dark, gain, minus_log) = (&self.dark, &self.gain, self.minus_log);
        let counts: Vec<_> =
            out.outer_iter_mut().into_par_iter().map(|view| correct(view, dark, gain, minus_log)).collect();
        for ((view, count), out) in views.zip(counts).zip(out.outer_iter_mut()) {
            match count {
                Some(count) => self.repaired[view] = count,
                None => self.replace(view, out)?,
            }
        }
        Ok(())
    }

    /// What was assumed or repaired in the views read so far.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if self.minus_log && self.scan.flats.is_none() {
            notes.push("the scan has no flats, so its values are taken as transmission".into());
        }
        let repaired: usize = self.repaired.iter().sum();
        if repaired > 0 {
            let share = 100.0 * repaired as f64 / (self.repaired.len() * self.gain.len()) as f64;
            notes.push(format!("{repaired} pixels ({share:.3} %) were dead, not finite or without light, and were filled from their neighbours"));
        }
        if let Some((blank, other)) = self.replaced.first_key_value() {
            let count = self.replaced.len();
            notes.push(format!("{count} blank view(s) were replaced by the nearest in angle, first view {blank} by view {other}"));
        }
        notes
    }

    /// A dropped frame read as zeros would streak the whole volume; its neighbour barely shows.
    fn replace(&mut self, blank: usize, mut out: ArrayViewMut2<f32>) -> Result<()> {
        let angles = self.scan.angles();
        let distance = |view: usize| 180.0 - ((angles[view] - angles[blank]).rem_euclid(360.0) - 180.0).abs();
        let mut others: Vec<_> = (0..angles.len()).filter(|&view| view != blank).collect();
        others.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        for other in others.into_iter().take(STAND_INS) {
            out.assign(&self.scan.views.frame(other)?);
            if correct(out.view_mut(), &self.dark, &self.gain, self.minus_log).is_some() {
                self.replaced.insert(blank, other);
                return Ok(());
            }
        }
        Err(self.scan.error(format_args!(
            "view {blank} and those around it have no finite pixel brighter than the dark"
        )))
    }
}

fn gain(open_beam: Array2<f32>) -> Option<Array2<f32>> {
    let lit = || open_beam.iter().filter(|&&light| light > 0.0).map(|&light| f64::from(light));
    let mean = (lit().sum::<f64>() / lit().count() as f64) as f32;
    (mean > 0.0).then(|| open_beam.mapv(|light| if light > DEAD * mean { 1.0 / light } else { f32::NAN }))
}

/// Without flats, only values that already look like transmission may go through -log.
fn check_transmission(view: &Array2<f32>) -> std::result::Result<(), String> {
    let share =
        |test: fn(f32) -> bool| view.iter().filter(|&&value| test(value)).count() as f64 / view.len() as f64;
    let found = match (share(|value| value > 2.0), share(|value| value <= 0.0)) {
        (bright, _) if bright > 0.1 => format!("{:.0} % of its values are above 2", 100.0 * bright),
        (_, dark) if dark > 0.05 => format!("{:.0} % of its values are not positive", 100.0 * dark),
        _ => return Ok(()),
    };
    Err(format!(
        "has no flats in /exchange/data_white and is not transmission: {found}. \
         Add the flats, or pass --minus-log false if it already holds line integrals"
    ))
}

/// Corrects a view in place. Returns how many pixels were filled in, or `None` if none was usable.
fn correct(
    mut view: ArrayViewMut2<f32>,
    dark: &Array2<f32>,
    gain: &Array2<f32>,
    minus_log: bool,
) -> Option<usize> {
    let mut unusable = 0;
    Zip::from(&mut view).and(dark).and(gain).for_each(|value, dark, gain| {
        let transmission = (*value - dark) * gain;
        *value = if minus_log { -transmission.ln() } else { transmission };
        unusable += usize::from(!value.is_finite());
    });
    if unusable > 0 {
        // Along rows first; rows with nothing usable are then filled from above and below.
        for axis in [Axis(1), Axis(0)] {
            view.lanes_mut(axis).into_iter().for_each(bridge);
        }
    }
    (unusable < view.len()).then_some(unusable)
}

/// Draws a straight line over each run of values that are not finite.
fn bridge(mut line: ArrayViewMut1<f32>) {
    let mut start = 0;
    for end in 0..=line.len() {
        let after = line.get(end).copied();
        if after.is_some_and(|value| !value.is_finite()) {
            continue;
        }
        let before = (start > 0).then(|| line[start - 1]);
        if let (Some(from), Some(to)) = (before.or(after), after.or(before)) {
            for at in start..end {
                let along = (at - start + 1) as f32 / (end - start + 1) as f32;
                line[at] = (1.0 - along) * from + along * to;
            }
        }
        start = end + 1;
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    #[test]
    fn counts_become_line_integrals_and_bad_pixels_take_their_neighbours() {
        let counts = |integral: f32| 10.0 + 100.0 * (-integral).exp();
        let gain = gain(array![[100.0, 0.0, 100.0, 100.0], [100.0, 100.0, 100.0, 0.5]]).unwrap();
        let mut view = array![[counts(1.0), 10.0, counts(3.0), 4.0], [f32::NAN, 10.0, 0.0, 11.0]];
        assert_eq!(correct(view.view_mut(), &Array2::from_elem((2, 4), 10.0), &gain, true), Some(6));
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
            let (mut view, dark) = (frame(0), frame(1));
            if let Some(gain) = gain(frame(2) - &dark) {
                let usable = correct(view.view_mut(), &dark, &gain, minus_log).is_some();
                prop_assert_eq!(usable, view.iter().all(|value| value.is_finite()));
            }
        }
    }
}
