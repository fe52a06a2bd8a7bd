//! A volume that is held as each rank's range of y rows.

use std::ops::Range;

use lamino_compute_worker::{Block, Result, Worker};
use lamino_fourier::Geometry;
use ndarray::{Array3, s};

use crate::volume::HeldVolume;

const FITS: &str = "a part has as many numbers flat as in its place";

/// A range of the y rows of the volume that was solved.
pub(crate) struct Rows {
    values: Block,
    held: Range<usize>,
    /// The Z of the solved slices.
    slices: Range<isize>,
    /// The rows of the solved volume.
    len: usize,
    /// Its row and its column that are the first ones asked for.
    top: usize,
    left: usize,
}

impl Rows {
    pub(crate) fn new(worker: &Worker, values: Block, solved: &Geometry, asked: &Geometry) -> Self {
        let len = solved.shape().y;
        Self {
            values,
            held: worker.share(len),
            slices: solved.slices(),
            len,
            // Rows run against Y, so their centre rounds the other way.
            top: (len - 1) / 2 - (asked.shape().y - 1) / 2,
            left: solved.shape().x / 2 - asked.shape().x / 2,
        }
    }

    fn own_part(&self, slices: Range<isize>, rows: Range<usize>, columns: Range<usize>) -> Array3<f32> {
        let values = self.values.view();
        let mut block = Array3::zeros((slices.len(), rows.len(), columns.len()));
        let columns = self.left + columns.start..self.left + columns.end;
        for (z, mut slice) in slices.zip(block.outer_iter_mut()).filter(|(z, _)| self.slices.contains(z)) {
            let rows = (self.top + rows.start..).zip(slice.outer_iter_mut());
            for (y, mut row) in rows.filter(|(y, _)| self.held.contains(y)) {
                row.assign(&values.slice(s![y - self.held.start, z - self.slices.start, columns.clone()]));
            }
        }
        block
    }
}

impl HeldVolume for Rows {
    fn block(
        &self,
        worker: Option<&Worker>,
        slices: Range<isize>,
        [rows, columns]: &[Range<usize>; 2],
    ) -> Result<Option<Array3<f32>>> {
        let Some(worker) = worker.filter(|worker| worker.communicator().ranks() > 1) else {
            return Ok(Some(self.own_part(slices, rows.clone(), columns.clone())));
        };
        let communicator = worker.communicator();
        let clip = |y: usize| y.saturating_sub(self.top).clamp(rows.start, rows.end);
        let wanted = |held: &Range<usize>| clip(held.start)..clip(held.end);
        let mine = self.own_part(slices.clone(), wanted(&self.held), columns.clone());
        let collects = communicator.rank() == 0;
        // Each part travels flat, as one message.
        let part = |held: &Range<usize>| {
            Array3::zeros((
                1,
                1,
                if collects { slices.len() * wanted(held).len() * columns.len() } else { 0 },
            ))
        };
        let shares = worker.shares(self.len);
        let flat = mine.to_shape((1, 1, mine.len())).expect(FITS);
        let mut parts: Vec<_> = shares.iter().map(part).collect();
        let send: Vec<_> = (0..shares.len())
            .map(|rank| flat.slice(s![.., .., ..if rank == 0 { mine.len() } else { 0 }]))
            .collect();
        communicator
            .all_to_all(&send, &mut parts.iter_mut().map(|part| part.view_mut()).collect::<Vec<_>>())?;
        Ok(collects.then(|| {
            let mut whole = Array3::zeros((slices.len(), rows.len(), columns.len()));
            for (part, held) in parts.iter().zip(&shares) {
                let mut place = whole.slice_mut(s![
                    ..,
                    wanted(held).start - rows.start..wanted(held).end - rows.start,
                    ..
                ]);
                let part = part.to_shape(place.dim()).expect(FITS);
                place.assign(&part);
            }
            whole
        }))
    }
}
