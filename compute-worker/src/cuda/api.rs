//! Owned handles over the CUDA driver and cuFFT.
//!
//! Every handle keeps its context alive, and every call first makes that context current. Queued work
//! is the one thing that types cannot track, so the calls that queue it are `unsafe`.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_void};
use std::ptr::null_mut;
use std::sync::Arc;

use cudarc::cufft::sys as fft;
use cudarc::driver::sys::{self, CUdevice_attribute as Attribute, CUresult};

use super::CudaError;

type Result<T> = std::result::Result<T, CudaError>;

/// An address on the card.
pub(super) type Pointer = u64;

const OLDEST_DRIVER: i32 = 12_000;
const THREADS_PER_BLOCK: usize = 256;

/// Enough blocks to keep a multiprocessor busy; kernels stride over the rest of their items.
const BLOCKS_PER_MULTIPROCESSOR: usize = 32;

/// Calls the driver or cuFFT, naming the function in the error. The caller says why it is sound.
macro_rules! call {
    (sys::$name:ident $arguments:tt) => {
        match unsafe { sys::$name $arguments } {
            CUresult::CUDA_SUCCESS => Ok(()),
            CUresult::CUDA_ERROR_OUT_OF_MEMORY => Err(CudaError::OutOfMemory),
            CUresult::CUDA_ERROR_NO_DEVICE => Err(CudaError::NoDevice),
            code => Err(CudaError::Failed(format!("{} gave {code:?}", stringify!($name)))),
        }
    };
    (fft::$name:ident $arguments:tt) => {
        match unsafe { fft::$name $arguments } {
            fft::cufftResult::CUFFT_SUCCESS => Ok(()),
            fft::cufftResult::CUFFT_ALLOC_FAILED => Err(CudaError::OutOfMemory),
            code => Err(CudaError::Failed(format!("{} gave {code:?}", stringify!($name)))),
        }
    };
}

/// Starts the driver. Returns its major CUDA version and the number of visible devices.
pub(super) fn start() -> Result<(i32, usize)> {
    // SAFETY: loading NVIDIA's libraries runs only their own initialisers. cudarc panics without them.
    if !unsafe { sys::is_culib_present() } {
        return Err(CudaError::NoDriver);
    }
    let mut version = 0;
    let mut count = 0;
    // SAFETY: these only write to the locals.
    call!(sys::cuInit(0))?;
    call!(sys::cuDriverGetVersion(&mut version))?;
    call!(sys::cuDeviceGetCount(&mut count))?;
    if count == 0 {
        return Err(CudaError::NoDevice);
    }
    if version < OLDEST_DRIVER {
        return Err(CudaError::Failed(format!(
            "the driver supports CUDA {}, and 12 or later is needed",
            version / 1000
        )));
    }
    // SAFETY: as above.
    if !unsafe { fft::is_culib_present() } {
        return Err(CudaError::NoLibrary("libcufft.so.11 or .12"));
    }
    Ok((version / 1000, count as usize))
}

/// A device's primary context.
pub(super) struct Context {
    device: sys::CUdevice,
    handle: sys::CUcontext,
    pub(super) name: String,
    /// Such as 80 for an A100.
    pub(super) capability: i32,
    multiprocessors: usize,
}

// SAFETY: the driver's handles may be used from any thread on which their context is current.
unsafe impl Send for Context {}
unsafe impl Sync for Context {}

impl Context {
    pub(super) fn new(ordinal: usize) -> Result<Arc<Self>> {
        let mut device = 0;
        let mut handle = null_mut();
        let mut name = [0_u8; 256];
        // SAFETY: these only write to the locals, and the name keeps its last zero.
        call!(sys::cuDeviceGet(&mut device, ordinal as i32))?;
        call!(sys::cuDeviceGetName(name.as_mut_ptr().cast(), 255, device))?;
        let attribute = |which| {
            let mut value = 0;
            call!(sys::cuDeviceGetAttribute(&mut value, which, device)).map(|()| value)
        };
        let major = attribute(Attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR)?;
        let capability = 10 * major + attribute(Attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)?;
        let multiprocessors = attribute(Attribute::CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)? as usize;
        call!(sys::cuDevicePrimaryCtxRetain(&mut handle, device))?;
        let name = CStr::from_bytes_until_nul(&name).unwrap_or_default().to_string_lossy().into();
        Ok(Arc::new(Self { device, handle, name, capability, multiprocessors }))
    }

    fn bind(&self) -> Result<()> {
        // SAFETY: the context is retained until this is dropped.
        call!(sys::cuCtxSetCurrent(self.handle))
    }

    /// Free and total bytes.
    pub(super) fn memory(&self) -> Result<[usize; 2]> {
        let mut free = 0;
        let mut total = 0;
        self.bind()?;
        // SAFETY: this only writes to the locals.
        call!(sys::cuMemGetInfo_v2(&mut free, &mut total)).map(|()| [free, total])
    }

