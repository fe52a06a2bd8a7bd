//! The 3-D cosine transform, in which the preconditioner is diagonal.

mod line;

use std::f64::consts::PI;
use std::ops::Range;

use fearless_simd::prelude::*;
use ndarray::{ArrayView3, ArrayViewMut3};

use crate::dispatch;
use crate::geometry::{Dim, Shape};
use crate::isa::Isa;
use crate::lanes::{Lanes, rows, rows_mut, width};
use crate::scratch::{Scratch, Vectors};
use crate::tiled_plane::TiledPlane;
use crate::vector::prefetch;
use line::LineTransform;

/// Cosine transforms of a volume: along z and x on y slabs, then along y on ranges of the x frequency.
///
/// Awkward sides are extended with zeros, which keeps a filter symmetric and positive.
pub struct Cosine {
    z: LineTransform,
    y: LineTransform,
    x: LineTransform,
    z_weight: f32,
    /// From this z frequency on, sines take the place of cosines along y and x.
    first_sine: usize,
}

/// The eigenvalues of an operator for one range of x frequencies, to 8 bits, which is plenty for a
/// preconditioner. It serves only the instruction set that made it.
pub struct Spectrum {
    /// Per vector pair and y frequency, the top halves of two `f32` in each word.
    packed: Vec<u32>,
    /// The eigenvalues of the Laplacian are `across + sign · along`. Only `along` depends on the y frequency.
    along: Vec<f32>,
    across: Vec<f32>,
    signs: Vec<f32>,
}

impl Spectrum {
    /// The Laplacian's term at each y frequency. It is subtracted for sines.
    pub fn along(&self) -> &[f32] {
        &self.along
    }

    /// The Laplacian's other term, indexed (x frequency, z frequency).
    pub fn across(&self) -> &[f32] {
        &self.across
    }

    /// The top halves of the eigenvalues at one y frequency, indexed like [`Self::across`].
    pub fn eigenvalues(&self, isa: Isa, y: usize) -> impl Iterator<Item = u16> {
        let lanes = isa.lanes();
        let pairs = self.packed.chunks(self.along.len() * lanes).flat_map(move |words| {
            let words = words[y * lanes..][..lanes].iter();
            words.clone().map(|word| (word >> 16) as u16).chain(words.map(|&word| word as u16))
        });
        pairs.take(self.across.len())
    }
}

impl Cosine {
    /// The orthonormal DCT-II.
    pub fn new(shape: Shape) -> Self {
        Self::of_lines(shape, LineTransform::orthonormal)
    }

    /// The sum of `h[lag] cos(ω lag)` over lags from 0 up, at the frequencies of [`Self::new`].
    /// It has no inverse, and ends in [`Self::spectrum`].
    pub fn of_lags(shape: Shape) -> Self {
        Self::of_lines(shape, LineTransform::of_lags)
    }

    fn of_lines(shape: Shape, line: fn(usize) -> LineTransform) -> Self {
        Self { z: line(shape.z), y: line(shape.y), x: line(shape.x), z_weight: 1.0, first_sine: usize::MAX }
    }

    /// Makes the Laplacian of its spectra that of differences which are weighted along z.
    pub fn with_z_weight(self, z_weight: f32) -> Self {
        Self { z_weight, ..self }
    }

    /// From this z frequency on, uses sines along y and x, and a Laplacian with zeros beyond those borders.
    /// The y and x frequencies then run from the highest down. Lags give their true diagonal along z.
    pub fn with_sines_from(self, first_sine: usize) -> Self {
        Self { first_sine, z: self.z.for_diagonal(), ..self }
    }

    /// The frequencies of a side, which may be a few more than its voxels.
    pub fn extended(side: usize) -> usize {
        LineTransform::orthonormal(side).outputs()
    }

    /// For a side of so many voxels, the factor `f` of each coefficient `f V[k] + f* V[-k]`.
    pub fn factors(side: usize) -> Vec<[f32; 2]> {
        LineTransform::orthonormal(side).factors()
    }

    /// The first z frequency with sines along y and x, or the number of z frequencies.
    pub fn first_sine(&self) -> usize {
        self.first_sine.min(self.z.outputs())
    }

