//! From the views to the exact model's volume.

use std::ops::Range;
use std::sync::Arc;

use lamino_compute_worker::{Block, Pipeline, Result, SlabAccess, Variable, Views, Worker, sweep};
use lamino_findings::{Perspective, Sample, Slab};
use lamino_fourier::{Geometry, bytes};
use ndarray::{Array3, s};

use super::background::WithoutBackground;
use super::demand::{ExactDemand, STATE_VOLUMES};
use super::forecast;
use crate::admm::{self, Watcher};
use crate::forecast::{Forecast, ScratchDisk};
use crate::layout::Layout;
use crate::levels::Levels;
use crate::memory::{Demand, RankShare};
use crate::model::{Model, Outcome, RunContext};
use crate::options::Options;
use crate::padding::Padded;
use crate::progress::{Hooks, Progress};
use crate::recipe::{ModelRecipe, Recipe};
use crate::rows::Rows;
use crate::volume::{HeldVolume, Volume, check_finite};

#[derive(Debug)]
pub(crate) struct ExactModel {
    layout: Layout,
    recipe: Recipe,
    pipeline: Pipeline,
    is_memoized: bool,
    background: f64,
    broad_from: Option<f64>,
    endless_plate: Option<Slab>,
    perspective: Option<Perspective>,
}

impl ExactModel {
    pub(crate) fn new(
        measured: &Geometry,
        options: &Options,
        sample: &Sample,
        recipe: Recipe,
    ) -> Result<Self> {
        let ModelRecipe::Exact { background, broad_from, is_endless_plate } = recipe.model else {
            unreachable!("a recipe goes to its own model")
        };
        Ok(Self {
            layout: recipe.grid.layout(measured)?,
            recipe,
            pipeline: options.pipeline,
            is_memoized: options.memoized,
            background,
            broad_from,
            perspective: options.perspective.map(|(perspective, _)| perspective),
            endless_plate: sample.slab.clone().filter(|_| is_endless_plate),
        })
    }

    /// For an endless plate. Every rank must ask.
    fn levels(&self, worker: &Worker, result: &Geometry, scan: &mut dyn Views) -> Result<Option<Levels>> {
        let solved = self.layout.geometry.slices();
        let levels = |plate| {
            Levels::new(worker, result, (plate, self.perspective), (solved.clone(), solved.len()), scan)
        };
        self.endless_plate.as_ref().map(levels).transpose()
    }
}

/// A lone rank's `u` as it is now.
struct Unfinished<'a> {
    worker: &'a Worker,
    u: &'a Variable<'a>,
    solved: &'a Geometry,
    result: &'a Geometry,
}

impl HeldVolume for Unfinished<'_> {
    fn block(
        &self,
        _: Option<&Worker>,
        slices: Range<isize>,
        window: &[Range<usize>; 2],
    ) -> Result<Option<Array3<f32>>> {
        let solved = self.solved.slices();
        let first = slices.start.clamp(solved.start, solved.end - 1);
        let part = self.solved.with_slices(first..slices.end.clamp(first + 1, solved.end))?;
        let places = first - solved.start..part.slices().end - solved.start;
        let mut values = Block::zeros("some slices", part.volume_dim())?;
        sweep("look", [self.u.to(SlabAccess::Read)], |rows, [slab]| {
            values.view_mut().slice_mut(s![rows, .., ..]).assign(&slab.view().slice(s![
                ..,
                places.clone(),
                ..
            ]));
            Ok(())
        })?;
        Rows::new(self.worker, values, &part, self.result).block(None, slices, window)
    }
}

impl Model for ExactModel {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn views<'a>(&'a self, scan: &'a mut dyn Views) -> Box<dyn Views + 'a> {
        let padded = Padded { scan, layout: &self.layout };
        Box::new(WithoutBackground::new(
            padded,
            self.background,
            self.broad_from,
            self.endless_plate.as_ref(),
        ))
    }

    fn thickness(&self) -> Option<f64> {
        self.endless_plate.as_ref().map(Slab::thickness)
    }

    fn demand(&self, rank: RankShare) -> Arc<dyn Demand> {
        Arc::new(ExactDemand::new(
            &self.layout.geometry,
            &self.recipe.scheme,
            self.pipeline,
            self.is_memoized,
            rank,
        ))
    }

    fn checkpoint_bytes(&self) -> Option<f64> {
        Some(STATE_VOLUMES as f64 * bytes(self.layout.geometry.volume_dim()))
    }

    fn forecast(&self, worker: Worker, ranks: usize, disk: Option<ScratchDisk>) -> Result<Forecast> {
        forecast::forecast(worker, &self.layout.geometry, &self.recipe, self.pipeline, ranks, disk)
    }

    fn solve(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        result: &Geometry,
        context: RunContext,
    ) -> Result<Outcome> {
        let geometry = &self.layout.geometry;
        let Hooks { observe, should_cancel, mut inspect } = context.hooks;
        let levels = self.levels(worker, result, scan)?;
        let watch = &mut |progress: &Progress, u: &Variable| {
            observe(progress);
            let held = Unfinished { worker, u, solved: geometry, result };
            let slice = |z| match &levels {
                Some(levels) => levels.slice_so_far(&held, result, z),
                None => held.slice(result, z),
            };
            inspect.as_mut().is_some_and(|inspect| inspect(progress, &slice))
        };
        let (values, history) = admm::solve_exact(
            worker,
            geometry,
            &self.recipe,
            self.pipeline,
            &mut *self.views(scan),
            context.checkpoints,
            Watcher { watch, should_cancel },
        )?;
        worker.release();
        check_finite(worker, values.values())?;
        let rows = Rows::new(worker, values, geometry, result);
        let volume = match levels {
            Some(levels) => Volume::new(levels.restore(worker, rows)?, result),
            None => Volume::new(rows, result),
        };
        Ok(Outcome { volume, history })
    }
}
