//! Loads NVIDIA's libraries, and calls their functions as cudarc declares them.
//!
//! cudarc's own loader would not do. It takes the first file of a fixed list, which may be the toolkit's stub or
//! too new for the driver or the card. It also reads results as enums, though every CUDA release adds codes.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::codes::{cufft_error, driver_error, failure};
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

/// Those of NVIDIA's wheels, which lie off the loader's path.
static MORE_FOLDERS: OnceLock<Vec<PathBuf>> = OnceLock::new();

/// cuFFT and NVRTC are also looked for in these folders, if the loader cannot open them. Only the first call counts.
pub fn search_also(folders: Vec<PathBuf>) {
    MORE_FOLDERS.get_or_init(|| folders);
}

impl Library {
    /// The first of these files that loads. Otherwise it gives what the loader said of each.
    fn open(files: &[&str], error_of: fn(&str, c_int) -> CudaError) -> std::result::Result<Self, String> {
        let mut problems = Vec::new();
        for file in files {
            let elsewhere = MORE_FOLDERS.get().into_iter().flatten().map(|folder| folder.join(file));
            for path in [Path::new(file).to_owned()].into_iter().chain(elsewhere.filter(|path| path.exists()))
            {
                // SAFETY: loading NVIDIA's libraries runs only their own initialisers.
                match unsafe { libloading::Library::new(&path) } {
                    Ok(library) => return Ok(Self { loaded: Box::leak(Box::new(library)), error_of }),
                    Err(error) => {
                        problems.push(std::error::Error::source(&error).unwrap_or(&error).to_string())
                    }
                }
            }
        }
        Err(problems.join("; "))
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
    static DRIVER: OnceLock<Result<Library>> = OnceLock::new();
    // A plain libcuda.so may be the toolkit's stub, which is only for linking.
    let open = || Library::open(&["libcuda.so.1"], driver_error).map_err(CudaError::NoDriver);
    DRIVER.get_or_init(open).as_ref().map_err(Clone::clone)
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
    let suits_cuda_13 = driver >= 13 && capability >= OLDEST_FOR_CUDA_13;
    let files: &[_] = if suits_cuda_13 { &["libcufft.so.12", "libcufft.so.11"] } else { &["libcufft.so.11"] };
    let loaded =
        Library::open(files, cufft_error).map_err(|problem| CudaError::NoLibrary("cuFFT", problem))?;
    CUFFT.get_or_init(|| loaded);
    Ok(())
}

pub(super) fn cufft() -> Result<&'static Library> {
    Ok(CUFFT.get().expect("cuFFT is chosen when the driver starts"))
}

pub(super) fn nvrtc(release: i32) -> Result<Library> {
    Library::open(&[&format!("libnvrtc.so.{release}")], |function, code| failure(function, code, None))
        .map_err(|problem| CudaError::NoLibrary("NVRTC", problem))
}