    /// Extents of the coefficients between the steps: y, x frequency, z frequency.
    pub fn dim(&self) -> Dim {
        [self.y.inputs(), self.x.outputs(), self.z.outputs()]
    }

    /// Transforms a y slab along z and x.
    pub fn forward(
        &self,
        volume: ArrayView3<f32>,
        mut coefficients: ArrayViewMut3<f32>,
        scratch: &mut Scratch,
    ) {
        self.check(volume.shape(), coefficients.shape());
        for (from, to) in volume.outer_iter().zip(coefficients.outer_iter_mut()) {
            let from = rows(from);
            let mut to = rows_mut(to);
            dispatch!(scratch.isa, simd => self.analyse(simd, &from, &mut to, &mut scratch.vectors));
        }
    }

    /// The transpose of [`Self::forward`].
    pub fn inverse(
        &self,
        coefficients: ArrayView3<f32>,
        mut volume: ArrayViewMut3<f32>,
        scratch: &mut Scratch,
    ) {
        self.check(volume.shape(), coefficients.shape());
        for (from, to) in coefficients.outer_iter().zip(volume.outer_iter_mut()) {
            let from = rows(from);
            let mut to = rows_mut(to);
            dispatch!(scratch.isa, simd => self.synthesise(simd, &from, &mut to, &mut scratch.vectors));
        }
    }

    /// Finishes the transform along y for the x frequencies from `first`, raising values to `floor`.
    pub fn spectrum(
        &self,
        first: usize,
        coefficients: ArrayView3<f32>,
        floor: f32,
        scratch: &mut Scratch,
    ) -> Spectrum {
        let flat: Vec<_> = coefficients.outer_iter().map(|row| row.to_slice().expect(FLAT)).collect();
        let signs = self.signs(coefficients.shape()[1]);
        let packed =
            dispatch!(scratch.isa, simd => self.pack(simd, &flat, &signs, floor, &mut scratch.vectors));
        self.with_laplacian(first..first + coefficients.shape()[1], packed)
    }

    /// The spectrum with given eigenvalues, for a range of x frequencies. `fill` gets a y frequency, and its
    /// eigenvalues indexed (x frequency, z frequency).
    pub fn spectrum_of(&self, range: Range<usize>, isa: Isa, fill: impl Fn(usize, &mut [f32])) -> Spectrum {
        let lanes = isa.lanes();
        let len = range.len() * self.z.outputs();
        // Lanes past the end are divided too, so they must not be zero.
        let mut values = vec![1.0; len.next_multiple_of(2 * lanes)];
        let mut packed = vec![0; values.len() / 2 * self.y.outputs()];
        for k in 0..self.y.outputs() {
            fill(k, &mut values[..len]);
            for (pair, words) in values.chunks(2 * lanes).zip(packed.chunks_mut(self.y.outputs() * lanes)) {
                let (re, im) = pair.split_at(lanes);
                for (word, (re, im)) in words[k * lanes..].iter_mut().zip(re.iter().zip(im)) {
                    *word = (re.to_bits() & 0xffff_0000) | (im.to_bits() >> 16);
                }
            }
        }
        self.with_laplacian(range, packed)
    }

    fn with_laplacian(&self, range: Range<usize>, packed: Vec<u32>) -> Spectrum {
        let laplacian = |line: &LineTransform, k: usize| {
            (2.0 - 2.0 * (PI * k as f64 / line.outputs() as f64).cos()) as f32
        };
        let along_z: Vec<_> =
            (0..self.z.outputs()).map(|k| self.z_weight.powi(2) * laplacian(&self.z, k)).collect();
        let signs = self.signs(range.len());
        let along_x = range.map(|k| laplacian(&self.x, k));
        // A sine's eigenvalue is 4 less that of the cosine in its place, both along x and along y.
        let across =
            |x: f32| along_z.iter().zip(&signs).map(move |(z, sign)| 4.0 * (1.0 - sign) + sign * x + z);
        Spectrum {
            packed,
            along: (0..self.y.outputs()).map(|k| laplacian(&self.y, k)).collect(),
            across: along_x.flat_map(across).collect(),
            signs,
        }
    }

    /// For so many x frequencies and each z frequency: 1 for cosines and -1 for sines.
    fn signs(&self, count: usize) -> Vec<f32> {
        let line = (0..self.z.outputs()).map(|k| if k < self.first_sine { 1.0 } else { -1.0 });
        line.cycle().take(count * self.z.outputs()).collect()
    }

