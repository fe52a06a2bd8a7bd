//! Finding the haze and the level of each column.

use std::ops::Range;

use lamino_compute_worker::{Result, Views, Worker};
use lamino_findings::{Perspective, Slab};
use lamino_fourier::images::{blurred, blurred_mean};
use lamino_fourier::{Geometry, Isa, bytes, dispatch};
use ndarray::{Array2, Array3, Axis, Zip, s};
use rayon::prelude::*;

use super::column_sums::ColumnSums;
use super::correction::{CONTIGUOUS, Column, ColumnRow, Corrected, Correction, Envelope, parts};
use crate::cells::Cells;
use crate::volume::{HeldVolume, check_finite};

/// The voxels beside a surface that its blur reaches. The air begins beyond them.
const SKIN: f32 = 1.5;

/// A solution that keeps no air still has the slices that its surfaces cut.
const LEAST_AIR: usize = 2;

/// Haze and level are blurred by this share of a ray's way across the plate, and by at least so many voxels.
/// Anything finer the solution has from the views.
const BLUR: f64 = 0.45;
const LEAST_BLUR: f64 = 3.0;

/// Each round spreads what the columns still lack. More would bring back the noise that the blur has removed.
const ROUNDS: usize = 4;

/// What the air has is taken for noise up to about five standard deviations.
const NOISE_IN_AIR: f32 = 25.0;

/// The slices of numbers that levelling holds: a [`Column`] and its [`Tally`], each of them twice.
const SLICES_HELD: usize = 24;

/// How a plate's solution gets its levels.
pub(crate) struct Levels {
    slab: Slab,
    cells: Cells,
    solved: Envelope,
    /// Without air the haze is unknown, and only the plate as a whole can be levelled.
    has_air: bool,
    /// The standard deviations in cells of the blur that is chosen, and of the one that the sums have by nature.
    blur: f64,
    blur_of_sums: f64,
    sums: ColumnSums,
    perspective: Option<Perspective>,
}

/// What the solution has in one column: in the air below, in and beside the plate, and in the air above.
#[derive(Clone, Copy, Default)]
struct Tally {
    sums: [f32; 3],
    counts: [f32; 3],
    /// Of both airs.
    squares: f32,
}

impl Levels {
    pub(crate) fn bytes(asked: &Geometry) -> f64 {
        bytes([SLICES_HELD, asked.shape().y, asked.shape().x])
    }

    /// For a solution that has these `slices`, as far as they are within `air` of the sample. It reads some views,
    /// and every rank must ask.
    pub(crate) fn new(
        worker: &Worker,
        asked: &Geometry,
        (slab, perspective): (&Slab, Option<Perspective>),
        (slices, air): (Range<isize>, usize),
        scan: &mut dyn Views,
    ) -> Result<Self> {
        let cells = Cells::over_slice(asked);
        let way = (slab.thickness() / asked.tilt().tan().abs()).min(4.0 * asked.columns() as f64);
        Ok(Self {
            slab: slab.clone(),
            perspective,
            cells,
            solved: Envelope {
                slices,
                reach: slab.beyond.map(|beyond| (beyond + air.max(LEAST_AIR) as f64) as f32),
            },
            has_air: air > 0,
            blur: (BLUR * way).max(LEAST_BLUR) / cells.width as f64,
            // The rays of a turn spread evenly over half their way, in every direction.
            blur_of_sums: way / 24_f64.sqrt() / cells.width as f64,
            sums: ColumnSums::new(worker, asked, slab, cells, scan)?,
        })
    }

    /// A cutout is too small to show which broad level it lacks. So its columns get the sums that those of a coarse
    /// solution have, once the whole of that is levelled.
    pub(crate) fn of_cutout(self, cutout: &Geometry, coarse_sum: impl Fn([f64; 2]) -> f32 + Sync) -> Self {
        let added = self.lacking(&self.cells.sampled(&coarse_sum));
        let cells = Cells::over_slice(cutout);
        let sums = cells.sampled(|place| coarse_sum(place) + self.cells.value_at(&added, place));
        // A blur that is wider than the cutout would weigh little but its corners.
        let widest = cells.sides[0].min(cells.sides[1]) as f64 / 4.0;
        let blur = (self.blur * self.cells.width as f64).min(widest) / cells.width as f64;
        Self { cells, blur, blur_of_sums: 0.0, sums: ColumnSums::known(sums), ..self }
    }

