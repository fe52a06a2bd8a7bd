//! A 2-D array held as tall tiles, so that both its columns and its rows can be transformed in lanes.

use fearless_simd::Simd;

use crate::fft::Fft;
use crate::lanes::{Lanes, WIDEST, transposed, width};
use crate::scratch::Vectors;

/// Tile `t` holds columns `t * width..` in its lanes, with one vector per row.
pub(crate) struct TiledPlane<'a, S: Simd> {
    simd: S,
    tiles: &'a mut [Lanes<S>],
    height: usize,
}

impl<'a, S: Simd> TiledPlane<'a, S> {
    /// A tiled plane of junk, and a line of at least `line` points for its rows.
    #[inline(always)]
    pub(crate) fn new(
        simd: S,
        vectors: &'a mut Vectors,
        rows: usize,
        columns: usize,
        line: usize,
    ) -> (Self, &'a mut [Lanes<S>]) {
        // Tiles whose height is a power of two would all start in the same sets of the cache.
        let height = (rows.div_ceil(width::<S>()) | 1) * width::<S>();
        let tiles = columns.div_ceil(width::<S>());
        let [tiles, line] = vectors.take(simd, [height * tiles, line.max(columns.next_multiple_of(WIDEST))]);
        (Self { simd, tiles, height }, line)
    }

    /// Each tile, with its first column.
    #[inline(always)]
    pub(crate) fn tiles(&mut self) -> impl Iterator<Item = (usize, &mut [Lanes<S>])> {
        (0..).step_by(width::<S>()).zip(self.tiles.chunks_exact_mut(self.height))
    }

    /// Fills the tiled plane with the spectra of the zero-padded columns of a complex plane.
    #[inline(always)]
    pub(crate) fn transform_columns(&mut self, fft: &Fft, plane: &[impl AsRef<[f32]>]) {
        let simd = self.simd;
        for (x, tile) in self.tiles() {
            for (slot, row) in tile.iter_mut().zip(plane) {
                *slot = Lanes::load_split(simd, row.as_ref(), x);
            }
            fft.forward(simd, &mut tile[..fft.len()], plane.len());
        }
    }

    /// Copies the rows from `first` into the lanes of `line`, one vector per column.
    #[inline(always)]
    pub(crate) fn read_rows(&self, first: usize, line: &mut [Lanes<S>]) {
        for (tile, part) in self.tiles.chunks_exact(self.height).zip(line.chunks_exact_mut(width::<S>())) {
            transpose(self.simd, &tile[first..first + width::<S>()], part);
        }
    }

    /// The reverse of [`Self::read_rows`].
    #[inline(always)]
    pub(crate) fn write_rows(&mut self, first: usize, line: &[Lanes<S>]) {
        for (tile, part) in self.tiles.chunks_exact_mut(self.height).zip(line.chunks_exact(width::<S>())) {
            transpose(self.simd, part, &mut tile[first..first + width::<S>()]);
        }
    }
}

#[inline(always)]
fn transpose<S: Simd>(simd: S, from: &[Lanes<S>], to: &mut [Lanes<S>]) {
    let re = transposed(
        simd,
        #[inline(always)]
        |i| from[i].re,
    );
    for i in 0..width::<S>() {
        to[i].re = re[i];
    }
    let im = transposed(
        simd,
        #[inline(always)]
        |i| from[i].im,
    );
    for i in 0..width::<S>() {
        to[i].im = im[i];
    }
}
