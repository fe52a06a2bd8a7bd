//! `Fu2D* Fu2D` as one zero-padded FFT convolution per plane.

use std::f64::consts::PI;

use fearless_simd::prelude::*;
use ndarray::{Array3, ArrayView2, ArrayView3, ArrayViewMut2, ArrayViewMut3, Axis};

use crate::dispatch;
use crate::fft::Fft;
use crate::fu1d::Fu1d;
use crate::fu2d::Fu2d;
use crate::geometry::{Dim, Geometry};
use crate::lanes::{Lanes, WIDEST, rows, rows_mut, width};
use crate::packed_kernel::{self, PackedLine};
use crate::scratch::{Scratch, Vectors};
use crate::tables::{self, Extents, Form, Tables};
use crate::tiled_plane::TiledPlane;
use crate::vector::{load, store};

/// Applies `L*L` between its own [`Fu1d`] and that transform's adjoint.
///
/// A kernel is made in two steps: [`Self::lags`] of a detector plane, then [`Self::kernel`]. For a
/// [thin](Self::is_thin) volume, [`Self::mix`] between them folds the detector's planes into fewer.
pub struct Convolution {
    id: u64,
    geometry: Geometry,
    down: Fft,
    across: Fft,
}

impl Convolution {
    /// Plans the convolution. The kernels are the caller's to store.
    pub fn new(geometry: &Geometry) -> Self {
        let shape = geometry.shape();
        Self {
            id: tables::fresh_id(),
            geometry: geometry.clone(),
            down: Fft::fastest(2 * shape.y),
            across: Fft::fastest(2 * shape.x),
        }
    }

    /// Whether the volume has fewer slices than the detector has planes. `L*L` is Toeplitz along z
    /// too, so one plane per slice is then enough.
    pub fn is_thin(&self) -> bool {
        self.geometry.shape().z < self.geometry.planes()
    }

    /// The transform along z whose planes this convolves.
    pub fn along_z(&self) -> Fu1d {
        let slices = self.geometry.shape().z;
        match self.is_thin() {
            true => Fu1d::with_step(slices, slices, 1.0 / (2 * slices - 1) as f64),
            false => Fu1d::new(&self.geometry),
        }
    }

    /// Extents of the kernels: plane, then the real spectrum in the order that the FFTs visit it.
    pub fn kernels_dim(&self) -> Dim {
        let planes = self.geometry.planes().min(self.geometry.shape().z);
        [planes, self.down.len().div_ceil(WIDEST), self.across.len() * WIDEST]
    }

    /// Extents of the kernels after [`Self::pack`].
    pub fn packed_dim(&self) -> Dim {
        let [planes, blocks, len] = self.kernels_dim();
        let [blocks, len] = packed_kernel::extents([blocks, len]);
        [planes, blocks, len]
    }

    /// Stores a kernel in about half the room, in a form that [`Self::apply`] also takes.
    pub fn pack(&self, kernel: ArrayView2<f32>, packed: ArrayViewMut2<f32>) {
        assert_eq!((kernel.shape(), packed.shape()), (&self.kernels_dim()[1..], &self.packed_dim()[1..]));
        packed_kernel::pack(kernel, packed);
    }

    /// Names the order of a kernel's numbers. Kernels with the same geometry and name are interchangeable.
    pub fn layout(&self) -> String {
        format!("{:?} {:?} {WIDEST}", self.down.radices(), self.across.radices())
    }

    /// Extents of one plane's lags: x lags from 0 up and from `-nx` up, y lags from 0 up, and x as in a plane.
    /// The other half plane is their conjugate.
    pub fn lags_dim(&self) -> Dim {
        [2, self.geometry.shape().y, 2 * self.geometry.shape().x]
    }

    /// Computes the lags of one of the detector's planes.
    pub fn lags(&self, fu2d: &Fu2d, plane: usize, mut lags: ArrayViewMut3<f32>, scratch: &mut Scratch) {
        assert_eq!(lags.shape(), self.lags_dim());
        for (side, out) in lags.outer_iter_mut().enumerate() {
            fu2d.lags(plane, self.shift_of_lags(side), out, scratch);
        }
        // The row of zero y lag is its own mirror image, and `kernel` adds the mirror image.
        lags.index_axis_mut(Axis(1), 0).mapv_inplace(|lag| 0.5 * lag);
    }