    /// Waits for all queued work.
    pub(super) fn finish(&self) -> Result<()> {
        self.bind()?;
        // SAFETY: it has no arguments.
        call!(sys::cuCtxSynchronize())
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: every handle of this context holds it, so none is left.
        let _ = call!(sys::cuDevicePrimaryCtxRelease_v2(self.device));
    }
}

/// Declares a handle that is released once queued work can no longer use it.
macro_rules! handles {
    ($($(#[$doc:meta])* $name:ident($raw:ty), $library:ident::$release:ident;)*) => {$(
        $(#[$doc])*
        pub(super) struct $name {
            context: Arc<Context>,
            raw: $raw,
        }

        // SAFETY: as for `Context`.
        unsafe impl Send for $name {}

        impl Drop for $name {
            fn drop(&mut self) {
                // SAFETY: the handle is ours alone, and the card is idle or has failed.
                let _ = self.context.finish();
                let _ = call!($library::$release(self.raw));
            }
        }
    )*};
}

handles! {
    /// Memory on the card.
    Buffer(Pointer), sys::cuMemFree_v2;
    PinnedMemory(*mut c_void), sys::cuMemFreeHost;
    Stream(sys::CUstream), sys::cuStreamDestroy_v2;
    Event(sys::CUevent), sys::cuEventDestroy_v2;
    Module(sys::CUmodule), sys::cuModuleUnload;
    /// An in-place, single-precision cuFFT plan with no work area of its own.
    Plan(fft::cufftHandle), fft::cufftDestroy;
}

impl Buffer {
    pub(super) fn new(context: &Arc<Context>, bytes: usize) -> Result<Self> {
        let mut raw = 0;
        context.bind()?;
        // SAFETY: this only writes to the local.
        call!(sys::cuMemAlloc_v2(&mut raw, bytes)).map(|()| Self { context: Arc::clone(context), raw })
    }

    /// A buffer that holds `values` by the time this returns.
    pub(super) fn holding<T: bytemuck::Pod>(stream: &Stream, values: &[T]) -> Result<Self> {
        let buffer = Self::new(&stream.context, size_of_val(values))?;
        // SAFETY: the sizes agree, and the copy ends before `values` can.
        call!(sys::cuMemcpyHtoDAsync_v2(
            buffer.raw,
            values.as_ptr().cast(),
            size_of_val(values),
            stream.raw
        ))?;
        stream.context.finish().map(|()| buffer)
    }

    pub(super) fn pointer(&self) -> Pointer {
        self.raw
    }
}

/// Page-locked host memory, which the card copies while the host goes on.
pub(super) struct Pinned {
    memory: PinnedMemory,
    len: usize,
}

impl Pinned {
    pub(super) fn new(context: &Arc<Context>, len: usize) -> Result<Self> {
        let mut raw = null_mut();
        context.bind()?;
        // SAFETY: the call only writes to the local, and the zeros fill exactly what it allocated.
        // No flags, because write-combined memory is slow to read back.
        call!(sys::cuMemHostAlloc(&mut raw, len * size_of::<f32>(), 0))?;
        unsafe { raw.cast::<f32>().write_bytes(0, len) };
        Ok(Self { memory: PinnedMemory { context: Arc::clone(context), raw }, len })
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn values(&mut self) -> &mut [f32] {
        // SAFETY: the memory is initialised and ours, and whoever queues a copy promises to stay away.
        unsafe { std::slice::from_raw_parts_mut(self.memory.raw.cast(), self.len) }
    }
}

impl Event {
    pub(super) fn new(context: &Arc<Context>) -> Result<Self> {
        let mut raw = null_mut();
        context.bind()?;
        // SAFETY: this only writes to the local.
        call!(sys::cuEventCreate(&mut raw, sys::CUevent_flags::CU_EVENT_DISABLE_TIMING as u32))?;
        Ok(Self { context: Arc::clone(context), raw })
    }

    /// Blocks until the stream has reached the place where this was last recorded.
    pub(super) fn wait(&self) -> Result<()> {
        self.context.bind()?;
        // SAFETY: the handle is live.
        call!(sys::cuEventSynchronize(self.raw))
    }
}

impl Module {
    /// `image` is a cubin, or PTX that ends in a zero.
    pub(super) fn new(context: &Arc<Context>, image: &[u8]) -> Result<Self> {
        let mut raw = null_mut();
        context.bind()?;
        // SAFETY: the image is what NVRTC made.
        call!(sys::cuModuleLoadData(&mut raw, image.as_ptr().cast()))
            .map(|()| Self { context: Arc::clone(context), raw })
    }
}

/// A batch of FFTs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Transform {
    /// Down the columns of a row-major matrix.
    Columns { len: usize, columns: usize },
    /// Of row-major grids that follow one another.
    Grids { height: usize, width: usize, count: usize },
}

impl Plan {
    /// The plan, and the bytes of work area that it needs.
    pub(super) fn new(stream: &Stream, transform: Transform) -> Result<(Self, usize)> {
        let (sides, stride, distance, batch) = match transform {
            Transform::Columns { len, columns } => (vec![len], columns, 1, columns),
            Transform::Grids { height, width, count } => (vec![height, width], 1, height * width, count),
        };
        let mut sides: Vec<_> = sides.into_iter().map(|side| side as i64).collect();
        let mut raw = 0;
        let mut work = 0;
        let rank = sides.len() as i32;
        let sides = sides.as_mut_ptr();
        let stride = stride as i64;
        let distance = distance as i64;
        let batch = batch as i64;
        let kind = fft::cufftType::CUFFT_C2C;
        stream.context.bind()?;
        // SAFETY: `sides` has `rank` entries and outlives the calls, which write only to the locals.
        call!(fft::cufftCreate(&mut raw))?;
        let plan = Self { context: Arc::clone(&stream.context), raw };
        call!(fft::cufftSetAutoAllocation(raw, 0))?;
        call!(fft::cufftMakePlanMany64(
            raw, rank, sides, sides, stride, distance, sides, stride, distance, kind, batch, &mut work
        ))?;
        call!(fft::cufftSetStream(raw, stream.raw.cast()))?;
        Ok((plan, work))
    }

    /// Queues the unscaled transform, with `exp(+…)` if `inverse`.
    ///
    /// # Safety
    /// `data` holds the batch and `work` the work area, until the stream has passed this.
    pub(super) unsafe fn run(&self, data: Pointer, work: Pointer, inverse: bool) -> Result<()> {
        self.context.bind()?;
        call!(fft::cufftSetWorkArea(self.raw, work as _))?;
        call!(fft::cufftExecC2C(self.raw, data as _, data as _, if inverse { 1 } else { -1 }))
    }
}

impl Stream {
    pub(super) fn new(context: &Arc<Context>) -> Result<Self> {
        let mut raw = null_mut();
        context.bind()?;
        // SAFETY: this only writes to the local.
        call!(sys::cuStreamCreate(&mut raw, sys::CUstream_flags::CU_STREAM_NON_BLOCKING as u32))?;
        Ok(Self { context: Arc::clone(context), raw })
    }

    pub(super) fn record(&self, event: &Event) -> Result<()> {
        self.context.bind()?;
        // SAFETY: both handles are live.
        call!(sys::cuEventRecord(event.raw, self.raw))
    }

    /// Holds later work back until the event's last recorded place is reached.
    pub(super) fn wait_for(&self, event: &Event) -> Result<()> {
        self.context.bind()?;
        // SAFETY: both handles are live.
        call!(sys::cuStreamWaitEvent(self.raw, event.raw, 0))
    }

    /// # Safety
    /// `to` has room for `len` numbers, and `from` is left alone until the stream has passed this.
    pub(super) unsafe fn upload(&self, from: &Pinned, to: Pointer, len: usize) -> Result<()> {
        assert!(len <= from.len);
        self.context.bind()?;
        call!(sys::cuMemcpyHtoDAsync_v2(to, from.memory.raw, len * size_of::<f32>(), self.raw))
    }

    /// # Safety
    /// `from` holds `len` numbers, and `to` is left alone until the stream has passed this.
    pub(super) unsafe fn download(&self, from: Pointer, to: &mut Pinned, len: usize) -> Result<()> {
        assert!(len <= to.len);
        self.context.bind()?;
        call!(sys::cuMemcpyDtoHAsync_v2(to.memory.raw, from, len * size_of::<f32>(), self.raw))
    }

    /// # Safety
    /// `at` has room for `bytes`.
    pub(super) unsafe fn zero(&self, at: Pointer, bytes: usize) -> Result<()> {
        self.context.bind()?;
        call!(sys::cuMemsetD8Async(at, 0, bytes, self.raw))
    }

    /// # Safety
    /// `arguments` are the kernel's parameters after `items`, and its pointers cover what it touches.
    pub(super) unsafe fn launch(
        &self,
        module: &Module,
        kernel: &str,
        items: usize,
        arguments: &[u64],
    ) -> Result<()> {
        let mut function = null_mut();
        let name = CString::new(kernel).unwrap_or_default();
        let mut values = [&[items as u64], arguments].concat();
        let mut addresses: Vec<_> = values.iter_mut().map(|value| std::ptr::from_mut(value).cast()).collect();
        let blocks = items
            .div_ceil(THREADS_PER_BLOCK)
            .min(BLOCKS_PER_MULTIPROCESSOR * self.context.multiprocessors) as u32;
        self.context.bind()?;
        call!(sys::cuModuleGetFunction(&mut function, module.raw, name.as_ptr()))?;
        call!(sys::cuLaunchKernel(
            function,
            blocks,
            1,
            1,
            THREADS_PER_BLOCK as u32,
            1,
            1,
            0,
            self.raw,
            addresses.as_mut_ptr(),
            null_mut()
        ))
    }
}
