//! Finds the CUDA driver and cuFFT, and declares their functions.
//!
//! Results are plain integers, because every CUDA release adds codes.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::sync::OnceLock;

use libloading::Library;

use super::error::CudaError;

type Result<T> = std::result::Result<T, CudaError>;

/// An address on the card.
pub(super) type Pointer = u64;

/// A context, stream, event, module or kernel of the driver.
pub(super) type Handle = *mut c_void;

/// Declares a table of a library's functions. One that the library lacks is an error when it is called.
macro_rules! functions {
    ($table:ident { $($name:ident($($parameter:ty),*);)* }) => {
        #[allow(non_snake_case)]
        pub(super) struct $table {
            $(pub(super) $name: Option<unsafe extern "C" fn($($parameter),*) -> c_int>,)*
        }

        impl $table {
            fn load(file: &str) -> Option<Self> {
                let library = open(file)?;
                // SAFETY: the types are those of NVIDIA's headers, and the library is never unloaded.
                Some(Self { $($name: unsafe { library.get(stringify!($name).as_bytes()) }.ok().map(|found| *found),)* })
            }
        }
    };
}

functions!(Driver {
    cuInit(c_uint);
    cuDriverGetVersion(*mut c_int);
    cuGetErrorName(c_int, *mut *const c_char);
    cuDeviceGetCount(*mut c_int);
    cuDeviceGet(*mut c_int, c_int);
    cuDeviceGetName(*mut c_char, c_int, c_int);
    cuDeviceGetAttribute(*mut c_int, c_int, c_int);
    cuDevicePrimaryCtxRetain(*mut Handle, c_int);
    cuDevicePrimaryCtxRelease_v2(c_int);
    cuCtxSetCurrent(Handle);
    cuCtxSynchronize();
    cuDeviceCanAccessPeer(*mut c_int, c_int, c_int);
    cuCtxEnablePeerAccess(Handle, c_uint);
    cuMemGetInfo_v2(*mut usize, *mut usize);
    cuMemAlloc_v2(*mut Pointer, usize);
    cuMemFree_v2(Pointer);
    cuMemHostAlloc(*mut *mut c_void, usize, c_uint);
    cuMemFreeHost(*mut c_void);
    cuMemcpyHtoDAsync_v2(Pointer, *const c_void, usize, Handle);
    cuMemcpyDtoHAsync_v2(*mut c_void, Pointer, usize, Handle);
    cuMemcpyPeerAsync(Pointer, Handle, Pointer, Handle, usize, Handle);
    cuMemsetD8Async(Pointer, u8, usize, Handle);
    cuStreamCreate(*mut Handle, c_uint);
    cuStreamDestroy_v2(Handle);
    cuStreamWaitEvent(Handle, Handle, c_uint);
    cuEventCreate(*mut Handle, c_uint);
    cuEventDestroy_v2(Handle);
    cuEventRecord(Handle, Handle);
    cuEventSynchronize(Handle);
    cuModuleLoadData(*mut Handle, *const c_void);
    cuModuleUnload(Handle);
    cuModuleGetFunction(*mut Handle, Handle, *const c_char);
    cuLaunchKernel(
        Handle, c_uint, c_uint, c_uint, c_uint, c_uint, c_uint, c_uint, Handle, *mut *mut c_void, *mut *mut c_void
    );
});

functions!(Cufft {
    cufftCreate(*mut c_int);
    cufftDestroy(c_int);
    cufftSetAutoAllocation(c_int, c_int);
    cufftMakePlanMany64(c_int, c_int, *mut i64, *mut i64, i64, i64, *mut i64, i64, i64, c_int, i64, *mut usize);
    cufftSetStream(c_int, Handle);
    cufftSetWorkArea(c_int, *mut c_void);
    cufftExecC2C(c_int, *mut c_void, *mut c_void, c_int);
});

/// A library is never unloaded, since it may have left threads or exit handlers behind.
pub(super) fn open(file: &str) -> Option<&'static Library> {
    // SAFETY: loading NVIDIA's libraries runs only their own initialisers.
    let library = unsafe { Library::new(file) }.ok()?;
    Some(Box::leak(Box::new(library)))
}

