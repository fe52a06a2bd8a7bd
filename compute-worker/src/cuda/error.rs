//! What can go wrong on a GPU.

use crate::{Error, Result};

/// Why a GPU cannot be used.
#[derive(Clone, Debug, thiserror::Error)]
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
pub(super) struct OnGpu {
    pub(super) ordinal: usize,
    pub(super) error: CudaError,
}

impl OnGpu {
    pub(super) fn into_error(self) -> Error {
        Error::Failed(self.into())
    }

    pub(super) fn cause_of(error: &Error) -> Option<&CudaError> {
        let Error::Failed(cause) = error else { return None };
        cause.downcast_ref::<Self>().map(|failure| &failure.error)
    }
}

/// Turns a card's lack of memory into `None`.
pub(super) fn if_it_fits<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if matches!(OnGpu::cause_of(&error), Some(CudaError::OutOfMemory)) => Ok(None),
        outcome => outcome.map(Some),
    }
}
