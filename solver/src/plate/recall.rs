//! The tiles' back-projections, from the archive or for it.

use std::sync::Arc;
use std::time::Duration;

use lamino_compute_worker::archive::{Archive, Kind, Slot};
use lamino_compute_worker::{Alone, Result};

use super::pieces::Plate;
use crate::back_projection::{BackProjector, ResidentPlanes, Target};

const LABEL: &str = "sums";

/// A tile's FBP.
pub(super) struct Projected {
    pub(super) target: Target,
    /// If there are any, the target is still blank, and is to be made from them.
    pub(super) planes: Option<Arc<ResidentPlanes>>,
    /// Its share of the time that back-projecting took, in whichever run did it.
    pub(super) cost: Duration,
}

impl Plate {
    pub(super) fn blank_target(&self, projector: &dyn BackProjector, tile: usize) -> Result<Target> {
        let shape = self.tile_shape();
        let mut target = projector.target(self.tiling.corner(tile), shape.y, shape.x)?;
        target.patch.rise = self.rises[tile];
        Ok(target)
    }

    fn projection_slot<'a>(&self, archive: &'a Archive, tile: usize) -> Option<Slot<'a>> {
        archive.slot(
            Kind::BackProjection,
            &(&self.geometry, self.overhangs, self.route, &self.tiling, tile, &self.rises),
            &Alone,
        )
    }

    pub(super) fn recall_projection(
        &self,
        archive: &Archive,
        projector: &dyn BackProjector,
        tile: usize,
    ) -> Result<Option<Projected>> {
        let Some(slot) = self.projection_slot(archive, tile) else { return Ok(None) };
        let mut target = self.blank_target(projector, tile)?;
        let rows = self.tile_shape().y;
        let recalled =
            slot.recall(|(), arrays| Ok(arrays.read(LABEL, rows, 0..rows, target.sums.values_mut())))?;
        Ok(recalled.map(|recalled| Projected { target, planes: None, cost: recalled.cost }))
    }

    pub(super) fn store_projection(
        &self,
        archive: &Archive,
        tile: usize,
        projected: &Projected,
    ) -> Result<()> {
        let Some(slot) = self.projection_slot(archive, tile) else { return Ok(()) };
        let rows = self.tile_shape().y;
        let sums = projected.target.sums.values();
        slot.store(projected.cost, size_of_val(sums), &(), |arrays| {
            arrays.write(LABEL, rows, 0..rows, sums);
            Ok(())
        })
        .map(drop)
    }
}