    /// What takes a plane's (Y, X) to the lags of one side.
    pub fn shift_of_lags(&self, side: usize) -> [f64; 2] {
        let ny = self.geometry.shape().y;
        let nx = self.geometry.shape().x;
        [-((ny - 1 - ny / 2) as f64), (nx / 2) as f64 - (side * nx) as f64]
    }

    /// Adds the shares that the detector planes from `from` on have in plane `to` of a thin volume.
    pub fn mix(&self, from: usize, lags: &[Array3<f32>], to: usize, sum: &mut [f32], scratch: &Scratch) {
        let len = self.lags_dim().iter().product();
        let shares: Vec<_> = (from..from + lags.len()).map(|from| self.shares(from, to)).collect();
        let lags: Vec<_> =
            lags.iter().map(|lags| &lags.as_slice().expect("lags are contiguous")[..len]).collect();
        let nx = self.geometry.shape().x;
        dispatch!(scratch.isa, simd => {
            for (index, sum) in sum[..len].chunks_exact_mut(nx).enumerate() {
                add_lines(simd, lags.iter().zip(&shares).map(|(lags, shares)| (&lags[index * nx..][..nx], shares[index % 2])), sum);
            }
        });
    }

    /// The shares that the real and the imaginary lags of a detector plane have in a plane of a thin volume.
    pub fn shares(&self, from: usize, to: usize) -> [f32; 2] {
        let period = (2 * self.geometry.shape().z - 1) as f64;
        let dirichlet = |frequency: f64| match PI * (from as f64 * self.geometry.plane_step() - frequency) {
            angle if angle.abs() < 1e-12 => 1.0,
            angle => (period * angle).sin() / (period * angle.sin()),
        };
        // The plane at the negative frequency is the conjugate of this one, and is folded into it.
        let direct = dirichlet(to as f64 / period);
        let mirror = if to == 0 { 0.0 } else { dirichlet(-(to as f64) / period) };
        [(direct + mirror) as f32, (direct - mirror) as f32]
    }

    /// Turns one plane's lags into its kernel.
    pub fn kernel(&self, lags: ArrayView3<f32>, mut kernel: ArrayViewMut2<f32>, scratch: &mut Scratch) {
        assert_eq!((lags.shape(), kernel.shape()), (&self.lags_dim()[..], &self.kernels_dim()[1..]));
        kernel.fill(0.0);
        let mut kernel = rows_mut(kernel);
        for (side, lags) in lags.outer_iter().enumerate() {
            let lags = rows(lags);
            dispatch!(scratch.isa, simd => self.add_spectrum(simd, side, &lags, &mut kernel, &mut scratch.vectors));
        }
    }

    /// Convolves some planes in place, each with its own kernel.
    pub fn apply(&self, kernels: ArrayView3<f32>, mut planes: ArrayViewMut3<f32>, scratch: &mut Scratch) {
        let [y, _, x] = self.geometry.planes_dim();
        assert_eq!(planes.shape(), [y, kernels.shape()[0], x]);
        assert!([self.kernels_dim(), self.packed_dim()].iter().any(|dim| dim[1..] == kernels.shape()[1..]));
        for (kernel, plane) in kernels.outer_iter().zip(planes.axis_iter_mut(Axis(1))) {
            let mut plane = rows_mut(plane);
            dispatch!(scratch.isa, simd => self.convolve(simd, kernel, &mut plane, &mut scratch.vectors));
        }
    }

    #[inline(always)]
    fn add_spectrum<S: Simd>(
        &self,
        simd: S,
        side: usize,
        lags: &[&[f32]],
        kernel: &mut [&mut [f32]],
        vectors: &mut Vectors,
    ) {
        let nx = self.geometry.shape().x;
        let height = self.down.len();
        let len = self.across.len();
        let (mut tiled, line) = TiledPlane::new(simd, vectors, height, nx, len);
        tiled.transform_columns(&self.down, lags);
        let scale = (2.0 / (height * len) as f64) as f32;
        for first in (0..height).step_by(width::<S>()) {
            tiled.read_rows(first, line);
            if side == 1 {
                line.copy_within(..nx, len - nx);
                line[..len - nx].fill(Lanes::zero(simd));
            }
            self.across.forward(simd, &mut line[..len], if side == 1 { len } else { nx });
            let used = width::<S>().min(height - first);
            for (block, value) in kernel[first / WIDEST].chunks_exact_mut(WIDEST).zip(&*line) {
                let block = &mut block[first % WIDEST..][..width::<S>()];
                value.re.mul_add(scale, S::f32s::from_slice(simd, block)).store_slice(block);
                block[used..].fill(0.0);
            }
        }
    }

