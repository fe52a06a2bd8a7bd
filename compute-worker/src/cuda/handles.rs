//! Owned handles over the CUDA driver and cuFFT.
//!
//! Every handle keeps its context alive, and every call first makes that context current. Queued work
//! is the one thing that types cannot track, so the calls that queue it are `unsafe`.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_int, c_void};
use std::ptr::null_mut;
use std::sync::Arc;

use cudarc::cufft::sys::{cufftHandle, cufftType};
use cudarc::driver::sys::{self, CUdevice, CUdevice_attribute};

use super::error::{CudaError, OnGpu};
use super::libraries::{call, choose_cufft, cufft, driver};
use super::timing::timed;
use crate::{Error, Result};

/// An address on the card.
pub(super) type Pointer = sys::CUdeviceptr;

const OLDEST_DRIVER: i32 = 12_000;
const THREADS_PER_BLOCK: usize = 256;

/// Enough blocks to keep a multiprocessor busy; kernels stride over the rest of their items.
const BLOCKS_PER_MULTIPROCESSOR: usize = 32;

/// Calls the driver or cuFFT with a context current, and names its card in the error.
macro_rules! call_in {
    ($context:expr, $library:ident::$name:ident $arguments:tt) => {
        $context.with_current(|| call!($library()?, $library::$name $arguments))
    };
}

/// Starts the driver. Returns its CUDA version, such as 12040, and the number of visible devices.
pub(super) fn start() -> Result<(i32, usize), CudaError> {
    let mut version = 0;
    let mut count = 0;
    // SAFETY: these only write to the locals.
    call!(driver()?, driver::cuInit(0))?;
    call!(driver()?, driver::cuDriverGetVersion(&mut version))?;
    call!(driver()?, driver::cuDeviceGetCount(&mut count))?;
    if count == 0 {
        return Err(CudaError::NoDevice);
    }
    if version < OLDEST_DRIVER {
        return Err(CudaError::Failed(format!(
            "the driver supports CUDA {}, and 12 or later is needed",
            version / 1000
        )));
    }
    let mut oldest_card = i32::MAX;
    for ordinal in 0..count as usize {
        oldest_card = oldest_card.min(capability(device(ordinal)?)?);
    }
    choose_cufft(version / 1000, oldest_card)?;
    Ok((version, count as usize))
}

fn device(ordinal: usize) -> Result<CUdevice, CudaError> {
    let mut device = 0;
    // SAFETY: this only writes to the local.
    call!(driver()?, driver::cuDeviceGet(&mut device, ordinal as c_int)).map(|()| device)
}

pub(super) fn uuid(ordinal: usize) -> Result<[u8; 16], CudaError> {
    let device = device(ordinal)?;
    let mut uuid = sys::CUuuid { bytes: [0; 16] };
    // SAFETY: this only writes to the local.
    call!(driver()?, driver::cuDeviceGetUuid_v2(&mut uuid, device))?;
    Ok(bytemuck::cast(uuid.bytes))
}

fn attribute(device: CUdevice, which: CUdevice_attribute) -> Result<c_int, CudaError> {
    let mut value = 0;
    // SAFETY: this only writes to the local.
    call!(driver()?, driver::cuDeviceGetAttribute(&mut value, which, device)).map(|()| value)
}

fn capability(device: CUdevice) -> Result<i32, CudaError> {
    let major = attribute(device, CUdevice_attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR)?;
    Ok(10 * major + attribute(device, CUdevice_attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)?)
}

/// A device's primary context.
pub(super) struct Context {
    device: CUdevice,
    ordinal: usize,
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
    pub(super) fn new(ordinal: usize) -> Result<Arc<Self>, CudaError> {
        let device = device(ordinal)?;
        let capability = capability(device)?;
        let multiprocessors =
            attribute(device, CUdevice_attribute::CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)? as usize;
        let mut handle = null_mut();
        let mut name = [0_u8; 256];
        // SAFETY: these only write to the locals, and the name keeps its last zero.
        call!(driver()?, driver::cuDeviceGetName(name.as_mut_ptr().cast(), 255, device))?;
        call!(driver()?, driver::cuDevicePrimaryCtxRetain(&mut handle, device))?;
        let name = CStr::from_bytes_until_nul(&name).unwrap_or_default().to_string_lossy().into();
        Ok(Arc::new(Self { device, ordinal, handle, name, capability, multiprocessors }))
    }

