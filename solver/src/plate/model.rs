//! A plate as a model.

use std::path::Path;
use std::sync::Arc;

use lamino_compute_worker::{Result, Views, Worker};
use lamino_fourier::{Geometry, bytes};

use super::demand::TileDemand;
use super::forecast::expected_seconds;
use super::pieces::Plate;
use super::run::{TileSupply, solve_tiles};
use crate::back_projection::Route;
use crate::dealer::OwnTiles;
use crate::forecast::{Forecast, ScratchDisk};
use crate::layout::Layout;
use crate::memory::{Demand, RankShare};
use crate::model::{Model, Outcome, RunContext};
use crate::volume::Volume;

impl Model for Plate {
    fn layout(&self) -> &Layout {
        &self.covered
    }

    fn thickness(&self) -> Option<f64> {
        Some(self.slab.thickness())
    }

    fn route(&self) -> Option<Route> {
        Some(self.route)
    }

    fn demand(&self, rank: RankShare) -> Arc<dyn Demand> {
        Arc::new(TileDemand::new(self, rank))
    }

    fn checkpoint_bytes(&self) -> Option<f64> {
        Some((0..self.tiles()).map(|tile| bytes(self.kept_dim(tile))).sum())
    }

    fn forecast(&self, worker: Worker, ranks: usize, _: Option<ScratchDisk>) -> Result<Forecast> {
        let iterations = self.scheme.stopping.expected_iterations();
        let seconds = self.tiles().div_ceil(ranks) as f64 * expected_seconds(self, &worker, iterations)?;
        Ok(Forecast { seconds, iterations, choice: None })
    }

    fn solve(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        result: &Geometry,
        context: RunContext,
    ) -> Result<Outcome> {
        let planned = context.memory.and_then(|(memory, scratch)| Some((memory.tiles?, scratch)));
        let in_memory =
            || (TileDemand::new(self, RankShare { worker, among: Some(1) }).fastest(), Path::new(""));
        let (schedule, scratch) = planned.unwrap_or_else(in_memory);
        let own_tiles = OwnTiles::default();
        let supply = TileSupply { schedule, scratch, dealer: context.dealer.unwrap_or(&own_tiles) };
        let unmeasured = self.unmeasured(worker)?;
        let levels = self.levels(worker, scan, unmeasured.as_ref())?;
        let (mosaic, history) = solve_tiles(
            self,
            worker,
            scan,
            (result, &levels, unmeasured.as_ref()),
            supply,
            context.checkpoints,
            context.hooks,
        )?;
        Ok(Outcome { volume: Volume::new(levels.restore(worker, mosaic)?, result), history })
    }
}
