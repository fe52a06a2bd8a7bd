//! Small pictures of the sample's slices, and some of its values, taken while the volume is written.

use lamino_findings::TrueSurfaces;
use lamino_fourier::Geometry;
use ndarray::{Array2, ArrayView2, Axis, s};
use rayon::prelude::*;

use crate::framing::Framing;
use crate::picture;
use crate::record::sides;

/// The side views in each direction, and the most pixels along a side of any picture.
const SIDE_VIEWS: usize = 24;
const SIDE: usize = 384;

/// The most pixels in all slices together. A thick sample gets smaller pictures, so that none of its slices is missing.
const PIXELS: usize = 12_000_000;

/// About as many voxels go into the histogram.
const SAMPLES: usize = 100_000;

/// Steps of the golden ratio fall in line with no pattern of the sample.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;

pub(crate) struct ReportSlices {
    pub(super) volume: Geometry,
    pub(super) framing: Framing,
    pub(super) surfaces: Option<TrueSurfaces>,
    /// The voxels along a pixel's side, in the slices and in all other pictures.
    steps: [usize; 2],
    /// As PNGs: each slice of the sample, and each layer.
    pub(super) slices: Vec<Vec<u8>>,
    pub(super) layers: Vec<Vec<u8>>,
    /// For y and for x: the places and the greys of the side views.
    pub(super) side_views: [Vec<(usize, Array2<u8>)>; 2],
    pub(super) samples: Vec<f32>,
}

/// Evenly spread places along a side, among which is its middle.
fn places(side: usize) -> impl Iterator<Item = usize> {
    let step = side.div_ceil(SIDE_VIEWS);
    (side / 2 % step..side).step_by(step)
}

impl ReportSlices {
    pub(crate) fn new(volume: &Geometry, framing: &Framing, surfaces: Option<TrueSurfaces>) -> Self {
        let [_, rows, columns] = sides(volume.shape());
        let step = rows.max(columns).max(framing.side_view.len()).div_ceil(SIDE);
        let affordable =
            (framing.sample.len() as f64 * (rows * columns) as f64 / PIXELS as f64).sqrt().ceil() as usize;
        let blank = |along: usize, across: usize| {
            let dim = (framing.side_view.len().div_ceil(step), across.div_ceil(step));
            places(along).map(|at| (at, Array2::zeros(dim))).collect()
        };
        Self {
            volume: volume.clone(),
            framing: framing.clone(),
            surfaces,
            steps: [affordable.max(rows.max(columns).div_ceil(SIDE)), step],
            slices: Vec::new(),
            layers: Vec::new(),
            side_views: [blank(rows, columns), blank(columns, rows)],
            samples: Vec::new(),
        }
    }

    /// Takes what it needs from slice `z`. They come in their order.
    pub(crate) fn add(&mut self, z: usize, slice: ArrayView2<f32>) {
        let Framing { sample, side_view, grey_range, .. } = &self.framing;
        let step = self.steps[1];
        if side_view.contains(&z) && (z - side_view.start).is_multiple_of(step) {
            for (axis, side_views) in self.side_views.iter_mut().enumerate() {
                for (at, picture) in side_views {
                    let line = slice.index_axis(Axis(axis), *at).insert_axis(Axis(0));
                    picture
                        .row_mut((z - side_view.start) / step)
                        .assign(&shrunk(line, step, *grey_range).row(0));
                }
            }
        }
        if !sample.contains(&z) {
            return;
        }
        self.slices.push(picture::encode(&shrunk(slice, self.steps[0], *grey_range)));
        let count = SAMPLES.div_ceil(sample.len()).min(slice.len());
        for number in z * count..(z + 1) * count {
            let at = ((number as f64 * GOLDEN_RATIO).fract() * slice.len() as f64) as usize;
            self.samples.push(slice[[at / slice.ncols(), at % slice.ncols()]]);
        }
    }

    pub(crate) fn add_layer(&mut self, image: ArrayView2<f32>) {
        if !image.is_empty() {
            self.layers.push(picture::encode(&shrunk(image, self.steps[1], self.framing.grey_range)));
        }
    }
}

/// Gives each pixel the grey of the mean of `step` x `step` voxels.
fn shrunk(image: ArrayView2<f32>, step: usize, grey_range: [f32; 2]) -> Array2<u8> {
    let (rows, columns) = image.dim();
    let mut pixels = Array2::zeros((rows.div_ceil(step), columns.div_ceil(step)));
    pixels.outer_iter_mut().into_par_iter().enumerate().with_min_len(32).for_each(|(row, pixels)| {
        let band = image.slice(s![row * step..rows.min((row + 1) * step), ..]);
        let sums = band.sum_axis(Axis(0)).to_vec();
        for (pixel, run) in pixels.into_iter().zip(sums.chunks(step)) {
            *pixel = picture::shade(run.iter().sum::<f32>() / (run.len() * band.nrows()) as f32, grey_range);
        }
    });
    pixels
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_stay_inside_and_hold_the_middle() {
        for side in [1, 2, 23, 24, 25, 100, 1000] {
            let places: Vec<_> = places(side).collect();
            assert!(
                places.contains(&(side / 2)) && places.len() <= SIDE_VIEWS && places[places.len() - 1] < side
            );
            assert!(2 * places.len() >= SIDE_VIEWS.min(side));
        }
    }
}
