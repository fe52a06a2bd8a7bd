use std::fmt::Debug;
use std::ops::{AddAssign, Range};
use std::sync::Arc;
use std::time::Duration;

use lamino_compute_worker::{
    Access, Alone, Block, Cause, Chunk, Communicator, Compute, Counts, Cpu, Cuda, CudaError, Device, Error,
    Flow, Gpu, Grain, Memo, Normal, Part, Parts, Pipeline, Projector, Result, Review, Site, Slab, Stage,
    Step, Store, Sweep, Toward, Usage, Use, Variable, Views, Worker, sweep, sweep_where,
};
use lamino_fourier::{Convolution, Dim, F2d, Fu1d, Fu2d, Geometry, Isa, Scratch};
use ndarray::{ArrayView3, ArrayViewMut3};

fn functions<'a>() {
    let _: fn(&'static str, Dim) -> Result<Block> = Block::zeros;
    let _: fn(&mut Block, Dim, usize) = Block::recut;
    let _: fn(&mut Block) -> &mut [u8] = Block::pages;
    let _: fn(&Block) -> Dim = Block::dim;
    let _: fn(&Block) -> &[f32] = Block::values;
    let _: fn(&mut Block) -> &mut [f32] = Block::values_mut;
    let _: fn(&Block) -> ArrayView3<'_, f32> = Block::view;
    let _: fn(&mut Block) -> ArrayViewMut3<'_, f32> = Block::view_mut;
    let _: fn(Isa) -> Cpu = Cpu::new;
    let _: fn(&Cpu) -> Isa = Cpu::isa;
    let _: fn() -> std::result::Result<usize, CudaError> = Gpu::count;
    let _: fn(Range<usize>) -> Vec<std::result::Result<Gpu, CudaError>> = Gpu::open;
    let _: fn(&Gpu) -> &str = Gpu::name;
    let _: fn(&Gpu) -> i32 = Gpu::capability;
    let _: fn(&Gpu) -> std::result::Result<[usize; 2], CudaError> = Gpu::memory;
    let _: fn(&Gpu) -> f32 = Gpu::difference;
    let _: fn(Vec<Gpu>) -> Cuda = Cuda::new;
    let _: fn(&'a Worker, &Geometry, Pipeline, &mut dyn Views) -> Result<Normal<'a>> = Normal::new;
    let _: fn(&Normal<'a>) -> Usage = Normal::usage;
    let _: fn(&mut Normal<'a>, &Variable, &Variable) -> Result<()> = Normal::apply;
    let _: fn(&mut Normal<'a>, &Variable, &Variable) -> Result<()> = Normal::estimate;
    let _: fn(&mut Normal<'a>, &Variable, &Variable) -> Result<f64> = Normal::gradient;
    let _: fn(&mut Normal<'a>, &Variable, &Variable) -> Result<f64> = Normal::gradient_at_zero;
    let _: fn(&mut Normal<'a>) = Normal::forget_data;
    let _: fn(&'a Worker, &Geometry) -> Projector<'a> = Projector::new;
    let _: fn(&Projector<'a>, ArrayView3<f32>) -> Result<Block> = Projector::project;
    let _: fn(&Geometry) -> usize = Projector::batch;
    let _: fn() -> usize = Projector::batch_of_lags;
    let _: fn(Part<'a>) -> &'a Variable<'a> = Part::variable;
    let _: fn(Part<'a>) -> Part<'a> = Part::ahead;
    let _: for<'b> fn(&'b Slab<'a>) -> ArrayView3<'b, f32> = Slab::view;
    let _: for<'b> fn(&'b mut Slab<'a>) -> ArrayViewMut3<'b, f32> = Slab::view_mut;
    let _: fn(Dim, usize) -> usize = Variable::rows_per_slab;
    let _: fn(&Variable<'a>) -> Dim = Variable::dim;
    let _: for<'b> fn(&'b Variable<'a>, Access) -> Part<'b> = Variable::to;
    let _: fn(&Variable<'a>, ArrayView3<f32>) -> Result<()> = Variable::assign;
    let _: fn(&Variable<'a>, f32, Part) -> Result<()> = Variable::assign_scaled;
    let _: fn(&Variable<'a>) -> Result<Block> = Variable::to_block;
    let _: fn(Cpu) -> Worker = Worker::new;
    let _: fn(Worker, Arc<dyn Communicator>) -> Worker = Worker::with_communicator;
    let _: fn(Worker, Vec<u32>) -> Worker = Worker::with_weights;
    let _: fn(Worker, Arc<dyn Memo>) -> Worker = Worker::with_memo;
    let _: fn(Worker, Arc<dyn Store>) -> Worker = Worker::with_store;
    let _: fn(Worker, usize) -> Worker = Worker::with_scan_passes;
    let _: fn(&Worker, usize) -> Result<usize> = Worker::most;
    let _: fn(&Worker) -> &dyn Store = Worker::store;
    let _: fn(&Worker) -> &Cpu = Worker::cpu;
    let _: fn(&Worker) -> &dyn Communicator = Worker::communicator;
    let _: fn(&Worker) -> &dyn Device = Worker::device;
    let _: fn(&Worker) -> Option<&dyn Memo> = Worker::memo;
    let _: fn(&Worker, usize) -> Range<usize> = Worker::share;
    let _: fn(&Worker, usize) -> Vec<Range<usize>> = Worker::shares;
    let _: fn(&Worker) -> Result<f64> = Worker::speed;
    let _: fn(&Worker, &'static str, Dim, usize) -> Result<Block> = Worker::allocate;
    let _: for<'b> fn(&'b Worker, &'static str, Dim) -> Result<Variable<'b>> = Worker::variable;
    let _: fn(&Worker) = Worker::release;
}

fn types<'a>() {
    let _ = |value: Toward| match value {
        Toward::Previous | Toward::Next => {}
    };
    let _ = [CudaError::NoDriver, CudaError::NoDevice, CudaError::OutOfMemory];
    let _: fn(&'static str) -> CudaError = CudaError::NoLibrary;
    let _: fn(String) -> CudaError = CudaError::Failed;
    let _ = [Parts::Real, Parts::Split, Parts::Interleaved];
    let _: fn(&'a Fu1d) -> Stage<'a> = Stage::Fu1d;
    let _: fn(&'a Fu1d) -> Stage<'a> = Stage::Fu1dAdjoint;
    let _: fn(&'a Fu2d) -> Stage<'a> = Stage::Fu2d;
    let _: fn(&'a Fu2d) -> Stage<'a> = Stage::Fu2dAdjoint;
    let _: fn(&'a F2d) -> Stage<'a> = Stage::F2d;
    let _: fn(&'a F2d) -> Stage<'a> = Stage::F2dAdjoint;
    let _: fn(&'a Convolution) -> Stage<'a> = Stage::Convolve;
    fields!(Chunk<'a> {
        first: usize,
        input: Option<ArrayView3<'a, f32>>,
        operand: Option<ArrayView3<'a, f32>>,
        output: ArrayViewMut3<'a, f32>,
    });
    literal!(Error::Memory { name: &'static str, bytes: usize, source: std::io::Error });
    let _: fn(lamino_fourier::GeometryError) -> Error = Error::Geometry;
    let _: fn(Cause) -> Error = Error::Scan;
    let _: fn(Cause) -> Error = Error::Unusable;
    let _: fn(usize) -> Error = Error::Stopped;
    let _: fn(Cause) -> Error = Error::Failed;
    literal!(Counts { computed: u64, cache_hits: u64, store_hits: u64 });
    let _ = [Grain::Planes, Grain::Stages];
    fields!(Site<'a> { geometry: &'a Geometry, name: &'a str, parts: Parts, piecewise: bool });
    literal!(Review { drift: f64, rose: bool });
    fields!(Usage { applications: usize, time: Duration, chunks: Counts, kernels_fetched: usize });
    let _ = [Pipeline::Plain, Pipeline::Cancelled, Pipeline::Convolution];
    let _ = |value: Access| match value {
        Access::Read | Access::Write | Access::Update | Access::Consume => {}
    };
    literal!(Use { variable: usize, access: Access, ahead: bool });
    literal!(Sweep { name: &'static str, uses: Vec<Use>, slabs: Vec<usize> });
    fields!(Slab<'a> { values: &'a mut [f32], after: Option<&'a [f32]> });
    let _ = |value: Flow| match value {
        Flow::Read | Flow::Write | Flow::Update => {}
    };
    let _: fn(Cause) -> Box<dyn std::error::Error + Send + Sync> = |cause| cause;
    let _: fn(Result<u8>) -> std::result::Result<u8, Error> = |result| result;
    let _: fn(Box<Compute<'a>>) -> Box<dyn FnMut(&mut [Chunk]) -> Result<()> + 'a> = |compute| compute;
    let _: fn(Box<Step<'a>>) -> Box<dyn FnMut(usize, &mut [Block]) -> Result<()> + 'a> = |step| step;
}

fn traits() {
    implements!(Toward: Clone, Copy, Debug, PartialEq, Eq);
    implements!(Cpu: Clone);
    implements!(CudaError: Clone, Debug, std::error::Error);
    implements!(Parts: Clone, Copy, Debug, PartialEq, Eq);
    implements!(Stage: Clone, Copy);
    implements!(Error: Debug, std::error::Error);
    implements!(Counts: Clone, Copy, Debug, Default, PartialEq, Eq);
    implements!(Grain: Clone, Copy, Debug, PartialEq, Eq);
    implements!(Site: Clone, Copy);
    implements!(Review: Clone, Copy, Debug);
    implements!(Usage: Clone, Copy, Debug, Default);
    implements!(Pipeline: Clone, Copy, Debug, Default, PartialEq, Eq);
    implements!(Access: Clone, Copy, Debug, PartialEq, Eq);
    implements!(Use: Clone, Copy, Debug, PartialEq, Eq);
    implements!(Sweep: Clone, Debug, PartialEq, Eq);
    implements!(Part: Clone, Copy);
    implements!(Flow: Clone, Copy, Debug, PartialEq, Eq);
    implements!(Counts: AddAssign);
    implements!(Error: From<lamino_fourier::GeometryError>);
    implements!(Alone: Communicator);
    implements!(Cpu: Device);
    implements!(Cuda: Device);
    implements!(ArrayView3<f32>: Views);
    let _: Alone = Alone;
    shared_between_threads!(Block, CudaError, Error, Normal, Projector, Variable, Worker);
    implements!(Gpu: Send);
}

fn map<T: Send, R: Send>(cpu: &Cpu, items: Vec<T>, work: impl Fn(T, &mut Scratch) -> R + Sync) -> Vec<R> {
    cpu.map(items, work)
}

fn back_project(
    projector: &Projector,
    scan: &mut dyn Views,
    weigh: impl FnMut(usize, ArrayViewMut3<f32>),
) -> Result<Block> {
    projector.back_project(scan, weigh)
}

fn sweeps<const N: usize>(
    parts: [Part; N],
    wanted: impl Fn(Range<usize>) -> bool,
    first: impl FnMut(Range<usize>, [Slab; N]) -> Result<()>,
    second: impl FnMut(Range<usize>, [Slab; N]) -> Result<()>,
) -> [Result<()>; 2] {
    [sweep("all", parts, first), sweep_where("some", parts, wanted, second)]
}

fn with_device(worker: Worker, device: impl Device + 'static) -> Worker {
    worker.with_device(device)
}

fn with_intermediate<T>(
    worker: &Worker,
    whole: Dim,
    work: impl FnOnce(ArrayViewMut3<f32>) -> Result<T>,
) -> Result<T> {
    worker.with_intermediate(whole, work)
}

fn across<T>(
    worker: &Worker,
    slab: ArrayViewMut3<f32>,
    extent: usize,
    flow: Flow,
    work: impl FnOnce(usize, ArrayViewMut3<f32>) -> Result<T>,
) -> Result<T> {
    worker.across(slab, extent, flow, work)
}

fn provided_methods(communicator: &dyn Communicator, device: &dyn Device, store: &dyn Store) {
    let _: u64 = communicator.exchanges();
    let _: u64 = communicator.bytes_sent();
    let _: f64 = device.host_bytes();
    let () = store.start_iteration();
}

#[cfg(feature = "mpi")]
fn mpi() -> Result<()> {
    let session: lamino_compute_worker::MpiSession = lamino_compute_worker::MpiSession::start()?;
    let _: Arc<dyn Communicator> = Arc::new(session.communicator());
    session.abort(1_u8)
}

/// Implements each trait with only the methods that the release required. It has no values.
enum Outsider {}

impl Communicator for Outsider {
    fn rank(&self) -> usize {
        match *self {}
    }
    fn ranks(&self) -> usize {
        match *self {}
    }
    fn gather(&self, _: &str) -> Result<Vec<String>> {
        match *self {}
    }
    fn sum(&self, _: &mut [f64]) -> Result<()> {
        match *self {}
    }
    fn shift(&self, _: Toward, _: &[f32], _: &mut [f32]) -> Result<()> {
        match *self {}
    }
    fn all_to_all(&self, _: &[ArrayView3<f32>], _: &mut [ArrayViewMut3<f32>]) -> Result<()> {
        match *self {}
    }
}

impl Device for Outsider {
    fn name(&self) -> String {
        match *self {}
    }
    fn run(&self, _: Stage, _: &mut [Chunk]) -> Result<()> {
        match *self {}
    }
}

impl Memo for Outsider {
    fn grain(&self) -> Grain {
        match *self {}
    }
    fn serve(&self, _: Site, _: Vec<Chunk>, _: &mut Compute) -> Result<Counts> {
        match *self {}
    }
    fn review(&self, _: Review) {
        match *self {}
    }
    fn recall(&self, _: Site, _: usize, _: &mut [f32]) -> bool {
        match *self {}
    }
    fn remember(&self, _: Site, _: usize, _: &[f32]) {
        match *self {}
    }
}

impl Store for Outsider {
    fn slab_len(&self) -> usize {
        match *self {}
    }
    fn create(&self, _: &'static str, _: usize, _: usize) -> Result<usize> {
        match *self {}
    }
    fn remove(&self, _: usize) {
        match *self {}
    }
    fn sweep(&self, _: Sweep, _: &mut Step) -> Result<()> {
        match *self {}
    }
}

impl Views for Outsider {
    fn read(&mut self, _: Range<usize>, _: ArrayViewMut3<f32>) -> std::result::Result<(), Cause> {
        match *self {}
    }
}