    /// Reads the solution once. Every rank must ask.
    pub(crate) fn restore<Held: HeldVolume>(
        &self,
        worker: &Worker,
        held: Held,
    ) -> Result<impl HeldVolume + use<Held>> {
        let correction = self.correction(Some(worker), &held)?;
        check_finite(
            worker,
            correction.as_ref().and_then(|found| found.columns.as_slice()).unwrap_or_default(),
        )?;
        Ok(Corrected { held, correction })
    }

    /// Slice `z` of an unfinished solution on a lone rank.
    pub(crate) fn slice_so_far(
        &self,
        held: &impl HeldVolume,
        asked: &Geometry,
        z: usize,
    ) -> Result<Array2<f32>> {
        let correction = self.correction(None, held)?.expect("a lone rank collects the volume");
        let mut block = held.slice(asked, z)?.insert_axis(Axis(0));
        let height = asked.slices().start + z as isize;
        correction.apply(&mut block, height..height + 1, &self.cells.sides.map(|side| 0..side));
        Ok(block.remove_axis(Axis(0)))
    }

    fn correction(&self, worker: Option<&Worker>, held: &impl HeldVolume) -> Result<Option<Correction>> {
        let collects = worker.is_none_or(|worker| worker.communicator().rank() == 0);
        let mut columns = self.bare_columns(if collects { self.cells.sides } else { [0, 0] });
        let tallies = self.tallies(worker, held, &columns)?;
        if !collects {
            return Ok(None);
        }
        let mut noise_in_air = 0.0;
        if self.has_air {
            self.find_haze(&tallies, &mut columns);
            self.find_level(&tallies, &mut columns);
            noise_in_air = NOISE_IN_AIR * self.variance_of_air(&tallies, &columns);
        } else {
            self.find_even_level(&tallies, &mut columns);
        }
        let bounds = self.slab.bounds.as_ref().unwrap_or(&self.solved.slices);
        let slices = self.solved.slices.start.max(bounds.start)..self.solved.slices.end.min(bounds.end);
        Ok(Some(Correction {
            columns: parts(&columns),
            envelope: Envelope { slices, ..self.solved },
            noise_in_air,
            perspective: self.perspective.map(|perspective| (perspective, self.slab.middle([0.0; 2]))),
        }))
    }

    fn bare_columns(&self, dim: [usize; 2]) -> Array2<Column> {
        /// Keeps the surfaces apart where the plate has ended, and nothing holds them.
        const THINNEST: f32 = 0.5;
        let mut columns = Array2::default(dim);
        Zip::indexed(&mut columns).par_for_each(|(row, at), column: &mut Column| {
            let place = self.cells.position([row as f64, at as f64]);
            column.lower = self.slab.lower.at(place) as f32;
            column.upper = (self.slab.upper.at(place) as f32).max(column.lower + THINNEST);
        });
        columns
    }

    /// Only the rank that collects the volume has `columns`.
    fn tallies(
        &self,
        worker: Option<&Worker>,
        held: &impl HeldVolume,
        columns: &Array2<Column>,
    ) -> Result<Array2<Tally>> {
        let isa = Isa::best();
        let column_parts = parts(columns);
        let mut totals = Array3::zeros((columns.nrows(), 7, columns.ncols()));
        let window = self.cells.sides.map(|side| 0..side);
        for z in self.solved.slices.clone() {
            let Some(block) = held.block(worker, z..z + 1, &window)? else { continue };
            let rows = totals.outer_iter_mut().into_par_iter().with_min_len(16).enumerate();
            rows.for_each(|(row, totals)| {
                let values = block.slice(s![0, row, ..]).to_slice().expect(CONTIGUOUS);
                let totals = totals.into_slice().expect(CONTIGUOUS);
                dispatch!(isa, _simd => self.add_row(totals, ColumnRow::new(&column_parts, row, 0, values.len()), z as f32, values));
            });
        }
        drop(column_parts);
        Ok(Zip::from(totals.lanes(Axis(1))).par_map_collect(|of| Tally {
            sums: [of[0], of[1], of[2]],
            counts: [of[3], of[4], of[5]],
            squares: of[6],
        }))
    }

