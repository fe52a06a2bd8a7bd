//! How long a reconstruction will take, from a miniature of it on this machine.

use std::path::Path;
use std::time::Instant;

use lamino_compute_worker::{Result, Views};
use lamino_fourier::{Geometry, Shape, bytes};
use ndarray::Array3;

use crate::offload::{Choice, Paging, Policy};

/// The most voxels, and the most pixels in all views, that a miniature has.
const MINIATURE: f64 = 4e6;

/// An estimate, good to about a factor of two. It leaves out the files and the network.
#[derive(Clone, Debug)]
pub struct Forecast {
    pub seconds: f64,
    /// The iterations that this assumes.
    pub iterations: usize,
    /// What would be offloaded.
    pub choice: Option<Choice>,
}

/// Where and how variables would be offloaded.
pub(crate) struct ScratchDisk<'a> {
    pub(crate) folder: &'a Path,
    pub(crate) policy: Policy,
    pub(crate) paging: Paging,
}

/// A small job for the Fourier projector.
pub(crate) struct Miniature {
    pub(crate) geometry: Geometry,
    pub(crate) scan: Array3<f32>,
    /// How much more work a rank of the true job has.
    pub(crate) scale: f64,
}

impl Miniature {
    pub(crate) fn new(solved: &Geometry, ranks: usize) -> Result<Self> {
        let geometry = shrunk(solved)?;
        let work = |geometry: &Geometry| voxels(geometry) * (voxels(geometry) + 1.0).ln();
        let rows = solved.shape().y;
        let share = rows.div_ceil(ranks) as f64 / rows as f64;
        Ok(Self {
            scan: Array3::from_shape_fn(geometry.views_dim(), |(view, row, column)| {
                ((view + row * column) % 7) as f32
            }),
            scale: share * work(solved) / work(&geometry),
            geometry,
        })
    }

    /// For a method without iterations, which is this `work`.
    pub(crate) fn forecast<T>(
        &self,
        work: impl FnOnce(&Geometry, &mut dyn Views) -> Result<T>,
    ) -> Result<Forecast> {
        let started = Instant::now();
        work(&self.geometry, &mut self.scan.view())?;
        Ok(Forecast { seconds: self.scale * started.elapsed().as_secs_f64(), iterations: 0, choice: None })
    }
}

pub(crate) fn voxels(geometry: &Geometry) -> f64 {
    bytes(geometry.volume_dim()) / size_of::<f32>() as f64
}

/// The same proportions, in sizes that the FFT likes.
fn shrunk(geometry: &Geometry) -> Result<Geometry> {
    let largest = voxels(geometry).max(bytes(geometry.views_dim()) / size_of::<f32>() as f64);
    let factor = (MINIATURE / largest).cbrt();
    let scaled = |side: usize| {
        if factor < 1.0 { ((side as f64 * factor) as usize / 16 * 16).max(side.min(16)) } else { side }
    };
    let Shape { z, y, x } = geometry.shape();
    let [views, rows, columns] = geometry.views_dim().map(scaled);
    let angles: Vec<_> = (0..views).map(|view| 360.0 * view as f64 / views as f64).collect();
    let shape = Shape::new(scaled(z), scaled(y), scaled(x));
    Ok(Geometry::new(shape, rows, columns, &angles, geometry.tilt().to_degrees(), (columns / 2) as f64)?)
}
