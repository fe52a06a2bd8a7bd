//! NVIDIA GPUs as a device. The libraries are loaded at run time, so building needs no toolkit.

mod accelerator;
mod api;
mod card;
mod check;
mod check_resident;
mod compiler;
mod libraries;
mod memory;
mod resident;
mod stages;
mod streaming;
mod units;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use crate::device::{Chunk, Device, Stage};
use crate::resident::Accelerator;
use crate::{Error, Result};
use accelerator::TileRooms;
use api::Context;
use card::Card;
use resident::CardHandle;
use units::Unit;

/// Why a GPU cannot be used.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CudaError {
    /// The driver's library is not installed.
    #[error("the NVIDIA driver's libcuda.so.1 was not found")]
    NoDriver,
    /// The driver sees no GPU.
    #[error("the NVIDIA driver finds no GPU; check nvidia-smi and CUDA_VISIBLE_DEVICES")]
    NoDevice,
    /// A library of the CUDA toolkit is not installed.
    #[error("{0} was not found; put the lib folder of CUDA 12 or 13 on LD_LIBRARY_PATH")]
    NoLibrary(&'static str),
    /// Not even the smallest batch fits.
    #[error("there is not enough GPU memory for a single row, plane or view; free some, or use --device cpu")]
    OutOfMemory,
    /// Anything else.
    #[error("{0}")]
    Failed(String),
}

/// A failure, with the card that had it.
#[derive(Debug, thiserror::Error)]
#[error("GPU {ordinal}: {error}")]
struct OnGpu {
    ordinal: usize,
    error: CudaError,
}

impl OnGpu {
    fn into_error(self) -> Error {
        Error::Failed(self.into())
    }

    fn cause_of(error: &Error) -> Option<&CudaError> {
        let Error::Failed(cause) = error else { return None };
        cause.downcast_ref::<Self>().map(|failure| &failure.error)
    }
}

/// Turns a card's lack of memory into `None`.
fn if_it_fits<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if matches!(OnGpu::cause_of(&error), Some(CudaError::OutOfMemory)) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// A GPU that has passed its self-check.
pub struct Gpu {
    ordinal: usize,
    card: Card,
    difference: f32,
}

impl Gpu {
    /// The number of GPUs that `CUDA_VISIBLE_DEVICES` leaves visible, which is at least one.
    pub fn count() -> std::result::Result<usize, CudaError> {
        api::start().map(|(_, count)| count)
    }

    /// Opens each of these GPUs, and runs every kernel on it against the CPU.
    pub fn open(ordinals: Range<usize>) -> Vec<std::result::Result<Self, CudaError>> {
        let mut images = HashMap::new();
        let open = |ordinal| {
            let driver = api::start()?.0;
            let context = Context::new(ordinal)?;
            let image = match images.entry(context.capability) {
                Entry::Occupied(image) => image.into_mut(),
                Entry::Vacant(place) => place.insert(compiler::compile(driver, context.capability)?),
            };
            let mut card = Card::new(context, image)?;
            let mut gpu = Self { ordinal, difference: check::against_cpu(&mut card)?, card };
            gpu.difference = gpu.difference.max(check_resident::against_cpu(&gpu.handle())?);
            Ok(gpu)
        };
        ordinals.map(open).collect()
    }

    fn handle(&self) -> CardHandle {
        let Card { context, module, .. } = &self.card;
        CardHandle { ordinal: self.ordinal, context: Arc::clone(context), module: Arc::clone(module) }
    }

    /// The model.
    pub fn name(&self) -> &str {
        &self.card.context.name
    }

    /// The compute capability, such as 80 for an A100.
    pub fn capability(&self) -> i32 {
        self.card.context.capability
    }

    /// Free and total bytes.
    pub fn memory(&self) -> std::result::Result<[usize; 2], CudaError> {
        self.card.context.memory()
    }

    /// The largest relative difference from the CPU that the self-check saw.
    pub fn difference(&self) -> f32 {
        self.difference
    }
}

/// One or more GPUs that share each stage's chunks.
pub struct Cuda {
    gpus: Mutex<Vec<Gpu>>,
    count: usize,
    /// Kept from one round of tiles to the next, until other work needs the cards.
    tile_rooms: Mutex<Option<TileRooms>>,
}

impl Cuda {
    /// A device of at least one GPU.
    pub fn new(gpus: Vec<Gpu>) -> Self {
        assert!(!gpus.is_empty());
        Self { count: gpus.len(), gpus: Mutex::new(gpus), tile_rooms: Mutex::default() }
    }
}

impl Device for Cuda {
    fn name(&self) -> String {
        "cuda".into()
    }

    fn host_bytes(&self) -> f64 {
        /// What the driver, NVRTC and cuFFT are allowed for a context.
        const LIBRARIES: usize = 512 << 20;
        (self.count * (LIBRARIES + 4 * memory::STAGED * size_of::<f32>())) as f64
    }

    fn accelerator(&self) -> Option<&dyn Accelerator> {
        Some(self)
    }

    fn run(&self, stage: Stage, chunks: &mut [Chunk]) -> Result<()> {
        self.free_tile_rooms();
        let mut gpus = self.gpus.lock().expect("a panic has ended the run");
        let mut cards: Vec<_> = gpus.iter_mut().map(|gpu| &mut gpu.card).collect();
        streaming::run(stage, &mut cards, Unit::of(stage, chunks))
            .map_err(|(place, error)| OnGpu { ordinal: gpus[place].ordinal, error }.into_error())
    }
}