    /// The same for two vectors of z frequencies.
    #[inline(always)]
    fn signs_from<S: Simd>(&self, simd: S, first: usize) -> Lanes<S> {
        let sign = |k: usize| if k < self.first_sine { 1.0 } else { -1.0 };
        Lanes {
            re: S::f32s::from_fn(simd, |lane| sign(first + lane)),
            im: S::f32s::from_fn(simd, |lane| sign(first + width::<S>() + lane)),
        }
    }

    /// Transforms along y, divides by `spectrum + weights[0] · Laplacian + weights[1]`, and transforms back.
    /// Returns the inner product of input and output.
    pub fn divide(
        &self,
        spectrum: &Spectrum,
        weights: [f32; 2],
        mut coefficients: ArrayViewMut3<f32>,
        scratch: &mut Scratch,
    ) -> f64 {
        let mut flat: Vec<_> =
            coefficients.outer_iter_mut().map(|row| row.into_slice().expect(FLAT)).collect();
        assert_eq!((flat.len(), flat[0].len()), (self.y.inputs(), spectrum.across.len()));
        dispatch!(scratch.isa, simd => self.filter(simd, spectrum, weights, &mut flat, &mut scratch.vectors))
    }

    fn check(&self, volume: &[usize], coefficients: &[usize]) {
        assert_eq!(volume, [coefficients[0], self.z.inputs(), self.x.inputs()]);
        assert_eq!(coefficients[1..], self.dim()[1..]);
    }

