//! The mean dark and the mean flat, against which the counts of a view are measured.

use ndarray::Array2;

/// A pixel whose open beam is below this share of the mean shows only noise.
const DEAD: f32 = 0.01;

/// A counting detector marks its gaps with its highest count, which is this many times the light of any pixel.
const MARK: f32 = 3.0;

/// Both are on the cropped detector.
pub struct References {
    pub dark: Array2<f32>,
    /// One over the open beam; NaN at dead pixels.
    pub gain: Array2<f32>,
}

impl References {
    /// `open_beam` is the flat less the dark. There are none if all pixels are dead.
    pub(super) fn new(dark: Array2<f32>, mut open_beam: Array2<f32>) -> Option<Self> {
        let brightest_below = |limit: f32| {
            open_beam.fold(0.0, |most: f32, &light| if light < limit { most.max(light) } else { most })
        };
        let highest = brightest_below(f32::INFINITY);
        let others = brightest_below(0.99 * highest);
        let is_all_ones = highest > 4000.0 && (highest.log2().round().exp2() / highest - 1.0).abs() < 1e-3;
        if is_all_ones && others > 0.0 && highest > MARK * others {
            open_beam.mapv_inplace(|light| if light > others { 0.0 } else { light });
        }
        let lit = || open_beam.iter().filter(|&&light| light > 0.0).map(|&light| f64::from(light));
        let mean = (lit().sum::<f64>() / lit().count() as f64) as f32;
        let gain = open_beam.mapv_into(|light| if light > DEAD * mean { 1.0 / light } else { f32::NAN });
        (mean > 0.0).then_some(Self { dark, gain })
    }
}

/// A pixel that sees no light still reads about its dark level.
#[inline]
pub fn responds(counts: f32, dark: f32) -> bool {
    counts >= 0.5 * dark
}