    #[inline(always)]
    fn convolve<S: Simd>(
        &self,
        simd: S,
        kernel: ArrayView2<f32>,
        plane: &mut [&mut [f32]],
        vectors: &mut Vectors,
    ) {
        let nx = self.geometry.shape().x;
        let height = self.down.len();
        let len = self.across.len();
        let (mut tiled, line) = TiledPlane::new(simd, vectors, height, nx, len);
        let is_packed = kernel.ncols() != len * WIDEST;
        let kernel = rows(kernel);
        tiled.transform_columns(&self.down, plane);
        for first in (0..height).step_by(width::<S>()) {
            tiled.read_rows(first, line);
            if is_packed {
                let spectrum = PackedLine::new(&kernel, first);
                self.across.convolve(
                    simd,
                    &mut line[..len],
                    [nx, nx],
                    #[inline(always)]
                    |at, value: Lanes<S>| value.scale(spectrum.at(simd, at)),
                );
            } else {
                let spectrum = &kernel[first / WIDEST][first % WIDEST..];
                self.across.convolve(
                    simd,
                    &mut line[..len],
                    [nx, nx],
                    #[inline(always)]
                    |at, value: Lanes<S>| {
                        value.scale(S::f32s::from_slice(simd, &spectrum[at * WIDEST..][..width::<S>()]))
                    },
                );
            }
            tiled.write_rows(first, line);
        }
        for (x, tile) in tiled.tiles() {
            self.down.inverse(simd, &mut tile[..height], plane.len());
            for (value, row) in tile.iter().zip(plane.iter_mut()) {
                value.store_split(row, x);
            }
        }
    }
}

/// Adds lines, each times its share, to `sum`. Several vectors at once keep the processor's adders busy.
#[inline(always)]
fn add_lines<'a, S: Simd>(simd: S, lines: impl Iterator<Item = (&'a [f32], f32)> + Clone, sum: &mut [f32]) {
    const VECTORS: usize = 8;
    let lanes = width::<S>();
    let whole = sum.len() / (VECTORS * lanes) * VECTORS * lanes;
    for (first, sum) in (0..).step_by(VECTORS * lanes).zip(sum.chunks_exact_mut(VECTORS * lanes)) {
        let mut totals = [S::f32s::splat(simd, 0.0); VECTORS];
        for (i, total) in totals.iter_mut().enumerate() {
            *total = load(simd, sum, i * lanes);
        }
        for (line, share) in lines.clone() {
            let line = &line[first..][..VECTORS * lanes];
            for (i, total) in totals.iter_mut().enumerate() {
                *total = load(simd, line, i * lanes).mul_add(share, *total);
            }
        }
        for (i, total) in totals.into_iter().enumerate() {
            store::<S>(total, sum, i * lanes);
        }
    }
    for at in (whole..sum.len()).step_by(lanes) {
        let mut total = load(simd, sum, at);
        for (line, share) in lines.clone() {
            total = load(simd, line, at).mul_add(share, total);
        }
        store::<S>(total, sum, at);
    }
}

impl Tables for Convolution {
    fn id(&self) -> u64 {
        self.id
    }

    fn tables(&self) -> Form {
        let shape = self.geometry.shape();
        let grid = [self.down.len(), self.across.len()];
        let down = (0..grid[0] as isize)
            .map(|k| self.down.position(k))
            .map(|at| at / WIDEST * grid[1] * WIDEST + at % WIDEST);
        let across = (0..grid[1] as isize).map(|k| self.across.position(k) * WIDEST);
        Form::Convolution {
            placement: tables::GridPlacement::padded([shape.y, shape.x], grid),
            order: down.chain(across).map(|at| at as u64).collect(),
        }
    }

    fn accepts(&self, _: usize, input: Extents, operand: Option<Extents>, output: Extents) -> bool {
        let [y, _, x] = self.geometry.planes_dim();
        let [_, blocks, block] = self.kernels_dim();
        (input, operand, output) == ((y, x), Some((blocks, block)), (y, x))
    }
}