    pub(super) fn failure(&self, error: CudaError) -> Error {
        Error::Failed(OnGpu { ordinal: self.ordinal, error }.into())
    }

    fn with_current(&self, work: impl FnOnce() -> Result<(), CudaError>) -> Result<()> {
        // SAFETY: the context is retained until this is dropped.
        let bound = driver().and_then(|library| call!(library, driver::cuCtxSetCurrent(self.handle)));
        bound.and_then(|()| work()).map_err(|error| self.failure(error))
    }

    /// Free and total bytes.
    pub(super) fn memory(&self) -> Result<[usize; 2]> {
        let mut free = 0;
        let mut total = 0;
        // SAFETY: this only writes to the locals.
        call_in!(self, driver::cuMemGetInfo_v2(&mut free, &mut total)).map(|()| [free, total])
    }

    /// The threads of a launch over so many items.
    pub(super) fn threads(&self, items: usize) -> usize {
        THREADS_PER_BLOCK
            * items.div_ceil(THREADS_PER_BLOCK).min(BLOCKS_PER_MULTIPROCESSOR * self.multiprocessors)
    }

    /// Lets copies from another card go straight to this one, where the two are linked.
    pub(super) fn reach(&self, other: &Self) -> Result<()> {
        let mut is_linked = 0;
        if self.device != other.device {
            // SAFETY: this only writes to the local.
            call_in!(self, driver::cuDeviceCanAccessPeer(&mut is_linked, self.device, other.device))?;
        }
        if is_linked != 0 {
            // SAFETY: both contexts are live. It is refused if it was done before, or for too many cards, and then
            // the copies still arrive.
            let _ = call_in!(self, driver::cuCtxEnablePeerAccess(other.handle, 0));
        }
        Ok(())
    }

    /// Waits for all queued work.
    pub(super) fn finish(&self) -> Result<()> {
        // SAFETY: it has no arguments.
        call_in!(self, driver::cuCtxSynchronize())
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: every handle of this context holds it, so none is left.
        let _ = driver().map(|library| call!(library, driver::cuDevicePrimaryCtxRelease_v2(self.device)));
    }
}

