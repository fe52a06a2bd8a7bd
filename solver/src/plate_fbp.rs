//! Filtered back-projection of a large plate, through planes. It pads no view, and so needs little beside the volume.

use std::sync::Arc;

use lamino_compute_worker::{Result, Views, Worker};
use lamino_findings::Shadow;
use lamino_fourier::planes::Region;
use lamino_fourier::{Geometry, bytes};

use crate::back_projection::{
    BackProjector, PlaneBackProjector, Route, TILE_FADING_ROWS, detector_of, planes_beat_padding,
};
use crate::forecast::{Forecast, Miniature, ScratchDisk};
use crate::layout::Layout;
use crate::memory::{Demand, MemoryPlan, RankShare};
use crate::model::{Model, Outcome, RunContext};
use crate::options::Filter;
use crate::progress::History;
use crate::rows::Rows;
use crate::volume::{Volume, check_finite};

/// What the allocator keeps of the searches.
const LEFTOVER: f64 = 16e6;

#[derive(Debug)]
pub(crate) struct PlateFbp {
    layout: Layout,
    filter: Filter,
}

impl PlateFbp {
    pub(crate) fn suits(asked: &Geometry, shadow: &Shadow) -> bool {
        shadow.overhangs(asked) && planes_beat_padding(asked)
    }

    pub(crate) fn new(asked: &Geometry, filter: Filter) -> Self {
        let continued = [0, asked.columns() / 10];
        Self { layout: Layout { continued, ..Layout::bare(asked.clone()) }, filter }
    }

    fn projector(&self, geometry: &Geometry) -> PlaneBackProjector {
        let detector = detector_of(geometry, true, TILE_FADING_ROWS, 1);
        let voxels = (Region::of(geometry), geometry.shape().z);
        PlaneBackProjector::new(detector, geometry.angles(), voxels, self.filter, None).on_device(true)
    }

    fn back_project(&self, worker: &Worker, geometry: &Geometry, scan: &mut dyn Views) -> Result<Rows> {
        let mut projector = self.projector(geometry);
        let Region { corner: [top, left], sides: [rows, columns], .. } = Region::of(geometry);
        let own = worker.share(rows);
        let mut targets = [projector.target([top - own.start as isize, left], own.len(), columns)?];
        projector.run(worker, scan, &mut targets)?;
        let [target] = targets;
        check_finite(worker, target.sums.values())?;
        Ok(Rows::new(worker, target.sums, geometry, geometry))
    }
}

impl Model for PlateFbp {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn route(&self) -> Option<Route> {
        Some(Route::Planes)
    }

    fn demand(&self, rank: RankShare) -> Arc<dyn Demand> {
        let geometry = &self.layout.geometry;
        let volume = bytes(rank.part(geometry.volume_dim(), 0));
        let slices_being_written = bytes([5, geometry.shape().y, geometry.shape().x]);
        Arc::new(FixedDemand(
            self.projector(geometry)
                .peak_bytes(rank.ranks(), volume + LEFTOVER, false)
                .max(volume + slices_being_written),
        ))
    }

    fn checkpoint_bytes(&self) -> Option<f64> {
        None
    }

    fn forecast(&self, worker: Worker, ranks: usize, _: Option<ScratchDisk>) -> Result<Forecast> {
        Miniature::new(&self.layout.geometry, ranks)?
            .forecast(|small, scan| self.back_project(&worker, small, scan))
    }

    fn solve(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        result: &Geometry,
        _: RunContext,
    ) -> Result<Outcome> {
        let rows = self.back_project(worker, result, scan)?;
        Ok(Outcome { volume: Volume::new(rows, result), history: History::default() })
    }
}

#[derive(Debug)]
struct FixedDemand(f64);

impl Demand for FixedDemand {
    fn within(&self, _: f64) -> MemoryPlan {
        MemoryPlan::plain(self.0)
    }
}
