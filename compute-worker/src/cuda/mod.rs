//! NVIDIA GPUs as a device. The libraries are loaded at run time, so building needs no toolkit.

mod card;
mod check;
mod check_resident;
mod compiler;
mod device;
mod error;
mod gpu;
mod handles;
mod libraries;
mod memory;
mod resident;
mod stages;
mod streaming;
mod units;

pub use device::Cuda;
pub use error::CudaError;
pub use gpu::Gpu;
