//! Filtered back-projection: `L*` after dividing by the density of the samples.

use std::f64::consts::{PI, TAU};

use lamino_compute_worker::{Block, Projector, Result, Views, Worker};
use lamino_fourier::Geometry;
use lamino_fourier::angles::by_angle;
use ndarray::{ArrayViewMut2, Axis};
use rayon::prelude::*;

use crate::options::Filter;

pub(crate) fn reconstruct(
    worker: &Worker,
    geometry: &Geometry,
    filter: Filter,
    scan: &mut dyn Views,
) -> Result<Block> {
    let width = geometry.samples_dim()[2];
    let columns = geometry.columns();
    let ku: Vec<_> = (0..width / 2).map(|i| (i as f64 - (columns / 2) as f64) / columns as f64).collect();
    // For the real and the imaginary part of each sample.
    let gains: Vec<_> = ku
        .iter()
        .flat_map(|&ku| [(ramp(ku, columns) * window(filter, ku) * geometry.tilt().cos()) as f32; 2])
        .collect();
    let arcs = Arcs::new(geometry.angles());

    let weigh = |index: usize, mut plane: ArrayViewMut2<f32>| {
        let offset = index as f64 / geometry.rows() as f64 * geometry.tilt().sin();
        // A full turn measures each frequency twice: again with -ku, this much further round.
        let again: Vec<_> = ku.iter().map(|&ku| 2.0 * offset.atan2(ku) + PI).collect();
        for ((mut line, angle), arc) in plane.outer_iter_mut().zip(geometry.angles()).zip(&arcs.of_view) {
            let line = line.as_slice_mut().expect("the last axis is contiguous");
            line.iter_mut().zip(&gains).for_each(|(part, gain)| *part *= gain * (arc / 2.0) as f32);
            for (sample, again) in line.chunks_exact_mut(2).zip(&again).take_while(|_| !arcs.holes.is_empty())
            {
                if !arcs.covers(angle + again) {
                    sample.iter_mut().for_each(|part| *part *= 2.0);
                }
            }
        }
    };
    Projector::new(worker, geometry).back_project(scan, |first, mut samples| {
        samples
            .axis_iter_mut(Axis(1))
            .into_par_iter()
            .enumerate()
            .for_each(|(at, plane)| weigh(first + at, plane));
    })
}

pub(crate) fn is_full_turn(geometry: &Geometry) -> bool {
    // A few views that were left out do little harm.
    const MOST_MISSING: f64 = 0.03;
    Arcs::new(geometry.angles()).of_view.iter().sum::<f64>() > (1.0 - MOST_MISSING) * TAU
}

/// The spectrum of the ramp's impulse response, cut to the detector. Plain |ku| would lose the mean.
fn ramp(ku: f64, columns: usize) -> f64 {
    let tap = |lag: usize| (TAU * ku * lag as f64).cos() / (PI * lag as f64).powi(2);
    0.25 - 2.0 * (1..columns.div_ceil(2)).step_by(2).map(tap).sum::<f64>()
}

fn window(filter: Filter, ku: f64) -> f64 {
    let t = 2.0 * ku.abs();
    match filter {
        Filter::Shepp if t > 0.0 => (PI * ku).sin() / (PI * ku),
        Filter::Ramp | Filter::Shepp => 1.0,
        Filter::Hann => 0.5 + 0.5 * (PI * t).cos(),
        Filter::Parzen if t < 0.5 => 1.0 - 6.0 * t * t * (1.0 - t),
        Filter::Parzen => 2.0 * (1.0 - t).powi(3),
    }
}

/// The part of the circle that each view stands for.
pub(crate) struct Arcs {
    pub(crate) of_view: Vec<f64>,
    /// Where the scan has no views, in increasing order, in [0, 4π).
    holes: Vec<(f64, f64)>,
}

impl Arcs {
    /// A gap of more usual steps than this is a hole, and not just uneven spacing.
    const LONGEST_GAP: f64 = 4.0;

    pub(crate) fn new(angles: &[f64]) -> Self {
        let order = by_angle(angles, TAU);
        let next = |i: usize| order.get(i + 1).map_or(order[0].0 + TAU, |next| next.0);
        let gaps: Vec<_> = (0..order.len()).map(|i| next(i) - order[i].0).collect();
        // Repeated angles leave tiny gaps, which say nothing about the step.
        let mut steps: Vec<_> =
            gaps.iter().copied().filter(|&gap| gap > 0.1 * TAU / gaps.len() as f64).collect();
        steps.sort_by(f64::total_cmp);
        let step = steps[(steps.len() - 1) / 2];

        let mut of_view = vec![0.0; angles.len()];
        let mut holes = Vec::new();
        for (i, &gap) in gaps.iter().enumerate() {
            let hole = gap > Self::LONGEST_GAP * step;
            let half = if hole { step } else { gap } / 2.0;
            of_view[order[i].1] += half;
            of_view[order[(i + 1) % order.len()].1] += half;
            if hole {
                holes.push((order[i].0 + half, next(i) - half));
            }
        }
        // Repeats share their arc evenly, so that each lowers the noise.
        for repeats in order.chunk_by(|a, b| b.0 - a.0 < 0.01 * step) {
            let mean = repeats.iter().map(|&(_, view)| of_view[view]).sum::<f64>() / repeats.len() as f64;
            repeats.iter().for_each(|&(_, view)| of_view[view] = mean);
        }
        Self { of_view, holes }
    }

    /// Whether the scan has views here.
    fn covers(&self, angle: f64) -> bool {
        let inside = |&(from, to): &(f64, f64)| (angle - from).rem_euclid(TAU) < to - from;
        !self.holes.iter().any(inside)
    }
}
