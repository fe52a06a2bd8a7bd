//! Work on the y rows of variables in any store.

use lamino_fourier::dispatch;
use rayon::prelude::*;

use super::stencil;
use crate::{Part, Result, SlabAccess, Toward, Variable, Worker, sweep};

pub(super) const FLAT: &str = "a row is contiguous";
pub(super) const ALIKE: &str = "the parts of a sweep are cut alike";

/// `found = wanted`, which is used up. Returns the square of their distance.
pub fn replace(worker: &Worker, found: &Variable, wanted: &Variable) -> Result<f64> {
    let parts = [found.to(SlabAccess::Update), wanted.to(SlabAccess::Consume)];
    let [error, _] = by_row(worker, "replace", parts, |[found, wanted]| {
        let sums = dispatch!(worker.cpu().isa(), simd => stencil::compare(simd, found, wanted));
        found.copy_from_slice(wanted);
        sums
    })?;
    Ok(error)
}

/// Sums what `work` makes of each row of some variables.
pub(super) fn by_row<const P: usize, const N: usize>(
    worker: &Worker,
    name: &'static str,
    parts: [Part; P],
    work: impl Fn([&mut [f32]; P]) -> [f64; N] + Sync,
) -> Result<[f64; N]> {
    let mut sums = Vec::new();
    sweep(name, parts, |range, slabs| {
        let mut rows = slabs.map(|slab| slab.values.chunks_mut(slab.values.len() / range.len()));
        let rows: Vec<_> = range.map(|_| rows.each_mut().map(|rows| rows.next().expect(ALIKE))).collect();
        sums.par_extend(rows.into_par_iter().map(&work));
        Ok(())
    })?;
    total(worker, &sums)
}

/// Adds up the sums of the rows in order, and then those of the ranks.
pub(super) fn total<const N: usize>(worker: &Worker, rows: &[[f64; N]]) -> Result<[f64; N]> {
    worker.rank.total(std::array::from_fn(|i| rows.iter().map(|row| row[i]).sum()))
}

/// Passes this rank's outermost row of all `extent` to the rank on that side. Returns the one from the other side.
pub(super) fn border(
    worker: &Worker,
    extent: usize,
    volume: &Variable,
    toward: Toward,
) -> Result<Option<Vec<f32>>> {
    if worker.communicator().ranks() == 1 {
        return Ok(None);
    }
    let [own, slices, columns] = volume.dim();
    let (y, has_neighbour) = match toward {
        Toward::Previous => (0, worker.share(extent).end < extent),
        Toward::Next => (own.saturating_sub(1), worker.share(extent).start > 0),
    };
    let mut sent = vec![0.0; slices * columns];
    let mut received = vec![0.0; slices * columns];
    volume
        .to(SlabAccess::Read)
        .sweep_rows("halo", y..y + 1, |_, row| sent.copy_from_slice(row.as_slice().expect(FLAT)))?;
    worker.communicator().shift(toward, &sent, &mut received)?;
    Ok(has_neighbour.then_some(received))
}
