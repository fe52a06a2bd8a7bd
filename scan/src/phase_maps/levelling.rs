//! Takes out the plane that ptychography leaves undecided in each map.

use lamino_fourier::images::blurred;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Zip, s};

use crate::prepare::median;

/// The rim is about this share of the shorter side wide.
const RIM: f64 = 0.05;

/// A rim is air if it is this many times flatter than the whole view.
const FLATTER: f64 = 8.0;

/// The rounds in which the part of the rim that a holder crosses is told from the air.
const ROUNDS: usize = 4;

/// What is taken for zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reference {
    /// The air around the sample. Matter delays or advances the phase, by the convention of the program that found it.
    Rim { is_negated: bool },
    /// The plane that fits the whole view, since a plate fills it.
    WholeView,
}

/// A row, a column and a phase.
type Point = [f64; 3];

/// The phase at the first pixel, and its rise with the row and with the column.
struct Plane([f64; 3]);

impl Plane {
    fn fitting(points: &[Point]) -> Self {
        let count = points.len().max(1) as f64;
        let mean = [0, 1, 2].map(|part| points.iter().map(|point| point[part]).sum::<f64>() / count);
        let product = |one: usize, other: usize| {
            points.iter().map(|point| (point[one] - mean[one]) * (point[other] - mean[other])).sum::<f64>()
        };
        // The small addition keeps a single row or column solvable.
        let [down, both, across] = [product(0, 0) + 1e-6, product(0, 1), product(1, 1) + 1e-6];
        let [with_row, with_column] = [product(0, 2), product(1, 2)];
        let determinant = (down * across - both * both).max(f64::MIN_POSITIVE);
        let rise = [across * with_row - both * with_column, down * with_column - both * with_row]
            .map(|rise| rise / determinant);
        Self([mean[2] - rise[0] * mean[0] - rise[1] * mean[1], rise[0], rise[1]])
    }

    fn of_air(rim: &[Point]) -> Self {
        (0..ROUNDS).fold(Self::fitting(rim), |plane, _| {
            let limit = 2.0 * plane.usual_distance(rim);
            Self::fitting(
                &rim.iter().copied().filter(|&point| plane.above(point).abs() <= limit).collect::<Vec<_>>(),
            )
        })
    }

    fn above(&self, [row, column, phase]: Point) -> f64 {
        phase - (self.0[0] + self.0[1] * row + self.0[2] * column)
    }

    fn usual_distance(&self, points: &[Point]) -> f64 {
        if points.is_empty() { 0.0 } else { median(points.iter().map(|&point| self.above(point).abs())) }
    }
}

fn points(view: ArrayView2<f32>, is_wanted: impl Fn([usize; 2]) -> bool) -> Vec<Point> {
    let wanted = view.indexed_iter().filter(|(place, phase)| phase.is_finite() && is_wanted((*place).into()));
    wanted.map(|((row, column), &phase)| [row as f64, column as f64, phase.into()]).collect()
}

/// The measured pixels near the outline.
fn rim(view: ArrayView2<f32>) -> Vec<Point> {
    let (rows, columns) = view.dim();
    let mut outside = Array2::ones((rows + 2, columns + 2));
    outside.slice_mut(s![1..=rows, 1..=columns]).assign(&view.mapv(|phase| f32::from(phase.is_nan())));
    let nearness = blurred(&outside, (RIM * rows.min(columns) as f64).max(1.0));
    points(view, |[row, column]| nearness[[row + 1, column + 1]] > 0.15)
}

impl Reference {
    pub(super) fn of(view: ArrayView2<f32>) -> Self {
        let rim = rim(view);
        let air = Plane::of_air(&rim);
        let all = points(view, |_| true);
        let spread =
            (all.iter().map(|&point| air.above(point).powi(2)).sum::<f64>() / all.len().max(1) as f64).sqrt();
        match FLATTER * air.usual_distance(&rim) < spread {
            true => Self::Rim { is_negated: all.iter().map(|&point| air.above(point)).sum::<f64>() < 0.0 },
            false => Self::WholeView,
        }
    }

    pub(super) fn level(self, view: ArrayViewMut2<f32>) {
        let (plane, sign) = match self {
            Self::Rim { is_negated } => {
                (Plane::of_air(&rim(view.view())), if is_negated { -1.0 } else { 1.0 })
            }
            Self::WholeView => (Plane::fitting(&points(view.view(), |_| true)), 1.0),
        };
        Zip::indexed(view).for_each(|(row, column), phase| {
            *phase = (sign * plane.above([row as f64, column as f64, f64::from(*phase)])) as f32;
        });
    }

    pub(super) fn words(self) -> &'static str {
        match self {
            Self::Rim { is_negated: false } => "the phase is counted from the air around the sample",
            Self::Rim { is_negated: true } => {
                "the phase is counted from the air around the sample, and negated to make matter positive"
            }
            Self::WholeView => {
                "the sample fills the phase maps, so the volume has its detail and not its level"
            }
        }
    }
}
