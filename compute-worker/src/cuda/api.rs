//! Owned handles over the CUDA driver and cuFFT.
//!
//! Every handle keeps its context alive, and every call first makes that context current. Queued work
//! is the one thing that types cannot track, so the calls that queue it are `unsafe`.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_int, c_uint, c_void};
use std::ptr::null_mut;
use std::sync::Arc;

use super::error::CudaError;
pub(super) use super::libraries::Pointer;
use super::libraries::{Cufft, Driver, Handle};

type Result<T> = std::result::Result<T, CudaError>;

const OLDEST_DRIVER: i32 = 12_000;
const THREADS_PER_BLOCK: usize = 256;

/// Enough blocks to keep a multiprocessor busy; kernels stride over the rest of their items.
const BLOCKS_PER_MULTIPROCESSOR: usize = 32;

// From cuda.h and cufft.h.
const MULTIPROCESSOR_COUNT: c_int = 16;
const COMPUTE_CAPABILITY_MAJOR: c_int = 75;
const COMPUTE_CAPABILITY_MINOR: c_int = 76;
const EVENT_DISABLE_TIMING: c_uint = 2;
const STREAM_NON_BLOCKING: c_uint = 1;
const CUFFT_C2C: c_int = 0x29;

/// Calls the driver or cuFFT, naming the function in the error. The caller says why it is sound.
macro_rules! call {
    ($library:ident::$name:ident($($argument:expr),*)) => {
        $library::get().and_then(|library| match library.$name {
            Some(function) => library.check(stringify!($name), unsafe { function($($argument),*) }),
            None => Err(CudaError::Failed(concat!("the CUDA libraries have no ", stringify!($name)).into())),
        })
    };
}

/// Starts the driver. Returns its major CUDA version and the number of visible devices.
pub(super) fn start() -> Result<(i32, usize)> {
    let mut version = 0;
    let mut count = 0;
    // SAFETY: these only write to the locals.
    call!(Driver::cuInit(0))?;
    call!(Driver::cuDriverGetVersion(&mut version))?;
    call!(Driver::cuDeviceGetCount(&mut count))?;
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
    Cufft::choose(version / 1000, oldest_card)?;
    Ok((version / 1000, count as usize))
}

fn device(ordinal: usize) -> Result<c_int> {
    let mut device = 0;
    // SAFETY: this only writes to the local.
    call!(Driver::cuDeviceGet(&mut device, ordinal as c_int)).map(|()| device)
}

fn attribute(device: c_int, which: c_int) -> Result<c_int> {
    let mut value = 0;
    // SAFETY: this only writes to the local.
    call!(Driver::cuDeviceGetAttribute(&mut value, which, device)).map(|()| value)
}

fn capability(device: c_int) -> Result<i32> {
    Ok(10 * attribute(device, COMPUTE_CAPABILITY_MAJOR)? + attribute(device, COMPUTE_CAPABILITY_MINOR)?)
}

