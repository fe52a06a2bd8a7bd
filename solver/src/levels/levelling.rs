//! Finding the haze and the level of each column.

use std::ops::Range;

use lamino_compute_worker::{Result, Views, Worker};
use lamino_findings::Slab;
use lamino_fourier::images::{blurred, blurred_mean};
use lamino_fourier::{Geometry, bytes};
use ndarray::{Array2, Axis, Zip};

use super::column_sums::ColumnSums;
use super::correction::{Column, Corrected, Correction, Envelope};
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

/// The slices of numbers that levelling holds: a [`Column`], its [`Tally`], and a slice with its copy.
const SLICES_HELD: usize = 15;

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
        slab: &Slab,
        (slices, air): (Range<isize>, usize),
        scan: &mut dyn Views,
    ) -> Result<Self> {
        let cells = Cells::new([asked.shape().y, asked.shape().x]);
        let way = (slab.thickness() / asked.tilt().tan().abs()).min(4.0 * asked.columns() as f64);
        Ok(Self {
            slab: slab.clone(),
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

    /// Reads the solution once. Every rank must ask.
    pub(crate) fn restore<Held: HeldVolume>(
        &self,
        worker: &Worker,
        held: Held,
    ) -> Result<impl HeldVolume + use<Held>> {
        let correction = self.correction(Some(worker), &held)?;
        let levels: Vec<_> =
            correction.iter().flat_map(|found| found.columns.iter().map(|column| column.level)).collect();
        check_finite(worker, &levels)?;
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
        let mut tallies = Array2::default(columns.dim());
        let window = self.cells.sides.map(|side| 0..side);
        for z in self.solved.slices.clone() {
            if let Some(block) = held.block(worker, z..z + 1, &window)? {
                Zip::from(&mut tallies)
                    .and(&columns)
                    .and(block.index_axis(Axis(0), 0))
                    .par_for_each(|tally, column, &value| self.add(tally, column, z as f32, value));
            }
        }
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
        Ok(Some(Correction { columns, envelope: Envelope { slices, ..self.solved }, noise_in_air }))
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

    #[inline]
    fn add(&self, tally: &mut Tally, column: &Column, z: f32, value: f32) {
        let is_near = column.outside(z) < SKIN + 1.0 + (column.upper - column.lower) / 2.0;
        if is_near && self.solved.holds(column, z) {
            let part = usize::from(z > column.lower - SKIN) + usize::from(z >= column.upper + SKIN);
            tally.sums[part] += value;
            tally.counts[part] += 1.0;
            tally.squares += if part == 1 { 0.0 } else { value * value };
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
        let found = self.cells.means(without_haze.view());
        let wanted = self.sums.blurred(self.blur);
        let mut added = Array2::zeros(found.dim());
        for _ in 0..ROUNDS {
            let lacking = &wanted - &blurred(&(&found + &added), self.blur.hypot(self.blur_of_sums));
            added += &lacking;
        }
        columns.zip_mut_with(&self.cells.spread(&added), |column, added| {
            column.level = added / (column.upper - column.lower);
        });
    }
}
