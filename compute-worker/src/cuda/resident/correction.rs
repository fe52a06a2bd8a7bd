//! The correction of views, as launches of correction.cu.

#![allow(unsafe_code)]

use lamino_fourier::correction::{Correction, CorrectionStep, RawPixels};
use ndarray::Array2;

use super::arrays::{Argument, Array, Span};
use super::lane::Lane;
use crate::Result;

/// Unusable pixels are counted by up to the square of this many threads.
const MOST_COUNTERS: usize = 128;

/// A [`CorrectionStep`] whose arrays are on the card.
enum Step {
    SteadyBeam { departures: Vec<Array>, bend: Array, mixtures: Vec<(usize, f32)> },
    ScaleLight(Vec<f32>),
    Floor(f32),
    FlatField { minus_log: bool },
    Subtract(Array),
    Fill,
    Convolve { taps: Array, side: usize },
    Warp(Array),
    Shift { weights: Array, mixtures: Vec<[Mixture; 2]> },
    Bin(usize),
}

struct Mixture {
    first: isize,
    /// Where its weights lie among all.
    weights: std::ops::Range<usize>,
}

fn holding<T: bytemuck::Pod>(lane: &Lane, image: &Array2<T>) -> Result<Array> {
    lane.holding(image.as_standard_layout().as_slice().expect("that layout is contiguous"))
}

impl Step {
    fn new(lane: &Lane, step: &CorrectionStep, sides: [usize; 2]) -> Result<Self> {
        let of_pixels = |image: &Array2<f32>| {
            assert_eq!(image.shape(), sides);
            holding(lane, image)
        };
        Ok(match step {
            CorrectionStep::SteadyBeam { departures, bend, mixtures } => Self::SteadyBeam {
                departures: departures.iter().map(of_pixels).collect::<Result<_>>()?,
                bend: of_pixels(bend)?,
                mixtures: mixtures.clone(),
            },
            CorrectionStep::ScaleLight(scales) => Self::ScaleLight(scales.clone()),
            CorrectionStep::Floor(least) => Self::Floor(*least),
            CorrectionStep::FlatField { minus_log } => Self::FlatField { minus_log: *minus_log },
            CorrectionStep::Subtract(offsets) => Self::Subtract(of_pixels(offsets)?),
            CorrectionStep::Fill => Self::Fill,
            CorrectionStep::Convolve(taps) => {
                assert!(taps.is_square());
                Self::Convolve { taps: holding(lane, taps)?, side: taps.nrows() }
            }
            CorrectionStep::Warp(sources) => Self::Warp(holding(lane, sources)?),
            CorrectionStep::Shift(of_views) => {
                let mut weights = Vec::new();
                let mut mixtures = Vec::new();
                for of_view in of_views {
                    mixtures.push(of_view.each_ref().map(|along| {
                        let start = weights.len();
                        weights.extend(&along.weights);
                        Mixture { first: along.first, weights: start..weights.len() }
                    }));
                }
                Self::Shift { weights: lane.holding::<f32>(&weights)?, mixtures }
            }
            CorrectionStep::Bin(bin) => Self::Bin(*bin),
        })
    }
}

pub(super) struct CardCorrection {
    steps: Vec<Step>,
    /// Before the first step, and after each.
    sides: Vec<[usize; 2]>,
    references: Vec<Array>,
    /// A view passes back and forth between these.
    rooms: [Array; 2],
    /// The counts of unusable pixels in one view, the means of their rows, and the mean for each view.
    counts: Array,
    row_means: Array,
    means: Array,
}

impl CardCorrection {
    pub(super) fn new(lane: &Lane, correction: &Correction, views: usize) -> Result<Self> {
        let sides = correction.sides_on_the_way();
        let longest = sides.iter().map(|[rows, columns]| rows * columns).fold(0, usize::max);
        let counters = (longest.isqrt() / 8).clamp(1, MOST_COUNTERS);
        let references = correction.references.iter().flatten();
        assert!(references.clone().all(|image| image.shape() == correction.sides));
        let steps = correction.steps.iter().zip(&sides).map(|(step, &sides)| Step::new(lane, step, sides));
        let own = Self {
            steps: steps.collect::<Result<_>>()?,
            references: references.map(|image| holding(lane, image)).collect::<Result<_>>()?,
            rooms: [lane.array(longest)?, lane.array(longest)?],
            counts: lane.array(counters * counters)?,
            row_means: lane.array(counters)?,
            means: lane.array(views)?,
            sides,
        };
        lane.zero(own.means.all())?;
        Ok(own)
    }

    /// The rows and columns of a corrected view.
    pub(super) fn sides(&self) -> [usize; 2] {
        self.sides[self.steps.len()]
    }