/// Declares a handle that is released once queued work can no longer use it.
macro_rules! handles {
    ($($(#[$doc:meta])* $name:ident($raw:ty), $library:ident::$release:ident;)*) => {$(
        $(#[$doc])*
        pub(super) struct $name {
            pub(super) context: Arc<Context>,
            raw: $raw,
        }

        // SAFETY: as for `Context`.
        unsafe impl Send for $name {}

        impl Drop for $name {
            fn drop(&mut self) {
                // SAFETY: the handle is ours alone, and the card is idle or has failed.
                let _ = self.context.finish();
                let _ = call_in!(self.context, $library::$release(self.raw));
            }
        }
    )*};
}

handles! {
    /// Memory on the card.
    Buffer(Pointer), driver::cuMemFree_v2;
    PinnedMemory(*mut c_void), driver::cuMemFreeHost;
    Stream(sys::CUstream), driver::cuStreamDestroy_v2;
    Event(sys::CUevent), driver::cuEventDestroy_v2;
    Module(sys::CUmodule), driver::cuModuleUnload;
    PlanHandle(cufftHandle), cufft::cufftDestroy;
}

impl Buffer {
    pub(super) fn new(context: &Arc<Context>, bytes: usize) -> Result<Self> {
        let mut raw = 0;
        // SAFETY: this only writes to the local.
        call_in!(context, driver::cuMemAlloc_v2(&mut raw, bytes))
            .map(|()| Self { context: Arc::clone(context), raw })
    }

    /// A buffer that holds `values` by the time this returns.
    pub(super) fn holding<T: bytemuck::Pod>(stream: &Stream, values: &[T]) -> Result<Self> {
        let bytes = size_of_val(values);
        let buffer = Self::new(&stream.context, bytes)?;
        // SAFETY: the sizes agree, and the copy ends before `values` can.
        call_in!(
            stream.context,
            driver::cuMemcpyHtoDAsync_v2(buffer.raw, values.as_ptr().cast(), bytes, stream.raw)
        )?;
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
        // SAFETY: the call only writes to the local, and the zeros fill exactly what it allocated.
        // No flags, because write-combined memory is slow to read back.
        call_in!(context, driver::cuMemHostAlloc(&mut raw, len * size_of::<f32>(), 0))?;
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
        let flags = sys::CUevent_flags::CU_EVENT_DISABLE_TIMING as u32;
        // SAFETY: this only writes to the local.
        call_in!(context, driver::cuEventCreate(&mut raw, flags))?;
        Ok(Self { context: Arc::clone(context), raw })
    }

    /// Blocks until the stream has reached the place where this was last recorded.
    pub(super) fn wait(&self) -> Result<()> {
        // SAFETY: the handle is live.
        call_in!(self.context, driver::cuEventSynchronize(self.raw))
    }
}

// SAFETY: a loaded module is only looked into, which the driver allows from any thread.
unsafe impl Sync for Module {}

impl Module {
    /// `image` is a cubin, or PTX that ends in a zero.
    pub(super) fn new(context: &Arc<Context>, image: &[u8]) -> Result<Self> {
        let mut raw = null_mut();
        // SAFETY: the image is what NVRTC made.
        call_in!(context, driver::cuModuleLoadData(&mut raw, image.as_ptr().cast()))
            .map(|()| Self { context: Arc::clone(context), raw })
    }
}

/// A batch of FFTs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Transform {
    /// Down the columns of a row-major matrix.
    Columns { len: usize, columns: usize },
    /// Of rows that follow one another.
    Rows { len: usize, count: usize },
    /// Of row-major grids that follow one another.
    Grids { height: usize, width: usize, count: usize },
}

/// An in-place, single-precision cuFFT plan with no work area of its own.
pub(super) struct Plan {
    handle: PlanHandle,
    points: usize,
}

impl Plan {
    /// The plan, and the bytes of work area that it needs.
    pub(super) fn new(stream: &Stream, transform: Transform) -> Result<(Self, usize)> {
        let (sides, stride, distance, batch) = match transform {
            Transform::Columns { len, columns } => (vec![len], columns, 1, columns),
            Transform::Rows { len, count } => (vec![len], 1, len, count),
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
        let kind = cufftType::CUFFT_C2C;
        // SAFETY: `sides` has `rank` entries and outlives the calls, which write only to the locals.
        call_in!(stream.context, cufft::cufftCreate(&mut raw))?;
        let handle = PlanHandle { context: Arc::clone(&stream.context), raw };
        call_in!(stream.context, cufft::cufftSetAutoAllocation(raw, 0))?;
        call_in!(
            stream.context,
            cufft::cufftMakePlanMany64(
                raw, rank, sides, sides, stride, distance, sides, stride, distance, kind, batch, &mut work
            )
        )?;
        call_in!(stream.context, cufft::cufftSetStream(raw, stream.raw.cast()))?;
        Ok((Self { handle, points: transform.points() }, work))
    }

    /// Queues the unscaled transform, with `exp(+…)` if `inverse`.
    ///
    /// # Safety
    /// `data` holds the batch and `work` the work area, until the stream has passed this.
    pub(super) unsafe fn run(&self, data: Pointer, work: Pointer, inverse: bool) -> Result<()> {
        let sign = if inverse { 1 } else { -1 };
        let PlanHandle { context, raw } = &self.handle;
        call_in!(context, cufft::cufftSetWorkArea(*raw, work as _))?;
        let queue = || call_in!(context, cufft::cufftExecC2C(*raw, data as _, data as _, sign));
        timed("cuFFT", self.points, || context.finish(), queue)
    }
}

impl Stream {
    pub(super) fn new(context: &Arc<Context>) -> Result<Self> {
        let mut raw = null_mut();
        let flags = sys::CUstream_flags::CU_STREAM_NON_BLOCKING as u32;
        // SAFETY: this only writes to the local.
        call_in!(context, driver::cuStreamCreate(&mut raw, flags))?;
        Ok(Self { context: Arc::clone(context), raw })
    }

    pub(super) fn record(&self, event: &Event) -> Result<()> {
        // SAFETY: both handles are live.
        call_in!(self.context, driver::cuEventRecord(event.raw, self.raw))
    }

    /// Holds later work back until the event's last recorded place is reached.
    pub(super) fn wait_for(&self, event: &Event) -> Result<()> {
        // SAFETY: both handles are live.
        call_in!(self.context, driver::cuStreamWaitEvent(self.raw, event.raw, 0))
    }

    /// # Safety
    /// `to` has room for `len` numbers, and `from` is left alone until the stream has passed this.
    pub(super) unsafe fn upload(&self, from: &Pinned, to: Pointer, len: usize) -> Result<()> {
        assert!(len <= from.len);
        let bytes = len * size_of::<f32>();
        call_in!(self.context, driver::cuMemcpyHtoDAsync_v2(to, from.memory.raw, bytes, self.raw))
    }

    /// # Safety
    /// `from` holds `len` numbers, and `to` is left alone until the stream has passed this.
    pub(super) unsafe fn download(&self, from: Pointer, to: &mut Pinned, len: usize) -> Result<()> {
        assert!(len <= to.len);
        let bytes = len * size_of::<f32>();
        call_in!(self.context, driver::cuMemcpyDtoHAsync_v2(to.memory.raw, from, bytes, self.raw))
    }

    /// # Safety
    /// `from` holds `bytes` on the card of `source`, and `to` has room for them on this one.
    pub(super) unsafe fn fetch(
        &self,
        source: &Context,
        from: Pointer,
        to: Pointer,
        bytes: usize,
    ) -> Result<()> {
        let target = &self.context;
        call_in!(target, driver::cuMemcpyPeerAsync(to, target.handle, from, source.handle, bytes, self.raw))
    }

    /// The same for so many `rows` of so many bytes, which start these `pitches` of bytes apart on each side.
    ///
    /// # Safety
    /// As for [`Self::fetch`], with each row.
    pub(super) unsafe fn fetch_rows(
        &self,
        source: &Context,
        [from, to]: [Pointer; 2],
        [rows, bytes]: [usize; 2],
        pitches: [usize; 2],
    ) -> Result<()> {
        let copy = sys::CUDA_MEMCPY3D_PEER {
            srcXInBytes: 0,
            srcY: 0,
            srcZ: 0,
            srcLOD: 0,
            srcMemoryType: sys::CUmemorytype::CU_MEMORYTYPE_DEVICE,
            srcHost: std::ptr::null(),
            srcDevice: from,
            srcArray: null_mut(),
            srcContext: source.handle,
            srcPitch: pitches[0],
            srcHeight: rows,
            dstXInBytes: 0,
            dstY: 0,
            dstZ: 0,
            dstLOD: 0,
            dstMemoryType: sys::CUmemorytype::CU_MEMORYTYPE_DEVICE,
            dstHost: null_mut(),
            dstDevice: to,
            dstArray: null_mut(),
            dstContext: self.context.handle,
            dstPitch: pitches[1],
            dstHeight: rows,
            WidthInBytes: bytes,
            Height: rows,
            Depth: 1,
        };
        call_in!(self.context, driver::cuMemcpy3DPeerAsync(&copy, self.raw))
    }

    /// # Safety
    /// `at` has room for `bytes`.
    pub(super) unsafe fn zero(&self, at: Pointer, bytes: usize) -> Result<()> {
        call_in!(self.context, driver::cuMemsetD8Async(at, 0, bytes, self.raw))
    }

    /// # Safety
    /// `arguments` are the kernel's parameters after `items`, and its pointers cover what it touches.
    /// An argument of several words is a struct.
    pub(super) unsafe fn launch(
        &self,
        module: &Module,
        kernel: &str,
        items: usize,
        mut arguments: Vec<Vec<u64>>,
    ) -> Result<()> {
        let mut function = null_mut();
        let name = CString::new(kernel).unwrap_or_default();
        arguments.insert(0, vec![items as u64]);
        let mut addresses: Vec<_> = arguments.iter_mut().map(|words| words.as_mut_ptr().cast()).collect();
        let parameters = addresses.as_mut_ptr();
        let threads = THREADS_PER_BLOCK as u32;
        let blocks = self.context.threads(items) as u32 / threads;
        call_in!(self.context, driver::cuModuleGetFunction(&mut function, module.raw, name.as_ptr()))?;
        let queue = || {
            call_in!(
                self.context,
                driver::cuLaunchKernel(
                    function,
                    blocks,
                    1,
                    1,
                    threads,
                    1,
                    1,
                    0,
                    self.raw,
                    parameters,
                    null_mut()
                )
            )
        };
        timed(kernel, items, || self.context.finish(), queue)
    }
}
