//! Opening a GPU.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::Range;
use std::sync::Arc;

use super::api::{self, Context};
use super::card::Card;
use super::error::CudaError;
use super::resident::CardHandle;
use super::{check, check_resident, compiler};

/// A GPU that has passed its self-check.
pub struct Gpu {
    pub(super) ordinal: usize,
    pub(super) card: Card,
    difference: f32,
}

impl Gpu {
    /// The number of GPUs that `CUDA_VISIBLE_DEVICES` leaves visible, which is at least one.
    pub fn count() -> Result<usize, CudaError> {
        api::start().map(|(_, count)| count)
    }

    /// Opens each of these GPUs, and runs every kernel on it against the CPU.
    pub fn open(ordinals: Range<usize>) -> Vec<Result<Self, CudaError>> {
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

    pub(super) fn handle(&self) -> CardHandle {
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
    pub fn memory(&self) -> Result<[usize; 2], CudaError> {
        self.card.context.memory()
    }

    /// The largest relative difference from the CPU that the self-check saw.
    pub fn difference(&self) -> f32 {
        self.difference
    }
}