static CUFFT: OnceLock<Cufft> = OnceLock::new();

impl Driver {
    pub(super) fn get() -> Result<&'static Self> {
        static DRIVER: OnceLock<Option<Driver>> = OnceLock::new();
        // A plain libcuda.so may be the toolkit's stub, which is only for linking.
        DRIVER.get_or_init(|| Self::load("libcuda.so.1")).as_ref().ok_or(CudaError::NoDriver)
    }

    pub(super) fn check(&self, function: &str, code: c_int) -> Result<()> {
        const OUT_OF_MEMORY: c_int = 2;
        const STUB_LIBRARY: c_int = 34;
        const NO_DEVICE: c_int = 100;
        match code {
            0 => Ok(()),
            OUT_OF_MEMORY => Err(CudaError::OutOfMemory),
            NO_DEVICE => Err(CudaError::NoDevice),
            STUB_LIBRARY => Err(CudaError::Failed(
                "libcuda.so.1 is the toolkit's stub; take its stubs folder off LD_LIBRARY_PATH".into(),
            )),
            _ => Err(failure(function, code, self.error_name(code))),
        }
    }

    fn error_name(&self, code: c_int) -> Option<&'static str> {
        let mut name = std::ptr::null();
        // SAFETY: the driver only points `name` at a string of its own, which lasts.
        unsafe {
            let is_known = self.cuGetErrorName?(code, &mut name) == 0 && !name.is_null();
            is_known.then(|| CStr::from_ptr(name))?.to_str().ok()
        }
    }
}

impl Cufft {
    /// Loads the newest cuFFT that runs on this CUDA release of the driver, and on this compute capability.
    pub(super) fn choose(driver: i32, capability: i32) -> Result<()> {
        /// CUDA 13 dropped the cards before Turing.
        const OLDEST_FOR_CUDA_13: i32 = 75;
        if CUFFT.get().is_some() {
            return Ok(());
        }
        // The library's own number is one less than that of its CUDA release.
        let (files, wanted): (&[_], _) = if driver >= 13 && capability >= OLDEST_FOR_CUDA_13 {
            (&["libcufft.so.12", "libcufft.so.11"], "libcufft.so.11 or .12")
        } else {
            (&["libcufft.so.11"], "libcufft.so.11, which this driver or GPU needs from CUDA 12,")
        };
        let loaded = files.iter().find_map(|file| Self::load(file)).ok_or(CudaError::NoLibrary(wanted))?;
        CUFFT.get_or_init(|| loaded);
        Ok(())
    }

    pub(super) fn get() -> Result<&'static Self> {
        CUFFT.get().ok_or(CudaError::NoLibrary("libcufft"))
    }

    pub(super) fn check(&self, function: &str, code: c_int) -> Result<()> {
        const ALLOC_FAILED: c_int = 2;
        let name = match code {
            0 => return Ok(()),
            ALLOC_FAILED => return Err(CudaError::OutOfMemory),
            1 => "CUFFT_INVALID_PLAN",
            3 => "CUFFT_INVALID_TYPE",
            4 => "CUFFT_INVALID_VALUE",
            5 => "CUFFT_INTERNAL_ERROR",
            6 => "CUFFT_EXEC_FAILED",
            7 => "CUFFT_SETUP_FAILED",
            8 => "CUFFT_INVALID_SIZE",
            11 => "CUFFT_INVALID_DEVICE",
            13 => "CUFFT_NO_WORKSPACE",
            14 => "CUFFT_NOT_IMPLEMENTED",
            16 => "CUFFT_NOT_SUPPORTED",
            17 => "CUFFT_MISSING_DEPENDENCY",
            18 => "CUFFT_NVRTC_FAILURE",
            19 => "CUFFT_NVJITLINK_FAILURE",
            _ => return Err(failure(function, code, None)),
        };
        Err(failure(function, code, Some(name)))
    }
}

fn failure(function: &str, code: c_int, name: Option<&str>) -> CudaError {
    CudaError::Failed(match name {
        Some(name) => format!("{function} gave {name} ({code})"),
        None => format!("{function} gave error {code}"),
    })
}
