//! Where pictures of a volume cut it, which slices they show, and in which greys.

use std::ops::Range;

use lamino_compute_worker::{Result, Worker};
use lamino_findings::TrueSurfaces;
use lamino_fourier::Geometry;
use lamino_solver::Volume;
use ndarray::{ArrayView2, Axis};

use crate::picture::extremes;
use crate::record::sides;

/// The side views in which the sample is looked at.
const SIDE_VIEWS: usize = 12;

/// Detail is the change between neighbouring runs of this many voxels, which noise alone barely moves.
const RUN: usize = 3;

/// The voxels inside a surface that its blur reaches.
const SKIN: f64 = 1.5;

/// Black lies this share of the greys below the sample's lowest values, so that its body stands out from the air.
const BELOW_SAMPLE: f32 = 0.15;

#[derive(Clone)]
pub(crate) struct Framing {
    /// The z, y and x to cut at: the slice with the most detail, and the middle.
    pub(crate) cuts: [usize; 3],
    /// The slices that hold the sample.
    pub(crate) sample: Range<usize>,
    /// Those that a side view shows, with some air.
    pub(crate) side_view: Range<usize>,
    /// The black and the white. Only rank 0 knows them.
    pub(crate) grey_range: [f32; 2],
}

impl Framing {
    /// `bulk` has the Z of more slices that hold the sample. Every rank must ask.
    pub(crate) fn new(
        volume: &Volume,
        worker: &Worker,
        surfaces: Option<&TrueSurfaces>,
        bulk: Option<Range<isize>>,
    ) -> Result<Self> {
        let geometry = volume.geometry();
        let [slices, rows, columns] = sides(volume.shape());
        let sample = slices_of_sample(geometry, surfaces, bulk);
        let mut detail = vec![0.0; sample.len()];
        let mut inside = Vec::new();
        let mut all = Vec::new();
        for number in 0..SIDE_VIEWS {
            // The middle two thirds, since the rim is seen by only some of the views.
            let y = rows / 6 + (2 * number + 1) * rows / (3 * SIDE_VIEWS);
            let first = columns / 6;
            let Some(block) = volume.gather(worker, [sample.clone(), y..y + 1, first..columns - first])?
            else {
                continue;
            };
            let side_view = block.index_axis(Axis(1), 0);
            add_detail(side_view, &mut detail);
            // A tenth of the columns of a wide volume tell its values well enough.
            for (x, column) in (first..).zip(side_view.columns()).step_by(columns.div_ceil(200)) {
                let [lower, upper] =
                    surfaces.map_or([0.0; 2], |own| own.at(geometry.position([y as f64, x as f64])));
                let heights = geometry.slices().start + sample.start as isize..;
                let is_inside = |z: isize| (lower + SKIN..upper - SKIN).contains(&(z as f64));
                inside.extend(heights.zip(column).filter(|(z, _)| is_inside(*z)).map(|(_, value)| value));
                all.extend(column);
            }
        }
        let richest = (0..sample.len())
            .fold(sample.len() / 2, |best, z| if detail[z] > detail[best] { z } else { best });
        let z = worker.most(if worker.communicator().rank() == 0 { sample.start + richest } else { 0 })?;
        Ok(Self {
            cuts: [z, rows / 2, columns / 2],
            side_view: with_air(&sample, slices),
            sample,
            grey_range: grey_range(inside, all),
        })
    }
}

/// What a side view shows of a volume with so many slices.
pub(crate) fn with_air(sample: &Range<usize>, slices: usize) -> Range<usize> {
    let air = sample.len() / 4 + 2;
    sample.start.saturating_sub(air)..slices.min(sample.end + air)
}

pub(crate) fn slices_of_sample(
    volume: &Geometry,
    surfaces: Option<&TrueSurfaces>,
    bulk: Option<Range<isize>>,
) -> Range<usize> {
    let held = volume.slices();
    let filled = surfaces.map_or(held.clone(), TrueSurfaces::slices);
    let bulk = bulk.unwrap_or(filled.clone());
    let place = |z: isize| (z.clamp(held.start, held.end) - held.start) as usize;
    let slices = place(filled.start.min(bulk.start))..place(filled.end.max(bulk.end));
    if slices.is_empty() { 0..held.len() } else { slices }
}

fn add_detail(side_view: ArrayView2<f32>, detail: &mut [f32]) {
    for (line, detail) in side_view.outer_iter().zip(detail) {
        let runs: Vec<f32> = line.exact_chunks(RUN).into_iter().map(|run| run.sum()).collect();
        *detail += runs.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum::<f32>();
    }
}

/// Black suits the values `inside` the plate. White suits `all`, since a plate's faces may be its densest part.
fn grey_range(inside: Vec<f32>, all: Vec<f32>) -> [f32; 2] {
    if all.is_empty() {
        return [0.0; 2];
    }
    let [lowest, white] = extremes(all);
    let darkest = if inside.is_empty() { lowest } else { extremes(inside)[0] };
    let black = (darkest - BELOW_SAMPLE * (white - darkest)).max(lowest);
    [if black < white { black } else { lowest }, white]
}
