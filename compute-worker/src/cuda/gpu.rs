//! Opening a GPU.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use super::card::Card;
use super::error::CudaError;
use super::handles::{self, Context};
use super::{check, check_planes, check_resident, compiler};
use crate::Result;

/// A GPU that has passed its self-check.
pub struct Gpu {
    pub(super) card: Card,
    difference: f32,
}

impl Gpu {
    /// The number of GPUs that `CUDA_VISIBLE_DEVICES` leaves visible, which is at least one.
    pub fn count() -> Result<usize, CudaError> {
        handles::start().map(|(_, count)| count)
    }

    /// The UUID of each, which is the same in every process that sees it.
    pub fn identities() -> Result<Vec<[u8; 16]>, CudaError> {
        (0..Self::count()?).map(handles::uuid).collect()
    }

    /// The newest CUDA that the driver runs, such as 12.4.
    pub fn driver_version() -> Result<String, CudaError> {
        handles::start().map(|(version, _)| format!("{}.{}", version / 1000, version % 1000 / 10))
    }

    /// Opens each of these GPUs, and runs every kernel on it against the CPU.
    pub fn open(ordinals: impl IntoIterator<Item = usize>) -> Vec<Result<Self, CudaError>> {
        let mut images = HashMap::new();
        let open = |ordinal| {
            let driver = handles::start()?.0 / 1000;
            let context = Context::new(ordinal)?;
            let image = match images.entry(context.capability) {
                Entry::Occupied(image) => image.into_mut(),
                Entry::Vacant(place) => place.insert(compiler::compile(driver, context.capability)?),
            };
            Self::checked(context, image).map_err(|error| CudaError::from(&error))
        };
        ordinals.into_iter().map(open).collect()
    }

    fn checked(context: Arc<Context>, image: &[u8]) -> Result<Self> {
        let mut card = Card::new(context, image)?;
        let streamed = check::against_cpu(&mut card)?;
        let resident = check_resident::against_cpu(&card.handle)?;
        check_planes::against_cpu(&card.handle)?;
        Ok(Self { card, difference: streamed.max(resident) })
    }

    pub fn name(&self) -> &str {
        &self.card.handle.context.name
    }

    /// The compute capability, such as 80 for an A100.
    pub fn capability(&self) -> i32 {
        self.card.handle.context.capability
    }

    /// Free and total bytes.
    pub fn memory(&self) -> Result<[usize; 2], CudaError> {
        self.card.handle.context.memory().map_err(|error| CudaError::from(&error))
    }

    /// The largest relative difference from the CPU that the self-check saw.
    pub fn difference(&self) -> f32 {
        self.difference
    }
}
