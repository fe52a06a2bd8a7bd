//! The oversampled spectrum of one plane, and the FFTs to and from it.

use fearless_simd::prelude::*;

use crate::fft::Fft;
use crate::lanes::{Lanes, WIDEST, transposed, width};
use crate::scratch::Vectors;
use crate::tables;
use crate::tiled_plane::TiledPlane;
use crate::window::{OVERSAMPLING, WIDTH, Window};

/// One direction of the grid.
pub(super) struct Axis {
    fft: Fft,
    /// For each index of the plane, its place in the FFT and the factor that undoes the window.
    places: Vec<(usize, f32)>,
    /// The position in the spectrum of each grid cell. The cells run from below -½ to above +½, so
    /// that no window wraps.
    pub(super) cells: Vec<usize>,
}

impl Axis {
    fn new(coordinates: impl ExactSizeIterator<Item = isize>) -> Self {
        let fft = Fft::fastest(OVERSAMPLING * coordinates.len());
        let places = coordinates.map(|at| (fft.wrap(at), Window::FINE.correction(at, fft.len()))).collect();
        let lowest = -((fft.len() / 2 + WIDTH / 2) as isize);
        // A window is read as a whole vector, and rows are transposed a vector at a time.
        let count = (fft.len() + 1 + WIDEST / 2).next_multiple_of(WIDEST / 2);
        Self { cells: (lowest..).take(count).map(|k| fft.position(k)).collect(), places, fft }
    }

    /// Where the window for a frequency starts, in cells.
    pub(super) fn start(&self, frequency: f64) -> f64 {
        (frequency + 0.5) * self.fft.len() as f64 + 1.0
    }
}

/// Rows stay in the FFT's scrambled order; each holds its cells as interleaved complex numbers.
pub(super) struct Grid {
    pub(super) y: Axis,
    pub(super) x: Axis,
}

impl Grid {
    pub(super) fn new(ny: usize, nx: usize) -> Self {
        let centred = |n: usize| (0..n).map(move |i| i as isize - (n / 2) as isize);
        Self { y: Axis::new(centred(ny).rev()), x: Axis::new(centred(nx)) }
    }

    pub(super) fn placement(&self) -> tables::GridPlacement {
        tables::GridPlacement {
            grid: [self.y.fft.len(), self.x.fft.len()],
            places: [self.y.places.clone(), self.x.places.clone()],
        }
    }

    pub(super) fn pitch(&self) -> usize {
        2 * self.x.cells.len()
    }

    pub(super) fn len(&self) -> usize {
        self.y.fft.len().next_multiple_of(WIDEST) * self.pitch()
    }

    /// A tiled plane, the line that carries its rows, and a line for their spectra.
    #[inline(always)]
    fn workspace<'a, S: Simd>(
        &self,
        simd: S,
        vectors: &'a mut Vectors,
    ) -> (TiledPlane<'a, S>, [&'a mut [Lanes<S>]; 2]) {
        let nx = self.x.places.len();
        let padded = nx.next_multiple_of(WIDEST);
        let (tiled, lines) = TiledPlane::new(simd, vectors, self.y.fft.len(), nx, padded + self.x.fft.len());
        (tiled, lines.split_at_mut(padded).into())
    }

    /// Fills `grid` with the spectrum of `plane`.
    #[inline(always)]
    pub(super) fn analyse<S: Simd>(
        &self,
        simd: S,
        plane: &[&[f32]],
        grid: &mut [f32],
        vectors: &mut Vectors,
    ) {
        let (mut tiled, [columns, line]) = self.workspace(simd, vectors);
        let height = self.y.fft.len();
        let lanes = width::<S>();
        let pitch = self.pitch();
        for (x, tile) in tiled.tiles() {
            tile.fill(Lanes::zero(simd));
            for (row, &(place, factor)) in plane.iter().zip(&self.y.places) {
                tile[place] = Lanes::load_split(simd, row, x).scale(factor);
            }
            self.y.fft.forward(simd, &mut tile[..height], height);
        }
        for (first, rows) in (0..height).step_by(lanes).zip(grid.chunks_exact_mut(lanes * pitch)) {
            tiled.read_rows(first, columns);
            line.fill(Lanes::zero(simd));
            for (value, &(place, factor)) in columns.iter().zip(&self.x.places) {
                line[place] = value.scale(factor);
            }
            self.x.fft.forward(simd, line, self.x.fft.len());
            for (index, cells) in self.x.cells.chunks_exact(lanes / 2).enumerate() {
                let square = transposed(
                    simd,
                    #[inline(always)]
                    |i| if i % 2 == 0 { line[cells[i / 2]].re } else { line[cells[i / 2]].im },
                );
                for (row, vector) in square.iter().enumerate().take(lanes) {
                    vector.store_slice(&mut rows[row * pitch + index * lanes..][..lanes]);
                }
            }
        }
    }

    /// The adjoint of [`Self::analyse`].
    #[inline(always)]
    pub(super) fn synthesise<S: Simd>(
        &self,
        simd: S,
        grid: &[f32],
        plane: &mut [&mut [f32]],
        vectors: &mut Vectors,
    ) {
        let (mut tiled, [columns, line]) = self.workspace(simd, vectors);
        let height = self.y.fft.len();
        let lanes = width::<S>();
        let pitch = self.pitch();
        for (first, rows) in (0..height).step_by(lanes).zip(grid.chunks_exact(lanes * pitch)) {
            line.fill(Lanes::zero(simd));
            for (index, cells) in self.x.cells.chunks_exact(lanes / 2).enumerate() {
                let square = transposed(
                    simd,
                    #[inline(always)]
                    |row| S::f32s::from_slice(simd, &rows[row * pitch + index * lanes..][..lanes]),
                );
                for i in 0..lanes / 2 {
                    line[cells[i]] = line[cells[i]] + Lanes { re: square[2 * i], im: square[2 * i + 1] };
                }
            }
            self.x.fft.inverse(simd, line, self.x.fft.len());
            for (value, &(place, factor)) in columns.iter_mut().zip(&self.x.places) {
                *value = line[place].scale(factor);
            }
            tiled.write_rows(first, columns);
        }
        for (x, tile) in tiled.tiles() {
            self.y.fft.inverse(simd, &mut tile[..height], height);
            for (row, &(place, factor)) in plane.iter_mut().zip(&self.y.places) {
                tile[place].scale(factor).store_split(row, x);
            }
        }
    }
}
