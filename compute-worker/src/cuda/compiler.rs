//! Compiles the kernels with NVRTC.

#![allow(unsafe_code)]

use std::ffi::{CString, c_char, c_int};
use std::ptr::{null, null_mut};

use libloading::Library;

use super::error::CudaError;
use super::libraries::{self, Handle as Program};

const SOURCE: &str = concat!(
    include_str!("kernels.cu"),
    include_str!("resident/sums.cu"),
    include_str!("resident/passes.cu"),
    include_str!("resident/cosine.cu"),
    include_str!("resident/lags.cu"),
    include_str!("resident/direct.cu"),
    "\0"
);

/// The image for a card of this compute capability, from the newest NVRTC that suits it and its driver.
pub(super) fn compile(driver: i32, capability: i32) -> Result<Vec<u8>, CudaError> {
    let mut failure =
        CudaError::NoLibrary(if driver < 13 { "libnvrtc.so.12" } else { "libnvrtc.so.12 or .13" });
    // A driver runs code from its own CUDA release and older ones.
    for major in (12..=driver).rev() {
        if let Some(library) = libraries::open(&format!("libnvrtc.so.{major}")) {
            match Nvrtc(library).compile(capability) {
                Ok(image) => return Ok(image),
                Err(problem) => failure = CudaError::Failed(format!("NVRTC {major}: {problem}")),
            }
        }
    }
    Err(failure)
}

struct Nvrtc(&'static Library);

/// Calls a function of nvrtc.h, whose parameter types are spelled out.
macro_rules! call {
    ($nvrtc:expr, $name:expr, $($argument:expr => $kind:ty),*) => {
        // SAFETY: the types are those of nvrtc.h, and each buffer has the size that NVRTC gave for it.
        match unsafe { $nvrtc.0.get::<unsafe extern "C" fn($($kind),*) -> c_int>($name.as_bytes()).map(|function| function($($argument),*)) } {
            Ok(0) => Ok(()),
            Ok(code) => Err(format!("{} gave error {code}", $name)),
            Err(_) => Err(format!("it has no {}", $name)),
        }
    };
}

impl Nvrtc {
    fn compile(&self, capability: i32) -> Result<Vec<u8>, String> {
        let mut count = 0;
        call!(self, "nvrtcGetNumSupportedArchs", &mut count => *mut c_int)?;
        let mut supported = vec![0; count as usize];
        call!(self, "nvrtcGetSupportedArchs", supported.as_mut_ptr() => *mut c_int)?;
        let best = supported.into_iter().filter(|&known| known <= capability).max();
        // Machine code loads on any driver of the release. A card newer than NVRTC needs PTX.
        let (target, form) = match best.ok_or_else(|| format!("it no longer supports sm_{capability}"))? {
            known if known == capability => (format!("sm_{known}"), "CUBIN"),
            known => (format!("compute_{known}"), "PTX"),
        };

        let mut program = null_mut();
        let option = CString::new(format!("--gpu-architecture={target}")).unwrap_or_default();
        call!(self, "nvrtcCreateProgram", &mut program => *mut Program, SOURCE.as_ptr().cast() => *const c_char,
            c"kernels.cu".as_ptr() => *const c_char, 0 => c_int, null() => *const *const c_char, null() => *const *const c_char)?;
        let compiled = call!(self, "nvrtcCompileProgram", program => Program, 1 => c_int, &option.as_ptr() => *const *const c_char);
        let image = match compiled {
            Ok(()) => self.output(program, form),
            Err(problem) => {
                let log = self.output(program, "ProgramLog").unwrap_or_default();
                Err(format!("{problem}: {}", String::from_utf8_lossy(&log).trim_end_matches(['\0', '\n'])))
            }
        };
        call!(self, "nvrtcDestroyProgram", &mut program => *mut Program)?;
        image
    }

    fn output(&self, program: Program, form: &str) -> Result<Vec<u8>, String> {
        let mut size = 0;
        let names = [format!("nvrtcGet{form}Size"), format!("nvrtcGet{form}")];
        call!(self, names[0], program => Program, &mut size => *mut usize)?;
        let mut bytes = vec![0; size];
        call!(self, names[1], program => Program, bytes.as_mut_ptr() => *mut u8).map(|()| bytes)
    }
}