/// A device's primary context.
pub(super) struct Context {
    device: c_int,
    handle: Handle,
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
        let device = device(ordinal)?;
        let capability = capability(device)?;
        let multiprocessors = attribute(device, MULTIPROCESSOR_COUNT)? as usize;
        let mut handle = null_mut();
        let mut name = [0_u8; 256];
        // SAFETY: these only write to the locals, and the name keeps its last zero.
        call!(Driver::cuDeviceGetName(name.as_mut_ptr().cast(), 255, device))?;
        call!(Driver::cuDevicePrimaryCtxRetain(&mut handle, device))?;
        let name = CStr::from_bytes_until_nul(&name).unwrap_or_default().to_string_lossy().into();
        Ok(Arc::new(Self { device, handle, name, capability, multiprocessors }))
    }

    fn bind(&self) -> Result<()> {
        // SAFETY: the context is retained until this is dropped.
        call!(Driver::cuCtxSetCurrent(self.handle))
    }

    /// Free and total bytes.
    pub(super) fn memory(&self) -> Result<[usize; 2]> {
        let mut free = 0;
        let mut total = 0;
        self.bind()?;
        // SAFETY: this only writes to the locals.
        call!(Driver::cuMemGetInfo_v2(&mut free, &mut total)).map(|()| [free, total])
    }

    /// The threads of a launch over so many items.
    pub(super) fn threads(&self, items: usize) -> usize {
        THREADS_PER_BLOCK
            * items.div_ceil(THREADS_PER_BLOCK).min(BLOCKS_PER_MULTIPROCESSOR * self.multiprocessors)
    }

    /// Lets copies from another card go straight to this one, where the two are linked.
    pub(super) fn reach(&self, other: &Self) -> Result<()> {
        let mut is_linked = 0;
        self.bind()?;
        if self.device != other.device {
            // SAFETY: this only writes to the local.
            call!(Driver::cuDeviceCanAccessPeer(&mut is_linked, self.device, other.device))?;
        }
        if is_linked != 0 {
            // SAFETY: both contexts are live. It is refused if it was done before, or for too many cards, and then
            // the copies still arrive.
            let _ = call!(Driver::cuCtxEnablePeerAccess(other.handle, 0));
        }
        Ok(())
    }

    /// Waits for all queued work.
    pub(super) fn finish(&self) -> Result<()> {
        self.bind()?;
        // SAFETY: it has no arguments.
        call!(Driver::cuCtxSynchronize())
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: every handle of this context holds it, so none is left.
        let _ = call!(Driver::cuDevicePrimaryCtxRelease_v2(self.device));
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
    Buffer(Pointer), Driver::cuMemFree_v2;
    PinnedMemory(*mut c_void), Driver::cuMemFreeHost;
    Stream(Handle), Driver::cuStreamDestroy_v2;
    Event(Handle), Driver::cuEventDestroy_v2;
    Module(Handle), Driver::cuModuleUnload;
    /// An in-place, single-precision cuFFT plan with no work area of its own.
    Plan(c_int), Cufft::cufftDestroy;
}

impl Buffer {
    pub(super) fn new(context: &Arc<Context>, bytes: usize) -> Result<Self> {
        let mut raw = 0;
        context.bind()?;
        // SAFETY: this only writes to the local.
        call!(Driver::cuMemAlloc_v2(&mut raw, bytes)).map(|()| Self { context: Arc::clone(context), raw })
    }

