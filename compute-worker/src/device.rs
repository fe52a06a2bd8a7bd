//! The seam behind which chunks are computed, and what a device with memory of its own can do besides.

use std::any::Any;
use std::sync::Arc;

use lamino_fourier::correction::Correction;
use lamino_fourier::direct::{DirectBackProjection, Patch};
use lamino_fourier::planes::PlaneBackProjection;
use lamino_fourier::{Geometry, Isa, Shape};
use ndarray::{Array3, ArrayViewMut3};

use crate::passes::{Edges, Passes};
use crate::rank::Rank;
use crate::stage::{Chunk, Stage};
use crate::store::Store;
use crate::{DeviceViews, Result, Variable, ViewBatch, Worker};

pub trait Device: Send + Sync {
    fn name(&self) -> String;

    /// The host memory that it needs for itself.
    fn host_bytes(&self) -> f64 {
        0.0
    }

    /// Whether its convolution takes kernels of 16 bits.
    fn takes_packed_kernels(&self) -> bool {
        false
    }

    /// Its means to keep variables in memory of its own, if it has any.
    fn accelerator(&self) -> Option<&dyn Accelerator> {
        None
    }

    /// Computes every chunk, in any order.
    fn run(&self, stage: Stage, chunks: &mut [Chunk]) -> Result<()>;
}

/// A device with memory of its own. Where that is too small it gives nothing, and the host keeps the variables.
pub trait Accelerator {
    /// The bytes that each of its parts had free at the start.
    fn rooms(&self) -> &[f64];

    /// Room for so many corrected views.
    fn start_views(&self, correction: &Correction, count: usize) -> Result<Option<Box<dyn DeviceViews>>>;

    /// Room for so many of this rank's volumes, with the kernels of `L*L`. The host takes `slab_len` numbers at once.
    fn for_exact_model(
        &self,
        rank: &Arc<Rank>,
        geometry: &Geometry,
        volumes: usize,
        slab_len: usize,
    ) -> Result<Option<Arc<dyn Resident>>>;

    /// Rooms for so many volumes of a tile, which can all work at once. There are no more than `most`.
    fn for_tiles(&self, shape: Shape, volumes: usize, most: usize) -> Result<Vec<Arc<dyn Resident>>>;

    fn start_back_projection(
        &self,
        projection: &PatchProjection,
    ) -> Result<Option<Box<dyn DeviceBackProjection>>>;

    /// Room for all planes, of which up to `depth` slices are made at once.
    fn start_planes(&self, plan: &PlaneBackProjection, depth: usize)
    -> Result<Option<Box<dyn DevicePlanes>>>;
}

/// Volumes of one shape on a device. Whatever is rare, such as a checkpoint, reaches them through sweeps, which copy.
pub trait Resident: Store + Any {
    fn passes(&self, edges: Edges) -> Box<dyn Passes + '_>;

    /// Fills `data` with `1 + sharpening · ∇*∇` of `fbp`, and the `added` volume on top. The other two are then junk.
    fn make_tile(
        &self,
        data_fbp_and_spare: [&Variable; 3],
        sharpening: f32,
        added: Option<&Interpolated>,
    ) -> Result<()>;
}

/// A filtered back-projection in real space, of a whole scan onto some patches.
pub struct PatchProjection<'a> {
    /// The filter, and the slices.
    pub plan: &'a DirectBackProjection,
    /// Whose rounding it follows.
    pub isa: Isa,
    /// Of the views, in radians.
    pub angles: &'a [f64],
    /// The part of the turn that each view stands for.
    pub arcs: &'a [f64],
    /// Each with its number of rows.
    pub patches: Vec<(Patch, usize)>,
}

pub trait DeviceBackProjection {
    /// Takes the scan's next views. After the last of them, `sums` holds the back-projection of each patch.
    fn add(&mut self, views: ViewBatch, sums: &mut [&mut [f32]]) -> Result<()>;
}

/// A filtered back-projection through planes.
pub trait DevicePlanes: Send {
    /// Takes the scan's next views. After the last of them it grids the planes.
    fn add(&mut self, views: ViewBatch) -> Result<()>;

    /// Fills voxels that are indexed (y, z, x), from this row and column of the region and from this Z up.
    fn make_slices(
        &mut self,
        corner: [usize; 2],
        first_slice: isize,
        voxels: ArrayViewMut3<f32>,
    ) -> Result<()>;

    /// The same for a variable that this device keeps for a worker. The host copies nothing.
    fn send_slices(
        &mut self,
        corner: [usize; 2],
        first_slice: isize,
        worker: &Worker,
        voxels: &Variable,
    ) -> Result<()>;
}

/// A volume that is interpolated linearly onto a tile. It has no more voxels than that.
pub struct Interpolated {
    pub values: Array3<f32>,
    /// For each axis, the places of the tile's voxels among its own.
    pub places: [Vec<f32>; 3],
}
