//! The keys by which a problem finds the solutions of similar ones.
//!
//! Each band of rows has a key. Two keys of one place are as far apart as their data differ, as a share of the data,
//! and further if their α differ. Keys of different places are far apart, so all can share one index.

use std::collections::BTreeMap;

use lamino_compute_worker::archive::Name;
use lamino_compute_worker::{Result, SlabAccess, Variable, Worker, sweep};
use ndarray::{ArrayView2, Axis};
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The rows that a key stands for.
const BAND: usize = 8;

/// The side of the cells whose sums show the sample above the noise.
const CELL: usize = 4;

/// The numbers of a key that sketch the data. The logarithms of their size and of α follow.
const BUCKETS: usize = 254;

/// The length of the offset that tells a place from all others.
const PLACE: f32 = 2.0;

/// The factor on the logarithm of α. The automatic α of a series stays near, and one that was tuned does not.
const ALPHA: f64 = 4.0;

/// One for each band, on every rank.
pub(super) struct Keys(pub(super) Vec<Vec<f32>>);

impl Keys {
    /// `data` is this rank's share of so many rows, and its slices start at this Z.
    pub(super) fn new(
        worker: &Worker,
        data: &Variable,
        rows: usize,
        first_slice: isize,
        place: Name,
        alpha: f64,
    ) -> Result<Self> {
        let first_row = worker.share(rows).start;
        let mut sums = vec![0.0; rows.div_ceil(BAND) * BUCKETS];
        sweep("sketch", [data.to(SlabAccess::Read)], |range, [slab]| {
            let rows = first_row + range.start..first_row + range.end;
            let view = slab.view();
            let planes = view.outer_iter().into_par_iter().zip(rows.clone());
            let sketches: Vec<_> = planes.map(|(plane, row)| sketch(plane, row, first_slice)).collect();
            for (row, sketch) in rows.zip(sketches) {
                for (sum, part) in sums[row / BAND * BUCKETS..].iter_mut().zip(sketch) {
                    *sum += part;
                }
            }
            Ok(())
        })?;
        worker.communicator().sum(&mut sums)?;

        let energy: f64 = sums.iter().map(|sum| sum * sum).sum();
        let size = (energy / rows.div_ceil(BAND) as f64).sqrt().max(f64::MIN_POSITIVE);
        let logarithms = [size.ln(), ALPHA * alpha.max(f64::MIN_POSITIVE).ln()].map(|number| number as f32);
        let key = |(band, sums): (usize, &[f64])| {
            let sketch =
                sums.iter().zip(offset(place.and(&band))).map(|(sum, offset)| (sum / size) as f32 + offset);
            sketch.chain(logarithms).collect()
        };
        Ok(Self(sums.chunks(BUCKETS).enumerate().map(key).collect()))
    }

    pub(super) fn are_finite(&self) -> bool {
        self.0.iter().flatten().all(|number| number.is_finite())
    }
}

/// Adds each step from one cell to the next along x to a bucket, with a sign. Both are fixed by the cell's position.
/// The steps leave out the level, which any two plates share.
fn sketch(plane: ArrayView2<f32>, row: usize, first_slice: isize) -> [f64; BUCKETS] {
    let mut buckets = [0.0; BUCKETS];
    let mut cells = vec![0.0; plane.ncols() / CELL];
    let last_slice = first_slice + plane.nrows() as isize - 1;
    for (z, line) in (first_slice..).zip(plane.axis_iter(Axis(0))) {
        let (runs, _) = line.to_slice().expect("the last axis is contiguous").as_chunks::<CELL>();
        for (cell, run) in cells.iter_mut().zip(runs) {
            *cell += run.iter().sum::<f32>();
        }
        if (z + 1).rem_euclid(CELL as isize) > 0 && z < last_slice {
            continue;
        }
        for (x, pair) in cells.windows(2).enumerate() {
            let position = [z.div_euclid(CELL as isize) as i64, x as i64];
            let bits = xxh3_64_with_seed(bytemuck::bytes_of(&position), (row / CELL) as u64);
            buckets[bits as u32 as usize % BUCKETS] += f64::from(sign(bits) * (pair[1] - pair[0]));
        }
        cells.fill(0.0);
    }
    buckets
}

fn sign(bits: u64) -> f32 {
    if bits >> 63 == 0 { 1.0 } else { -1.0 }
}

fn offset(place: Name) -> impl Iterator<Item = f32> {
    let side = PLACE / (BUCKETS as f32).sqrt();
    (0..).map(move |bucket| side * sign(xxh3_64_with_seed(&place.to_bytes(), bucket)))
}

/// The names among the bands' neighbours, each with the root mean square of its distances. The nearest come first.
pub(super) fn ranking(neighbours: &[Vec<(Name, f32)>]) -> Vec<(Name, f32)> {
    // A name that a band does not list is no nearer than the last that it does.
    let farthest = |band: &[(Name, f32)]| band.iter().map(|found| found.1).reduce(f32::max);
    let unlisted: Vec<_> =
        neighbours.iter().map(|band| farthest(band).unwrap_or(2.0 * PLACE * PLACE)).collect();
    let mut distances = BTreeMap::new();
    for (band, found) in neighbours.iter().enumerate() {
        for &(name, distance) in found {
            let least = &mut distances.entry(name).or_insert_with(|| unlisted.clone())[band];
            *least = least.min(distance);
        }
    }
    let mean = |squares: Vec<f32>| (squares.iter().sum::<f32>() / squares.len() as f32).sqrt();
    let mut ranking: Vec<_> = distances.into_iter().map(|(name, squares)| (name, mean(squares))).collect();
    ranking.sort_by(|a, b| a.1.total_cmp(&b.1));
    ranking
}
