//! What can go wrong on a GPU.

use crate::{Error, Result};

#[derive(Clone, Debug, thiserror::Error)]
pub enum CudaError {
    #[error("the NVIDIA driver's libcuda.so.1 cannot be loaded ({0})")]
    NoDriver(String),
    #[error("the NVIDIA driver finds no GPU; check nvidia-smi and CUDA_VISIBLE_DEVICES")]
    NoDevice,
    #[error(
        "{0} cannot be loaded ({1}); put the lib folder of CUDA 12 or 13 on LD_LIBRARY_PATH, \
         or install Lamino with pip as lamino[cuda]"
    )]
    NoLibrary(&'static str, String),
    #[error("there is not enough GPU memory for a single row, plane or view; free some, or use --device cpu")]
    OutOfMemory,
    #[error("{0}")]
    Failed(String),
}

/// A failure, with the card that had it.
#[derive(Debug, thiserror::Error)]
#[error("GPU {ordinal}: {error}")]
pub(super) struct OnGpu {
    pub(super) ordinal: usize,
    pub(super) error: CudaError,
}

impl From<&Error> for CudaError {
    /// Leaves out the card, for those who name it themselves.
    fn from(error: &Error) -> Self {
        if let Error::Failed(cause) = error
            && let Some(OnGpu { error, .. }) = cause.downcast_ref()
        {
            return error.clone();
        }
        Self::Failed(error.to_string())
    }
}

/// Turns a card's lack of memory into `None`.
pub(super) fn if_it_fits<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if matches!(CudaError::from(&error), CudaError::OutOfMemory) => Ok(None),
        outcome => outcome.map(Some),
    }
}
