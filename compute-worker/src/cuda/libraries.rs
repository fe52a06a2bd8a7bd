//! Loads NVIDIA's libraries, and calls their functions as cudarc declares them.
//!
//! cudarc's own loader would not do. It takes the first file of a fixed list, which may be the toolkit's stub or
//! too new for the driver or the card. It also reads results as enums, though every CUDA release adds codes.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int};
use std::sync::OnceLock;

use super::error::CudaError;

type Result<T> = std::result::Result<T, CudaError>;

/// A function of cudarc's `sys` modules.
pub(super) trait Declared {
    /// The function in the library, whose result is a plain integer.
    type Symbol: Copy;
}

/// Implements [`Declared`] for functions of up to so many parameters.
macro_rules! declared {
    ($($first:ident $($rest:ident)*)?) => {
        impl<R, $($first, $($rest),*)?> Declared for unsafe fn($($first, $($rest),*)?) -> R {
            type Symbol = unsafe extern "C" fn($($first, $($rest),*)?) -> c_int;
        }
        $(declared!($($rest)*);)?
    };
}

declared!(A B C D E F G H I J K L);

/// Calls a function of a [`Library`]. The caller says why that is sound.
macro_rules! call {
    (@parameter $argument:expr) => { _ };
    ($library:expr, $module:ident::$name:ident($($argument:expr),*)) => {{
        let declared: unsafe fn($(call!(@parameter $argument)),*) -> _ = cudarc::$module::sys::$name;
        $library.call(stringify!($name), declared, |function| unsafe { function($($argument),*) })
    }};
}
pub(super) use call;

pub(super) struct Library {
    /// Never unloaded, since it may have left threads or exit handlers behind.
    loaded: &'static libloading::Library,
    error_of: fn(function: &str, code: c_int) -> CudaError,
}

impl Library {
    fn open(file: &str, error_of: fn(&str, c_int) -> CudaError) -> Option<Self> {
        // SAFETY: loading NVIDIA's libraries runs only their own initialisers.
        let library = unsafe { libloading::Library::new(file) }.ok()?;
        Some(Self { loaded: Box::leak(Box::new(library)), error_of })
    }

    pub(super) fn call<F: Declared>(
        &self,
        name: &str,
        _: F,
        run: impl FnOnce(F::Symbol) -> c_int,
    ) -> Result<()> {
        // SAFETY: `call!` gives the declaration of this very name.
        let function = unsafe { self.loaded.get::<F::Symbol>(name) }
            .map_err(|_| CudaError::Failed(format!("the CUDA libraries have no {name}")))?;
        match run(*function) {
            0 => Ok(()),
            code => Err((self.error_of)(name, code)),
        }
    }
}

pub(super) fn driver() -> Result<&'static Library> {
    static DRIVER: OnceLock<Option<Library>> = OnceLock::new();
    // A plain libcuda.so may be the toolkit's stub, which is only for linking.
    DRIVER.get_or_init(|| Library::open("libcuda.so.1", driver_error)).as_ref().ok_or(CudaError::NoDriver)
}

static CUFFT: OnceLock<Library> = OnceLock::new();

/// Loads the newest cuFFT that runs on this CUDA release of the driver, and on this compute capability.
pub(super) fn choose_cufft(driver: i32, capability: i32) -> Result<()> {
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
    let open = |file: &&str| Library::open(file, cufft_error);
    let loaded = files.iter().find_map(open).ok_or(CudaError::NoLibrary(wanted))?;
    CUFFT.get_or_init(|| loaded);
    Ok(())
}

pub(super) fn cufft() -> Result<&'static Library> {
    CUFFT.get().ok_or(CudaError::NoLibrary("libcufft"))
}

pub(super) fn nvrtc(release: i32) -> Option<Library> {
    Library::open(&format!("libnvrtc.so.{release}"), |function, code| failure(function, code, None))
}

fn driver_error(function: &str, code: c_int) -> CudaError {
    const OUT_OF_MEMORY: c_int = 2;
    const STUB_LIBRARY: c_int = 34;
    const NO_DEVICE: c_int = 100;
    match code {
        OUT_OF_MEMORY => CudaError::OutOfMemory,
        NO_DEVICE => CudaError::NoDevice,
        STUB_LIBRARY => CudaError::Failed(
            "libcuda.so.1 is the toolkit's stub; take its stubs folder off LD_LIBRARY_PATH".into(),
        ),
        _ => failure(function, code, name_of_driver_error(code)),
    }
}

fn name_of_driver_error(code: c_int) -> Option<&'static str> {
    /// cudarc's takes an enum, which cannot hold the codes of later releases.
    type GetErrorName = unsafe extern "C" fn(c_int, *mut *const c_char) -> c_int;
    let mut name = std::ptr::null();
    // SAFETY: the driver only points `name` at a string of its own, which lasts.
    unsafe {
        let get = driver().ok()?.loaded.get::<GetErrorName>("cuGetErrorName").ok()?;
        let is_known = get(code, &mut name) == 0 && !name.is_null();
        is_known.then(|| CStr::from_ptr(name))?.to_str().ok()
    }
}

fn cufft_error(function: &str, code: c_int) -> CudaError {
    const ALLOC_FAILED: c_int = 2;
    let name = match code {
        ALLOC_FAILED => return CudaError::OutOfMemory,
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
        _ => return failure(function, code, None),
    };
    failure(function, code, Some(name))
}

fn failure(function: &str, code: c_int, name: Option<&str>) -> CudaError {
    CudaError::Failed(match name {
        Some(name) => format!("{function} gave {name} ({code})"),
        None => format!("{function} gave error {code}"),
    })
}