    /// `totals` has a row for each number of a [`Tally`]. Each loop is simple enough to become vector code.
    #[inline(always)]
    fn add_row(&self, totals: &mut [f32], columns: ColumnRow, z: f32, values: &[f32]) {
        let len = values.len();
        let solved = self.solved.clone();
        let mut parts = vec![0_u32; len];
        for (at, part) in parts.iter_mut().enumerate() {
            let column = &columns.at(at);
            let is_near = column.outside(z) < SKIN + 1.0 + (column.upper - column.lower) / 2.0;
            let own = u32::from(z > column.lower - SKIN) + u32::from(z >= column.upper + SKIN);
            *part = if is_near & solved.holds(column, z) { own } else { u32::MAX };
        }
        let (sums, rest) = totals.split_at_mut(3 * len);
        let (counts, squares) = rest.split_at_mut(3 * len);
        for ((wanted, sums), counts) in (0..).zip(sums.chunks_mut(len)).zip(counts.chunks_mut(len)) {
            if !parts.contains(&wanted) {
                continue;
            }
            for (((sum, count), &part), &value) in sums.iter_mut().zip(counts).zip(&parts).zip(values) {
                *sum += if part == wanted { value } else { 0.0 };
                *count += if part == wanted { 1.0 } else { 0.0 };
            }
            for ((square, &part), &value) in
                squares.iter_mut().zip(&parts).zip(values).filter(|_| wanted != 1)
            {
                *square += if part == wanted { value * value } else { 0.0 };
            }
        }
    }

    fn find_haze(&self, tallies: &Array2<Tally>, columns: &mut Array2<Column>) {
        for (side, part) in [(0, 0), (1, 2)] {
            let sums = self.cells.means(tallies.map(|tally| tally.sums[part]).view());
            let counts = self.cells.means(tallies.map(|tally| tally.counts[part]).view());
            let haze = self.cells.spread(&blurred_mean(&sums, &counts, self.blur));
            columns.zip_mut_with(&haze, |column, &haze| column.haze[side] = haze);
        }
    }

    /// About its haze, in the median cell. Specks and faint layers leave most cells alone.
    fn variance_of_air(&self, tallies: &Array2<Tally>, columns: &Array2<Column>) -> f32 {
        let variances =
            Zip::from(tallies).and(columns).map_collect(|Tally { sums, counts, squares }, column| {
                let of_haze = |part: usize, haze: f32| haze * (counts[part] * haze - 2.0 * sums[part]);
                (squares + of_haze(0, column.haze[0]) + of_haze(2, column.haze[1]))
                    / (counts[0] + counts[2]).max(1.0)
            });
        let (mut of_cells, _) = self.cells.means(variances.view()).into_raw_vec_and_offset();
        let middle = of_cells.len() / 2;
        of_cells.select_nth_unstable_by(middle, f32::total_cmp).1.max(0.0)
    }

    fn find_even_level(&self, tallies: &Array2<Tally>, columns: &mut Array2<Column>) {
        let found = tallies.map(|tally| f64::from(tally.sums.iter().sum::<f32>())).mean().unwrap_or(0.0);
        let lacking = self.sums.mean() - found as f32;
        columns.map_inplace(|column| column.level = lacking / (column.upper - column.lower));
    }

    fn find_level(&self, tallies: &Array2<Tally>, columns: &mut Array2<Column>) {
        let without_haze = Zip::from(tallies).and(&*columns).map_collect(|tally, column| {
            tally.sums[1] - tally.counts[1] * (column.haze[0] + column.haze[1]) / 2.0
        });
        let added = self.lacking(&self.cells.means(without_haze.view()));
        columns.zip_mut_with(&self.cells.spread(&added), |column, added| {
            column.level = added / (column.upper - column.lower);
        });
    }

    /// What must be added to the sums that are `found` in the cells.
    fn lacking(&self, found: &Array2<f32>) -> Array2<f32> {
        let wanted = self.sums.blurred(self.blur);
        let mut added = Array2::zeros(found.dim());
        for _ in 0..ROUNDS {
            let rest = &wanted - &blurred(&(found + &added), self.blur.hypot(self.blur_of_sums));
            added += &rest;
        }
        added
    }
}
