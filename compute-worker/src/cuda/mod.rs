//! NVIDIA GPUs as a device. The libraries are loaded at run time, so building needs no toolkit.

mod card;
mod check;
mod check_planes;
mod check_resident;
mod code_cache;
mod codes;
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
mod timing;
mod units;

pub use device::Cuda;
pub use error::CudaError;
pub use gpu::Gpu;
pub use libraries::search_also;
pub use timing::{KernelTime, timing_kernels};