    /// Room for a corrected view, which is junk after the next correction.
    pub(super) fn spare(&self) -> Span<'_> {
        self.rooms[0].all()
    }

    /// Gives the place of the corrected view.
    pub(super) fn correct(&self, lane: &Lane, view: usize, raw: RawPixels) -> Result<Span<'_>> {
        let mut rooms = self.rooms.each_ref().map(Array::all);
        let len = |sides: [usize; 2]| sides[0] * sides[1];
        let pixels = rooms[0].part(0..len(self.sides[0]));
        match raw {
            RawPixels::Numbers(numbers) => lane.upload(numbers, pixels)?,
            RawPixels::PairsOfCounts(pairs) => {
                let counts = rooms[1].part(0..pixels.len().div_ceil(2));
                lane.upload(bytemuck::cast_slice(pairs), counts)?;
                // SAFETY: an item is a pixel, and each has its count.
                unsafe { lane.launch("widen_counts", pixels.len(), &[&pixels, &counts]) }?;
            }
        }
        for (step, sides) in self.steps.iter().zip(self.sides.windows(2)) {
            self.apply(lane, step, view, [sides[0], sides[1]], &mut rooms)?;
        }
        Ok(rooms[0].part(0..len(self.sides())))
    }

    /// The view is in the first of the `rooms`, before and afterwards.
    fn apply(
        &self,
        lane: &Lane,
        step: &Step,
        view: usize,
        [[rows, columns], after]: [[usize; 2]; 2],
        rooms: &mut [Span; 2],
    ) -> Result<()> {
        let items = after[0] * after[1];
        let pixels = rooms[0];
        let reference = |which: usize| {
            assert_eq!(self.references[which].len(), items);
            &self.references[which]
        };
        // SAFETY: an item is a pixel of the result. Both rooms hold a view with any of its sides, every image was
        // checked to have the view's, and the kernels keep their places within the rows and columns that they are given.
        let launch = |kernel, arguments: &[&dyn Argument]| unsafe { lane.launch(kernel, items, arguments) };
        let mut into_other_room = |kernel, others: &[&dyn Argument]| {
            rooms.swap(0, 1);
            launch(kernel, &[&[&rooms[0] as &dyn Argument, &rooms[1]], others].concat())
        };
        let [along_columns, along_rows] = [[rows, columns], [columns, 1]];
        match step {
            Step::SteadyBeam { departures, bend, mixtures } => {
                let (later, share) = mixtures[view];
                let [before, after] = [&departures[later - 1], &departures[later]];
                launch("steady_beam", &[&pixels, reference(0), before, after, bend, &share])
            }
            Step::ScaleLight(scales) => launch("scale_light", &[&pixels, reference(0), &scales[view]]),
            Step::Floor(least) => launch("raise_to_floor", &[&pixels, reference(0), reference(1), least]),
            Step::FlatField { minus_log } => {
                launch("flat_field", &[&pixels, reference(0), reference(1), &usize::from(*minus_log)])
            }
            Step::Subtract(offsets) => launch("subtract_offsets", &[&pixels, offsets]),
            Step::Fill => {
                self.count_unusable(lane, view, pixels.part(0..items))?;
                into_other_room("bridge_gaps", &[&along_rows])?;
                into_other_room("bridge_gaps", &[&along_columns])
            }
            Step::Convolve { taps, side } => into_other_room("convolve_view", &[taps, side, &columns]),
            Step::Warp(sources) => into_other_room("warp_view", &[sources, &rows, &columns]),
            Step::Shift { weights, mixtures } => {
                for (mixture, lines) in mixtures[view].iter().zip([along_columns, along_rows]) {
                    let own = weights.part(mixture.weights.clone());
                    into_other_room("mix_along", &[&own, &own.len(), &mixture.first, &lines])?;
                }
                Ok(())
            }
            Step::Bin(bin) => into_other_room("bin_view", &[&columns, bin, &1.0_f32]),
        }
    }

    fn count_unusable(&self, lane: &Lane, view: usize, pixels: Span) -> Result<()> {
        let Self { counts, row_means, means, .. } = self;
        let side = row_means.len();
        // SAFETY: in turn, an item is one of the counts, one of their rows, and this view's mean.
        unsafe {
            lane.launch("count_unusable", counts.len(), &[counts, &pixels, &pixels.len()])?;
            lane.launch("row_means", side, &[row_means, counts, &side])?;
            lane.launch("row_means", 1, &[&means.all().row(view, 1), row_means, &side])
        }
    }

    pub(super) fn unusable_pixels(&self, lane: &Lane) -> Result<Vec<usize>> {
        let mut means = vec![0.0; self.means.len()];
        lane.download(self.means.all(), &mut means)?;
        Ok(means
            .into_iter()
            .map(|mean| (f64::from(mean) * self.counts.len() as f64).round() as usize)
            .collect())
    }
}
