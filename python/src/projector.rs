//! `L` and `L*` of one geometry, on plans that are made once.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use lamino_compute_worker::{self as compute, Block, Cause, Views, Worker};
use lamino_fourier::{Geometry, GeometryError, Shape, bytes};
use lamino_job::settings::{Number, Pad};
use lamino_job::{Error, FrameSource, Result};
use ndarray::{Array2, ArrayView2, ArrayViewMut3, Axis, s};
use pyo3::prelude::*;

use crate::call::{Link, call};
use crate::frames::CallerFrames;
use crate::machine::{admit, start_worker};
use crate::request::Request;

type Plans<'a> = compute::Projector<'a>;

self_cell::self_cell!(
    struct PlannedWorker {
        owner: Worker,
        #[covariant]
        dependent: Plans,
    }
);

struct Operators {
    worker: PlannedWorker,
    /// As the caller sees it.
    geometry: Geometry,
    /// The rows above and the columns left of the caller's detector on the padded one.
    margin: [usize; 2],
}

impl Operators {
    fn new(link: &Link, request: &lamino::Request, geometry: Geometry) -> Result<Self> {
        let machine = &request.settings.machine;
        let margin = if request.pad == Pad::Auto { geometry.clearance() } else { [0, 0] };
        let padded = geometry.padded(geometry.shape(), margin[0], margin[1])?;
        let work = format!("projecting {} voxels", geometry.shape());
        admit(&work, working_bytes(&padded), machine.memory_limit, "use a smaller volume or fewer views")?;
        let worker = start_worker(link, machine)?;
        let worker = PlannedWorker::new(worker, |worker| Plans::new(worker, &padded));
        Ok(Self { worker, geometry, margin })
    }

    fn forward(&self, link: &Link) -> Result<()> {
        let volume = self.read_volume(link)?;
        let views = self.worker.borrow_dependent().project(volume.view())?;
        let [_, rows, columns] = self.geometry.views_dim();
        let [top, left] = self.margin;
        for (index, view) in views.view().outer_iter().enumerate() {
            link.write(index, view.slice(s![top..top + rows, left..left + columns]).to_owned())?;
        }
        Ok(())
    }

    fn adjoint(&self, link: &Link) -> Result<()> {
        let frames = CallerFrames::new(link, 0, self.geometry.views_dim());
        let mut views = PaddedViews { frames, margin: self.margin };
        let volume = self.worker.borrow_dependent().back_project(&mut views, |_, _| {})?;
        let write = |(z, slice): (usize, ArrayView2<f32>)| link.write(z, slice.to_owned());
        volume.view().axis_iter(Axis(1)).enumerate().try_for_each(write)
    }

    fn read_volume(&self, link: &Link) -> Result<Block> {
        let shape = self.geometry.shape();
        let mut slices = CallerFrames::new(link, 0, [shape.z, shape.y, shape.x]);
        let mut volume = Block::zeros("volume", self.geometry.volume_dim())?;
        for (z, mut slice) in volume.view_mut().axis_iter_mut(Axis(1)).enumerate() {
            slice.assign(&finite_frame(&mut slices, z, "voxel")?);
        }
        Ok(volume)
    }
}

/// The arrays of one projection, and the caller's result.
fn working_bytes(geometry: &Geometry) -> f64 {
    let [volume, views] = [geometry.volume_dim(), geometry.views_dim()].map(bytes);
    volume + views + volume.max(views) + bytes(geometry.planes_dim()) + bytes(geometry.samples_dim())
}

/// One value that is not finite would spread through every transform.
fn finite_frame(frames: &mut CallerFrames, index: usize, element: &str) -> Result<Array2<f32>> {
    let [_, rows, columns] = frames.dim();
    let values = frames.frame(index).map_err(Error::Input)?;
    if let Some(at) = values.iter().position(|value| !value.is_finite()) {
        let place = (index, at / columns, at % columns);
        return Err(Error::Input(format!("{element} {place:?} is {}; all must be finite", values[at])));
    }
    Ok(Array2::from_shape_vec((rows, columns), values).expect("a frame has the shape of its stack"))
}

/// The caller's views, with zeros around them.
struct PaddedViews {
    frames: CallerFrames,
    margin: [usize; 2],
}

impl Views for PaddedViews {
    fn read(&mut self, views: Range<usize>, mut out: ArrayViewMut3<f32>) -> std::result::Result<(), Cause> {
        let [_, rows, columns] = self.frames.dim();
        let [top, left] = self.margin;
        out.fill(0.0);
        for (index, mut out) in views.zip(out.outer_iter_mut()) {
            let view = finite_frame(&mut self.frames, index, "pixel")?;
            out.slice_mut(s![top..top + rows, left..left + columns]).assign(&view);
        }
        Ok(())
    }
}

/// Each operator reads the listener's only stack, and hands it the frames of the result.
#[pyclass(frozen, module = "lamino._native")]
pub(crate) struct Projector {
    operators: Arc<Mutex<Operators>>,
    threads: Option<usize>,
}

#[pymethods]
impl Projector {
    #[new]
    fn new(
        listener: &Bound<PyAny>,
        request: &Request,
        shape: [usize; 3],
        detector: [usize; 2],
        degrees: Vec<f64>,
    ) -> PyResult<Self> {
        let request = request.0.clone();
        let threads = request.settings.machine.threads;
        let operators = call(listener, threads, move |link| {
            let [z, y, x] = shape;
            let [rows, columns] = detector;
            let tilt = request.settings.lamino_angle.given().expect("project takes only a number");
            let axis = match request.settings.rotation_axis {
                Some(Number::Given(axis)) if axis != -1.0 => axis,
                _ => (columns / 2) as f64,
            };
            match Geometry::new(Shape::new(z, y, x), rows, columns, &degrees, tilt, axis) {
                Err(error @ GeometryError::Volume(_)) => Err(Error::Input(error.to_string())),
                geometry => Operators::new(&link, &request, geometry?),
            }
        })?;
        Ok(Self { operators: Arc::new(Mutex::new(operators)), threads })
    }

    fn forward(&self, listener: &Bound<PyAny>) -> PyResult<()> {
        self.apply(listener, Operators::forward)
    }

    fn adjoint(&self, listener: &Bound<PyAny>) -> PyResult<()> {
        self.apply(listener, Operators::adjoint)
    }
}

impl Projector {
    /// Calls take turns, because they share the worker's buffers.
    fn apply(&self, listener: &Bound<PyAny>, operator: fn(&Operators, &Link) -> Result<()>) -> PyResult<()> {
        let operators = Arc::clone(&self.operators);
        call(listener, self.threads, move |link| {
            operator(&operators.lock().unwrap_or_else(PoisonError::into_inner), &link)
        })
    }
}
