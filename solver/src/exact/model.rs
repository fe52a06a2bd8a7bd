//! From the views to the exact model's volume.

use std::sync::Arc;

use lamino_compute_worker::{Block, Pipeline, Result, SlabAccess, Variable, Views, Worker, sweep};
use lamino_findings::Sample;
use lamino_fourier::{Geometry, bytes};
use ndarray::{Array2, s};

use super::demand::{ExactDemand, STATE_VOLUMES};
use super::forecast;
use super::levels::{Levelled, Levels};
use crate::admm::{self, Watcher};
use crate::forecast::{Forecast, ScratchDisk};
use crate::layout::Layout;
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
    /// Only for an endless plate.
    levels: Option<Levels>,
}

impl ExactModel {
    pub(crate) fn new(
        measured: &Geometry,
        options: &Options,
        sample: &Sample,
        recipe: Recipe,
    ) -> Result<Self> {
        let ModelRecipe::Exact { background, is_endless_plate } = recipe.model else {
            unreachable!("a recipe goes to its own model")
        };
        let plate = sample.slab.as_ref().filter(|_| is_endless_plate);
        Ok(Self {
            layout: recipe.grid.layout(measured)?,
            recipe,
            pipeline: options.pipeline,
            is_memoized: options.memoized,
            background,
            levels: plate.map(|slab| Levels::new(measured, slab, background)),
        })
    }

    /// Slice `z` of the result, from a lone rank's `u` as it is now.
    fn slice_so_far(
        &self,
        worker: &Worker,
        u: &Variable,
        result: &Geometry,
        z: usize,
    ) -> Result<Array2<f32>> {
        let solved = &self.layout.geometry;
        let height = result.slices().start + z as isize;
        if !solved.slices().contains(&height) {
            return Ok(Array2::zeros((result.shape().y, result.shape().x)));
        }
        let slice = solved.with_slices(height..height + 1)?;
        let mut values = Block::zeros("a slice", slice.volume_dim())?;
        sweep("look", [u.to(SlabAccess::Read)], |rows, [slab]| {
            let place = height - solved.slices().start;
            values.view_mut().slice_mut(s![rows, 0, ..]).assign(&slab.view().slice(s![.., place, ..]));
            Ok(())
        })?;
        if let Some(levels) = &self.levels {
            levels.restore_roughly(&slice, &mut values);
        }
        Rows::new(worker, values, &slice, result).slice(result, z)
    }
}

impl Model for ExactModel {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn views<'a>(&'a self, scan: &'a mut dyn Views) -> Box<dyn Views + 'a> {
        let padded = Padded { scan, layout: &self.layout };
        Box::new(Levelled::new(padded, self.background, self.levels.as_ref(), &self.layout.geometry))
    }

    fn thickness(&self) -> Option<f64> {
        self.levels.as_ref().map(Levels::thickness)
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
        let watch = &mut |progress: &Progress, u: &Variable| {
            observe(progress);
            inspect
                .as_mut()
                .is_some_and(|inspect| inspect(progress, &|z| self.slice_so_far(worker, u, result, z)))
        };
        let (mut values, history) = admm::solve_exact(
            worker,
            geometry,
            &self.recipe,
            self.pipeline,
            &mut *self.views(scan),
            context.checkpoints,
            Watcher { watch, should_cancel },
        )?;
        worker.release();
        if let Some(levels) = &self.levels {
            levels.restore(worker, geometry, &mut values)?;
        }
        check_finite(worker, values.values())?;
        Ok(Outcome { volume: Volume::new(Rows::new(worker, values, geometry, result), result), history })
    }
}
