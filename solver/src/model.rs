//! The seam between a plan and the method that carries it out.

use std::fmt::Debug;
use std::path::Path;
use std::sync::Arc;

use lamino_compute_worker::{Result, Views, Worker};
use lamino_fourier::Geometry;

use crate::back_projection::Route;
use crate::checkpoint::Checkpoints;
use crate::dealer::TileDealer;
use crate::forecast::{Forecast, ScratchDisk};
use crate::layout::Layout;
use crate::memory::{Demand, MemoryPlan, RankShare};
use crate::padding::Padded;
use crate::progress::{History, Hooks};
use crate::volume::Volume;

/// The exact model, the local one, or FBP. It is chosen once, and holds nothing large.
pub(crate) trait Model: Debug + Send + Sync {
    fn layout(&self) -> &Layout;

    /// The views that it is fitted to.
    fn views<'a>(&'a self, scan: &'a mut dyn Views) -> Box<dyn Views + 'a> {
        Box::new(Padded { scan, layout: self.layout() })
    }

    /// The thickness in voxels over which a wide plate's attenuation is spread.
    fn thickness(&self) -> Option<f64> {
        None
    }

    /// How it back-projects, if it has a choice.
    fn route(&self) -> Option<Route> {
        None
    }

    fn demand(&self, rank: RankShare) -> Arc<dyn Demand>;

    fn checkpoint_bytes(&self) -> Option<f64>;

    /// For one of so many equal ranks.
    fn forecast(&self, worker: Worker, ranks: usize, disk: Option<ScratchDisk>) -> Result<Forecast>;

    /// Gives the part of the solution that lies in the volume of `result`.
    fn solve(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        result: &Geometry,
        context: RunContext,
    ) -> Result<Outcome>;
}

/// What a run has around it.
pub struct RunContext<'a, 'b> {
    pub hooks: Hooks<'b>,
    /// Where it saves its work, and what it goes on from.
    pub checkpoints: Option<&'a mut Checkpoints>,
    /// Without one, no rank takes over the tiles of another.
    pub dealer: Option<&'a dyn TileDealer>,
    /// The plan to keep to, and the folder for tiles that do not fit. Without it they all stay in memory.
    pub memory: Option<(&'a MemoryPlan, &'a Path)>,
}

pub struct Outcome {
    pub volume: Volume,
    /// How the solver got there. Empty for FBP.
    pub history: History,
}
