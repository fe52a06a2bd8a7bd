//! What the libraries' result codes mean. Those that Lamino's calls can give have names, and any other has its number.

use std::ffi::c_int;

use cudarc::cufft::sys::cufftResult_t;
use cudarc::driver::sys::cudaError_enum;

use super::error::CudaError;

pub(super) fn driver_error(function: &str, code: c_int) -> CudaError {
    use cudaError_enum::*;
    let known = [
        CUDA_ERROR_OUT_OF_MEMORY,
        CUDA_ERROR_NO_DEVICE,
        CUDA_ERROR_STUB_LIBRARY,
        CUDA_ERROR_INVALID_VALUE,
        CUDA_ERROR_NOT_INITIALIZED,
        CUDA_ERROR_DEVICE_UNAVAILABLE,
        CUDA_ERROR_INVALID_DEVICE,
        CUDA_ERROR_INVALID_IMAGE,
        CUDA_ERROR_INVALID_CONTEXT,
        CUDA_ERROR_NO_BINARY_FOR_GPU,
        CUDA_ERROR_ECC_UNCORRECTABLE,
        CUDA_ERROR_INVALID_PTX,
        CUDA_ERROR_UNSUPPORTED_PTX_VERSION,
        CUDA_ERROR_OPERATING_SYSTEM,
        CUDA_ERROR_INVALID_HANDLE,
        CUDA_ERROR_NOT_FOUND,
        CUDA_ERROR_ILLEGAL_ADDRESS,
        CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES,
        CUDA_ERROR_LAUNCH_TIMEOUT,
        CUDA_ERROR_ILLEGAL_INSTRUCTION,
        CUDA_ERROR_MISALIGNED_ADDRESS,
        CUDA_ERROR_LAUNCH_FAILED,
        CUDA_ERROR_NOT_PERMITTED,
        CUDA_ERROR_NOT_SUPPORTED,
        CUDA_ERROR_SYSTEM_NOT_READY,
        CUDA_ERROR_SYSTEM_DRIVER_MISMATCH,
        CUDA_ERROR_COMPAT_NOT_SUPPORTED_ON_DEVICE,
        CUDA_ERROR_STREAM_DETACHED,
        CUDA_ERROR_UNKNOWN,
    ];
    match known.into_iter().find(|&known| known as c_int == code) {
        Some(CUDA_ERROR_OUT_OF_MEMORY) => CudaError::OutOfMemory,
        Some(CUDA_ERROR_NO_DEVICE) => CudaError::NoDevice,
        Some(CUDA_ERROR_STUB_LIBRARY) => CudaError::Failed(
            "libcuda.so.1 is the toolkit's stub; take its stubs folder off LD_LIBRARY_PATH".into(),
        ),
        other => failure(function, code, other.map(|name| format!("{name:?}"))),
    }
}

pub(super) fn cufft_error(function: &str, code: c_int) -> CudaError {
    use cufftResult_t::*;
    let known = [
        CUFFT_ALLOC_FAILED,
        CUFFT_INVALID_PLAN,
        CUFFT_INVALID_TYPE,
        CUFFT_INVALID_VALUE,
        CUFFT_INTERNAL_ERROR,
        CUFFT_EXEC_FAILED,
        CUFFT_SETUP_FAILED,
        CUFFT_INVALID_SIZE,
        CUFFT_INVALID_DEVICE,
        CUFFT_NO_WORKSPACE,
        CUFFT_NOT_IMPLEMENTED,
        CUFFT_NOT_SUPPORTED,
        CUFFT_MISSING_DEPENDENCY,
        CUFFT_NVRTC_FAILURE,
        CUFFT_NVJITLINK_FAILURE,
    ];
    match known.into_iter().find(|&known| known as c_int == code) {
        Some(CUFFT_ALLOC_FAILED) => CudaError::OutOfMemory,
        other => failure(function, code, other.map(|name| format!("{name:?}"))),
    }
}

pub(super) fn failure(function: &str, code: c_int, name: Option<String>) -> CudaError {
    CudaError::Failed(match name {
        Some(name) => format!("{function} gave {name} ({code})"),
        None => format!("{function} gave error {code}"),
    })
}