    /// A plane whose vectors pair neighbouring groups of x, two lines for its rows, and work for the FFTs.
    #[inline(always)]
    fn workspace<'a, S: Simd>(
        &self,
        simd: S,
        vectors: &'a mut Vectors,
    ) -> (TiledPlane<'a, S>, [&'a mut [Lanes<S>]; 3]) {
        let lanes = width::<S>();
        let columns = self.x.inputs().next_multiple_of(2 * lanes) / 2;
        let height = self.z.outputs().next_multiple_of(2 * lanes);
        let (tiled, rest) =
            TiledPlane::new(simd, vectors, height, columns, 2 * columns + self.x.work().max(self.z.work()));
        let (upper, rest) = rest.split_at_mut(columns);
        let (lower, work) = rest.split_at_mut(columns);
        (tiled, [upper, lower, work])
    }

    #[inline(always)]
    fn analyse<S: Simd>(&self, simd: S, from: &[&[f32]], to: &mut [&mut [f32]], vectors: &mut Vectors) {
        let (mut tiled, [upper, lower, work]) = self.workspace(simd, vectors);
        let lanes = width::<S>();
        for (half, tile) in tiled.tiles() {
            tile[self.z.outputs()..].fill(Lanes::zero(simd));
            self.z.forward(
                simd,
                &mut work[..self.z.work()],
                Lanes::ones(simd),
                #[inline(always)]
                |z| Lanes::load_pair(simd, from[z], 2 * half),
                #[inline(always)]
                |k, value| tile[k] = value,
            );
        }
        for first in (0..self.z.outputs()).step_by(2 * lanes) {
            tiled.read_rows(first, upper);
            tiled.read_rows(first + lanes, lower);
            self.x.forward(
                simd,
                &mut work[..self.x.work()],
                self.signs_from(simd, first),
                #[inline(always)]
                |x| match paired(x, lanes) {
                    (at, false) => Lanes { re: upper[at].re, im: lower[at].re },
                    (at, true) => Lanes { re: upper[at].im, im: lower[at].im },
                },
                #[inline(always)]
                |k, value| value.store_pair(to[k], first),
            );
        }
    }

    #[inline(always)]
    fn synthesise<S: Simd>(&self, simd: S, from: &[&[f32]], to: &mut [&mut [f32]], vectors: &mut Vectors) {
        let (mut tiled, [upper, lower, work]) = self.workspace(simd, vectors);
        let lanes = width::<S>();
        // Columns past the edge share a transform with real ones, so they must not hold junk.
        upper.fill(Lanes::zero(simd));
        lower.fill(Lanes::zero(simd));
        for first in (0..self.z.outputs()).step_by(2 * lanes) {
            self.x.inverse(
                simd,
                &mut work[..self.x.work()],
                self.signs_from(simd, first),
                #[inline(always)]
                |k| {
                    prefetch(from[k], first + 2 * lanes + lanes);
                    Lanes::load_pair(simd, from[k], first)
                },
                #[inline(always)]
                |x, value| match paired(x, lanes) {
                    (at, false) => {
                        upper[at].re = value.re;
                        lower[at].re = value.im;
                    }
                    (at, true) => {
                        upper[at].im = value.re;
                        lower[at].im = value.im;
                    }
                },
            );
            tiled.write_rows(first, upper);
            tiled.write_rows(first + lanes, lower);
        }
        for (half, tile) in tiled.tiles() {
            self.z.inverse(
                simd,
                &mut work[..self.z.work()],
                Lanes::ones(simd),
                #[inline(always)]
                |k| tile[k],
                #[inline(always)]
                |z, value| value.store_pair(to[z], 2 * half),
            );
        }
    }

    #[inline(always)]
    fn pack<S: Simd>(
        &self,
        simd: S,
        flat: &[&[f32]],
        signs: &[f32],
        floor: f32,
        vectors: &mut Vectors,
    ) -> Vec<u32> {
        let [work, _] = vectors.take(simd, [self.y.work(), 0]);
        let starts = (0..flat[0].len()).step_by(2 * width::<S>());
        let mut packed = Vec::with_capacity(starts.len() * self.y.outputs() * width::<S>());
        for at in starts {
            let signs = Lanes::load_pair(simd, signs, at);
            self.y.forward(
                simd,
                work,
                signs,
                #[inline(always)]
                |y| Lanes::load_pair(simd, flat[y], at),
                #[inline(always)]
                |_, value| {
                    let re = value.re.max(floor).to_bits();
                    let im = value.im.max(floor).to_bits();
                    packed.extend_from_slice(((re & 0xffff_0000) | (im >> 16)).as_slice());
                },
            );
        }
        packed
    }

    #[inline(always)]
    fn filter<S: Simd>(
        &self,
        simd: S,
        spectrum: &Spectrum,
        [rho, damping]: [f32; 2],
        flat: &mut [&mut [f32]],
        vectors: &mut Vectors,
    ) -> f64 {
        let [work, quotients] = vectors.take(simd, [self.y.work(), self.y.outputs()]);
        let lanes = width::<S>();
        let mut product = 0.0;
        for (index, packed) in spectrum.packed.chunks_exact(self.y.outputs() * lanes).enumerate() {
            let at = index * 2 * lanes;
            let across =
                Lanes::load_pair(simd, &spectrum.across, at).scale_add(rho, Lanes::ones(simd).scale(damping));
            let signs = Lanes::load_pair(simd, &spectrum.signs, at);
            let mut sum = S::f32s::splat(simd, 0.0);
            self.y.forward(
                simd,
                work,
                signs,
                #[inline(always)]
                |y| Lanes::load_pair(simd, flat[y], at),
                #[inline(always)]
                |k, value| {
                    // The next vectors of this row arrive while the divider is busy.
                    prefetch(flat[k.min(flat.len() - 1)], at + 3 * lanes);
                    let words = S::u32s::from_slice(simd, &packed[k * lanes..][..lanes]);
                    let laplacian = signs.scale_add(rho * spectrum.along[k], across);
                    let re = value.re / (S::f32s::from_bits(words & 0xffff_0000) + laplacian.re);
                    let im = value.im / (S::f32s::from_bits(words << 16) + laplacian.im);
                    sum += re.mul_add(value.re, im * value.im);
                    quotients[k] = Lanes { re, im };
                },
            );
            product += f64::from(sum.reduce_sum());
            self.y.inverse(
                simd,
                work,
                signs,
                #[inline(always)]
                |k| quotients[k],
                #[inline(always)]
                |y, value| value.store_pair(flat[y], at),
            );
        }
        product
    }
}

const FLAT: &str = "the last two axes of the coefficients are contiguous";

/// Where column `x` lies in a line of paired groups, and whether in the imaginary part.
#[inline(always)]
fn paired(x: usize, lanes: usize) -> (usize, bool) {
    (x / (2 * lanes) * lanes + x % lanes, x / lanes % 2 == 1)
}
