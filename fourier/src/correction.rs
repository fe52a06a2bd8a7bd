//! The correction of a scan's views as plain numbers, which a device can follow.

use ndarray::Array2;

/// What turns raw counts into line integrals. A pixel that is not finite is unusable.
pub struct Correction {
    /// The rows and columns of a raw view.
    pub sides: [usize; 2],
    /// The mean dark, and one over the open beam.
    pub references: Option<[Array2<f32>; 2]>,
    pub steps: Vec<CorrectionStep>,
}

/// A list has an entry for each view, unless it says otherwise.
pub enum CorrectionStep {
    /// Divides the light by one plus a mixture of two `departures`, and by some of the `bend` between them.
    SteadyBeam {
        departures: Vec<Array2<f32>>,
        bend: Array2<f32>,
        /// The later of the two, and its share.
        mixtures: Vec<(usize, f32)>,
    },
    ScaleLight(Vec<f32>),
    /// The least transmission.
    Floor(f32),
    FlatField {
        minus_log: bool,
    },
    Subtract(Array2<f32>),
    /// Draws straight lines over unusable pixels, along the rows and then along the columns.
    Fill,
    /// One quarter of an even response, with its middle row and column halved. The view is mirrored at its edges.
    Convolve(Array2<f32>),
    /// The row and the column from which each pixel is interpolated.
    Warp(Array2<[f32; 2]>),
    /// The mixtures along the columns and along the rows.
    Shift(Vec<[LineMixture; 2]>),
    Bin(usize),
}

/// The weights of the pixels from some offset on. The ends of the line continue outward.
pub struct LineMixture {
    pub first: isize,
    pub weights: Vec<f32>,
}

/// A raw view's pixels, row by row.
#[derive(Clone, Copy)]
pub enum RawPixels<'a> {
    /// Two counts of 16 bits in each number.
    PairsOfCounts(&'a [u32]),
    Numbers(&'a [f32]),
}

impl Correction {
    /// For views that are corrected already.
    pub fn none(sides: [usize; 2]) -> Self {
        Self { sides, references: None, steps: Vec::new() }
    }

    /// The sides of a view before the first step, and after each.
    pub fn sides_on_the_way(&self) -> Vec<[usize; 2]> {
        let mut all = vec![self.sides];
        for step in &self.steps {
            let before = all[all.len() - 1];
            all.push(match step {
                CorrectionStep::Warp(sources) => sources.dim().into(),
                CorrectionStep::Bin(bin) => before.map(|side| side / bin),
                _ => before,
            });
        }
        all
    }
}
