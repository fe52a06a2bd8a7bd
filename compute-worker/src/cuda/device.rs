//! The GPUs of a process as one device, and what they can keep for each model.

use std::sync::{Arc, Mutex};

use lamino_fourier::correction::Correction;
use lamino_fourier::planes::PlaneBackProjection;
use lamino_fourier::{Geometry, Shape};

use super::card::Card;
use super::error::if_it_fits;
use super::gpu::Gpu;
use super::resident::{CardHandle, CardPlanes, CardProjectors, CardViews, Residence};
use super::units::Unit;
use super::{memory, streaming};
use crate::device::{Accelerator, Device, DeviceBackProjection, DevicePlanes, PatchProjection, Resident};
use crate::rank::Rank;
use crate::stage::{Chunk, Stage};
use crate::{DeviceViews, Result};

/// While one tile is copied or waited for, the card works on the other.
const TILES_PER_CARD: usize = 2;

/// One or more GPUs that share each stage's chunks.
pub struct Cuda {
    cards: Mutex<Vec<Card>>,
    rooms: Vec<f64>,
    /// Kept from one round of tiles to the next, until other work needs the cards.
    tile_rooms: Mutex<Option<TileRooms>>,
}

struct TileRooms {
    /// What they were made for: the shape, the volumes, and the most rooms.
    request: (Shape, usize, usize),
    rooms: Vec<Arc<dyn Resident>>,
}

impl Cuda {
    pub fn new(gpus: Vec<Gpu>) -> Self {
        assert!(!gpus.is_empty());
        let cards: Vec<_> = gpus.into_iter().map(|gpu| gpu.card).collect();
        let bytes_free = |card: &Card| (size_of::<f32>() * card.handle.room().unwrap_or(0)) as f64;
        Self {
            rooms: cards.iter().map(bytes_free).collect(),
            cards: Mutex::new(cards),
            tile_rooms: Mutex::default(),
        }
    }

    fn free_tile_rooms(&self) {
        *self.tile_rooms.lock().expect("a panic has ended the run") = None;
    }

    /// The cards, with nothing left on them of earlier work.
    fn empty_cards(&self) -> Vec<CardHandle> {
        self.free_tile_rooms();
        let mut cards = self.cards.lock().expect("a panic has ended the run");
        cards.iter_mut().for_each(Card::clear);
        cards.iter().map(|card| card.handle.clone()).collect()
    }
}

impl Device for Cuda {
    fn name(&self) -> String {
        "cuda".into()
    }

    fn host_bytes(&self) -> f64 {
        /// What the driver, NVRTC and cuFFT are allowed for a context.
        const LIBRARIES: usize = 512 << 20;
        (self.rooms.len() * (LIBRARIES + 4 * memory::STAGED * size_of::<f32>())) as f64
    }

    fn accelerator(&self) -> Option<&dyn Accelerator> {
        Some(self)
    }

    fn run(&self, stage: Stage, chunks: &mut [Chunk]) -> Result<()> {
        self.free_tile_rooms();
        let mut cards = self.cards.lock().expect("a panic has ended the run");
        streaming::run(stage, &mut cards, Unit::of(stage, chunks))
    }
}

impl Accelerator for Cuda {
    fn rooms(&self) -> &[f64] {
        &self.rooms
    }

    /// The last card is tried first, since the planes try the first.
    fn start_views(&self, correction: &Correction, count: usize) -> Result<Option<Box<dyn DeviceViews>>> {
        for card in self.empty_cards().iter().rev() {
            if let Some(views) = if_it_fits(CardViews::new(card, correction, count))? {
                return Ok(Some(Box::new(views)));
            }
        }
        Ok(None)
    }

    fn for_exact_model(
        &self,
        rank: &Arc<Rank>,
        geometry: &Geometry,
        volumes: usize,
        slab_len: usize,
    ) -> Result<Option<Arc<dyn Resident>>> {
        let mut cards = self.empty_cards();
        cards.truncate(rank.share(geometry.shape().y).len());
        if cards.is_empty() {
            return Ok(None);
        }
        let residence = if_it_fits(Residence::of_exact_model(&cards, rank, geometry, volumes, slab_len))?;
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
        // Planes may fill the cards now, and be gone at the next request.
        *kept() = (!rooms.is_empty()).then(|| TileRooms { request, rooms: rooms.clone() });
        Ok(rooms)
    }

    fn start_back_projection(
        &self,
        projection: &PatchProjection,
    ) -> Result<Option<Box<dyn DeviceBackProjection>>> {
        let projectors = if_it_fits(CardProjectors::new(&self.empty_cards(), projection))?;
        Ok(projectors.map(|projectors| Box::new(projectors) as _))
    }

    fn start_planes(
        &self,
        plan: &PlaneBackProjection,
        depth: usize,
    ) -> Result<Option<Box<dyn DevicePlanes>>> {
        for card in self.empty_cards() {
            if let Some(planes) = if_it_fits(CardPlanes::new(&card, plan, depth))? {
                return Ok(Some(Box::new(planes)));
            }
        }
        Ok(None)
    }
}