    /// A buffer that holds `values` by the time this returns.
    pub(super) fn holding<T: bytemuck::Pod>(stream: &Stream, values: &[T]) -> Result<Self> {
        let buffer = Self::new(&stream.context, size_of_val(values))?;
        // SAFETY: the sizes agree, and the copy ends before `values` can.
        call!(Driver::cuMemcpyHtoDAsync_v2(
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
        call!(Driver::cuMemHostAlloc(&mut raw, len * size_of::<f32>(), 0))?;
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
        call!(Driver::cuEventCreate(&mut raw, EVENT_DISABLE_TIMING))?;
        Ok(Self { context: Arc::clone(context), raw })
    }

    /// Blocks until the stream has reached the place where this was last recorded.
    pub(super) fn wait(&self) -> Result<()> {
        self.context.bind()?;
        // SAFETY: the handle is live.
        call!(Driver::cuEventSynchronize(self.raw))
    }
}

// SAFETY: a loaded module is only looked into, which the driver allows from any thread.
unsafe impl Sync for Module {}

impl Module {
    /// `image` is a cubin, or PTX that ends in a zero.
    pub(super) fn new(context: &Arc<Context>, image: &[u8]) -> Result<Self> {
        let mut raw = null_mut();
        context.bind()?;
        // SAFETY: the image is what NVRTC made.
        call!(Driver::cuModuleLoadData(&mut raw, image.as_ptr().cast()))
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
        stream.context.bind()?;
        // SAFETY: `sides` has `rank` entries and outlives the calls, which write only to the locals.
        call!(Cufft::cufftCreate(&mut raw))?;
        let plan = Self { context: Arc::clone(&stream.context), raw };
        call!(Cufft::cufftSetAutoAllocation(raw, 0))?;
        call!(Cufft::cufftMakePlanMany64(
            raw, rank, sides, sides, stride, distance, sides, stride, distance, CUFFT_C2C, batch, &mut work
        ))?;
        call!(Cufft::cufftSetStream(raw, stream.raw))?;
        Ok((plan, work))
    }

    /// Queues the unscaled transform, with `exp(+…)` if `inverse`.
    ///
    /// # Safety
    /// `data` holds the batch and `work` the work area, until the stream has passed this.
    pub(super) unsafe fn run(&self, data: Pointer, work: Pointer, inverse: bool) -> Result<()> {
        self.context.bind()?;
        call!(Cufft::cufftSetWorkArea(self.raw, work as _))?;
        call!(Cufft::cufftExecC2C(self.raw, data as _, data as _, if inverse { 1 } else { -1 }))
    }
}

impl Stream {
    pub(super) fn new(context: &Arc<Context>) -> Result<Self> {
        let mut raw = null_mut();
        context.bind()?;
        // SAFETY: this only writes to the local.
        call!(Driver::cuStreamCreate(&mut raw, STREAM_NON_BLOCKING))?;
        Ok(Self { context: Arc::clone(context), raw })
    }

    pub(super) fn record(&self, event: &Event) -> Result<()> {
        self.context.bind()?;
        // SAFETY: both handles are live.
        call!(Driver::cuEventRecord(event.raw, self.raw))
    }

    /// Holds later work back until the event's last recorded place is reached.
    pub(super) fn wait_for(&self, event: &Event) -> Result<()> {
        self.context.bind()?;
        // SAFETY: both handles are live.
        call!(Driver::cuStreamWaitEvent(self.raw, event.raw, 0))
    }

    /// # Safety
    /// `to` has room for `len` numbers, and `from` is left alone until the stream has passed this.
    pub(super) unsafe fn upload(&self, from: &Pinned, to: Pointer, len: usize) -> Result<()> {
        assert!(len <= from.len);
        self.context.bind()?;
        call!(Driver::cuMemcpyHtoDAsync_v2(to, from.memory.raw, len * size_of::<f32>(), self.raw))
    }

    /// # Safety
    /// `from` holds `len` numbers, and `to` is left alone until the stream has passed this.
    pub(super) unsafe fn download(&self, from: Pointer, to: &mut Pinned, len: usize) -> Result<()> {
        assert!(len <= to.len);
        self.context.bind()?;
        call!(Driver::cuMemcpyDtoHAsync_v2(to.memory.raw, from, len * size_of::<f32>(), self.raw))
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
        self.context.bind()?;
        call!(Driver::cuMemcpyPeerAsync(to, self.context.handle, from, source.handle, bytes, self.raw))
    }

    /// # Safety
    /// `at` has room for `bytes`.
    pub(super) unsafe fn zero(&self, at: Pointer, bytes: usize) -> Result<()> {
        self.context.bind()?;
        call!(Driver::cuMemsetD8Async(at, 0, bytes, self.raw))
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
        // SAFETY: the caller vouches for the arguments.
        unsafe { self.launch_with(module, kernel, items, arguments.iter().map(|&word| vec![word]).collect()) }
    }

    /// # Safety
    /// As for [`Self::launch`]. An argument of several words is a struct.
    pub(super) unsafe fn launch_with(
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
        let blocks = (self.context.threads(items) / THREADS_PER_BLOCK) as u32;
        self.context.bind()?;
        call!(Driver::cuModuleGetFunction(&mut function, module.raw, name.as_ptr()))?;
        call!(Driver::cuLaunchKernel(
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
