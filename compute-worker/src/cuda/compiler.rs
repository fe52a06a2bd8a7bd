//! Compiles the kernels with NVRTC.

#![allow(unsafe_code)]

use std::ffi::CString;
use std::ptr::{null, null_mut};

use super::code_cache::CachedCode;
use super::error::CudaError;
use super::libraries::{self, Library, call};

pub(super) const SOURCE: &str = concat!(
    include_str!("kernels.cu"),
    include_str!("gridding.cu"),
    include_str!("correction.cu"),
    include_str!("resident/sums.cu"),
    include_str!("resident/passes.cu"),
    include_str!("resident/cosine.cu"),
    include_str!("resident/lags.cu"),
    include_str!("resident/direct.cu"),
    include_str!("resident/planes.cu"),
    include_str!("resident/tile.cu"),
    "\0"
);

/// The image for a card of this compute capability, from the newest NVRTC that suits it and its driver.
pub(super) fn compile(driver: i32, capability: i32) -> Result<Vec<u8>, CudaError> {
    let mut failures = Vec::new();
    // A driver runs code from its own CUDA release and older ones.
    for major in (12..=driver).rev() {
        let named = |problem| CudaError::Failed(format!("NVRTC {major}: {problem}"));
        match libraries::nvrtc(major).and_then(|library| image_from(&library, capability).map_err(named)) {
            Ok(image) => return Ok(image),
            Err(failure) => failures.push(failure),
        }
    }
    let failure = failures.into_iter().max_by_key(|failure| matches!(failure, CudaError::Failed(_)));
    Err(failure.expect("the driver has CUDA 12 or later"))
}

fn image_from(library: &Library, capability: i32) -> Result<Vec<u8>, CudaError> {
    let [mut major, mut minor] = [0; 2];
    // SAFETY: this only writes to the locals.
    call!(library, nvrtc::nvrtcVersion(&mut major, &mut minor))?;
    let cached = CachedCode::new(&format!("NVRTC {major}.{minor} for sm_{capability}\n{SOURCE}"));
    if let Some(image) = cached.as_ref().and_then(CachedCode::load) {
        return Ok(image);
    }
    let image = compile_with(library, capability)?;
    let _ = cached.map(|cached| cached.store(&image));
    Ok(image)
}

/// One of a program's outputs, by the functions that give its size and its bytes.
macro_rules! output {
    ($library:expr, $program:expr, $get_size:ident, $get:ident) => {{
        let mut size = 0;
        // SAFETY: the program is live, and the buffer has the size that NVRTC gave for it.
        call!($library, nvrtc::$get_size($program, &mut size)).and_then(|()| {
            let mut bytes = vec![0_u8; size];
            call!($library, nvrtc::$get($program, bytes.as_mut_ptr().cast())).map(|()| bytes)
        })
    }};
}

fn compile_with(library: &Library, capability: i32) -> Result<Vec<u8>, CudaError> {
    let mut count = 0;
    // SAFETY: the list has the length that NVRTC gave for it.
    call!(library, nvrtc::nvrtcGetNumSupportedArchs(&mut count))?;
    let mut supported = vec![0; count as usize];
    call!(library, nvrtc::nvrtcGetSupportedArchs(supported.as_mut_ptr()))?;
    let best = supported.into_iter().filter(|&known| known <= capability).max();
    let best = best.ok_or_else(|| CudaError::Failed(format!("it no longer supports sm_{capability}")))?;
    // Machine code loads on any driver of the release. A card newer than NVRTC needs PTX.
    let target = if best == capability { "sm" } else { "compute" };
    let option = CString::new(format!("--gpu-architecture={target}_{best}")).unwrap_or_default();

    let mut program = null_mut();
    let name = c"kernels.cu".as_ptr();
    // SAFETY: every text ends in a zero, and the program lives until the last call.
    call!(library, nvrtc::nvrtcCreateProgram(&mut program, SOURCE.as_ptr().cast(), name, 0, null(), null()))?;
    let image = match call!(library, nvrtc::nvrtcCompileProgram(program, 1, &option.as_ptr())) {
        Ok(()) if best == capability => output!(library, program, nvrtcGetCUBINSize, nvrtcGetCUBIN),
        Ok(()) => output!(library, program, nvrtcGetPTXSize, nvrtcGetPTX),
        Err(problem) => {
            let log = output!(library, program, nvrtcGetProgramLogSize, nvrtcGetProgramLog);
            let log = String::from_utf8_lossy(log.as_deref().unwrap_or_default());
            Err(CudaError::Failed(format!("{problem}: {}", log.trim_end_matches(['\0', '\n']))))
        }
    };
    call!(library, nvrtc::nvrtcDestroyProgram(&mut program))?;
    image
}
