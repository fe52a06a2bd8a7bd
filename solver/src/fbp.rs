//! Filtered back-projection: `L*` after dividing by the density of the samples.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use lamino_compute_worker::{Block, Projector, Result, Views, Worker};
use lamino_fourier::angles::Turn;
use lamino_fourier::{Geometry, bytes};
use ndarray::{ArrayViewMut2, Axis};
use rayon::prelude::*;

use crate::forecast::{Forecast, Miniature, ScratchDisk};
use crate::layout::Layout;
use crate::memory::{Demand, MemoryPlan, Phase, RankShare, peak};
use crate::model::{Model, Outcome, RunContext};
use crate::options::Filter;
use crate::progress::History;
use crate::rows::Rows;
use crate::spreading::Spreading;
use crate::volume::{Volume, check_finite};

#[derive(Debug)]
pub(crate) struct Fbp {
    pub(crate) layout: Layout,
    pub(crate) filter: Filter,
}

impl Model for Fbp {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn demand(&self, rank: RankShare) -> Arc<dyn Demand> {
        let geometry = &self.layout.geometry;
        Arc::new(FbpDemand {
            spreading: Spreading::new(geometry, rank),
            volume: bytes(rank.part(geometry.volume_dim(), 0)),
        })
    }

    fn checkpoint_bytes(&self) -> Option<f64> {
        None
    }

    fn forecast(&self, worker: Worker, ranks: usize, _: Option<ScratchDisk>) -> Result<Forecast> {
        Miniature::new(&self.layout.geometry, ranks)?
            .forecast(|small, scan| back_project(&worker, small, self.filter, scan))
    }

    fn solve(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        result: &Geometry,
        _: RunContext,
    ) -> Result<Outcome> {
        let geometry = &self.layout.geometry;
        let values = back_project(worker, geometry, self.filter, &mut *self.views(scan))?;
        worker.release();
        check_finite(worker, values.values())?;
        Ok(Outcome {
            volume: Volume::new(Rows::new(worker, values, geometry, result), result),
            history: History::default(),
        })
    }
}

#[derive(Debug)]
struct FbpDemand {
    spreading: Spreading,
    volume: f64,
}

impl Demand for FbpDemand {
    fn within(&self, room: f64) -> MemoryPlan {
        let Spreading { working, planes, .. } = self.spreading;
        let (scan_passes, samples) = self.spreading.passes_within(room);
        let reading = Phase::of(&[working, planes, samples]);
        let back_projecting = Phase::of(&[working, planes, self.volume]);
        MemoryPlan { scan_passes, ..MemoryPlan::plain(peak(&[reading, back_projecting], None)) }
    }
}

fn back_project(worker: &Worker, geometry: &Geometry, filter: Filter, scan: &mut dyn Views) -> Result<Block> {
    let width = geometry.samples_dim()[2];
    let columns = geometry.columns();
    let ku: Vec<_> = (0..width / 2).map(|i| (i as f64 - (columns / 2) as f64) / columns as f64).collect();
    // For the real and the imaginary part of each sample.
    let gains: Vec<_> = ku
        .iter()
        .flat_map(|&ku| [(ramp(ku, columns) * filter.window(ku) * geometry.tilt().cos()) as f32; 2])
        .collect();
    let turn = Turn::new(geometry.angles());

    let weigh = |index: usize, mut plane: ArrayViewMut2<f32>| {
        let offset = index as f64 / geometry.rows() as f64 * geometry.tilt().sin();
        // A full turn measures each frequency twice: again with -ku, this much further round.
        let again: Vec<_> = ku.iter().map(|&ku| 2.0 * offset.atan2(ku) + PI).collect();
        for ((mut line, angle), arc) in plane.outer_iter_mut().zip(geometry.angles()).zip(turn.arcs()) {
            let line = line.as_slice_mut().expect("the last axis is contiguous");
            line.iter_mut().zip(&gains).for_each(|(part, gain)| *part *= gain * (arc / 2.0) as f32);
            for (sample, again) in line.chunks_exact_mut(2).zip(&again).take_while(|_| turn.has_holes()) {
                if !turn.covers(angle + again) {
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

/// The spectrum of the ramp's impulse response, cut to the detector. Plain |ku| would lose the mean.
fn ramp(ku: f64, columns: usize) -> f64 {
    let tap = |lag: usize| (TAU * ku * lag as f64).cos() / (PI * lag as f64).powi(2);
    0.25 - 2.0 * (1..columns.div_ceil(2)).step_by(2).map(tap).sum::<f64>()
}
