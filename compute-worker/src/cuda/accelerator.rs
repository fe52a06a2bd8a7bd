//! What the GPUs of a process can keep for each model.

use std::sync::Arc;

use lamino_fourier::{Geometry, Shape};

use super::resident::{CardHandle, CardProjectors, Residence};
use super::{Cuda, if_it_fits};
use crate::resident::{Accelerator, BackProjector, PatchProjection, Resident};
use crate::{Result, Worker};

/// While one tile is copied or waited for, the card works on the other.
const TILES_PER_CARD: usize = 2;

pub(super) struct TileRooms {
    /// What they were made for: the shape, the volumes, and the most rooms.
    request: (Shape, usize, usize),
    rooms: Vec<Arc<dyn Resident>>,
}

impl Cuda {
    pub(super) fn free_tile_rooms(&self) {
        *self.tile_rooms.lock().expect("a panic has ended the run") = None;
    }

    /// The cards, with nothing left on them of earlier work.
    fn empty_cards(&self) -> Vec<CardHandle> {
        self.free_tile_rooms();
        let mut gpus = self.gpus.lock().expect("a panic has ended the run");
        for gpu in gpus.iter_mut() {
            gpu.card.clear();
        }
        gpus.iter().map(|gpu| gpu.handle()).collect()
    }
}

impl Accelerator for Cuda {
    fn for_exact_model(
        &self,
        worker: &Worker,
        geometry: &Geometry,
        volumes: usize,
    ) -> Result<Option<Arc<dyn Resident>>> {
        let mut cards = self.empty_cards();
        cards.truncate(worker.share(geometry.shape().y).len());
        if cards.is_empty() {
            return Ok(None);
        }
        let residence = if_it_fits(Residence::of_exact_model(&cards, worker, geometry, volumes))?;
        Ok(residence.map(|residence| Arc::new(residence) as _))
    }

    fn for_tiles(&self, shape: Shape, volumes: usize, most: usize) -> Result<Vec<Arc<dyn Resident>>> {
        let request = (shape, volumes, most);
        let kept = || self.tile_rooms.lock().expect("a panic has ended the run");
        if let Some(kept) = kept().as_ref().filter(|kept| kept.request == request) {
            return Ok(kept.rooms.clone());
        }
        let cards = self.empty_cards();
        let mut rooms: Vec<Arc<dyn Resident>> = Vec::new();
        // Every card gets one before any gets a second.
        for card in cards.iter().cycle().take(TILES_PER_CARD * cards.len()) {
            if rooms.len() < most
                && let Some(room) = if_it_fits(Residence::of_tile(card, shape, volumes))?
            {
                rooms.push(Arc::new(room));
            }
        }
        *kept() = Some(TileRooms { request, rooms: rooms.clone() });
        Ok(rooms)
    }

    fn back_projector(&self, projection: &PatchProjection) -> Result<Option<Box<dyn BackProjector>>> {
        let projectors = if_it_fits(CardProjectors::new(&self.empty_cards(), projection))?;
        Ok(projectors.map(|projectors| Box::new(projectors) as _))
    }
}
