//! The binned FBP in which the slab is found, and from which the local model's guide is solved.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use lamino_compute_worker::archive::Kind;
use lamino_compute_worker::{Result, Views, Worker, with_headroom};
use lamino_fourier::direct::BLOCK_ROWS;
use lamino_fourier::{Geometry, Shape, bytes};
use ndarray::{Array3, Zip, s};

use crate::back_projection::{BackProjector, DirectBackProjector};
use crate::coarse::Coarse;
use crate::ranks::share_rows;

/// The filtered back-projection of all that the detector sees, binned until it is cheap.
#[derive(Clone, Debug)]
pub struct Overview {
    geometry: Geometry,
    overhangs: bool,
    bin: usize,
    slices: Range<isize>,
    side: usize,
}

impl Overview {
    /// The widest detector that each binning serves. A finer one shows smaller specks, and costs 8 times more.
    const BINS: [(usize, usize); 3] = [(160, 1), (640, 2), (2560, 4)];

    /// The streaks of a sudden end could pass for a sample.
    const FADING_ROWS: f64 = 8.0;

    /// `overhangs` says that the sample reaches a side of the view.
    pub fn new(geometry: &Geometry, overhangs: bool) -> Self {
        let [_, rows, columns] = geometry.views_dim();
        let height = Shape::seen_by(rows, columns, geometry.tilt().to_degrees()).z;
        let longest = columns.max(height / 2);
        let usual = Self::BINS.into_iter().find(|&(widest, _)| longest <= widest);
        let bin =
            usual.map_or(longest.div_ceil(640).next_power_of_two(), |(_, bin)| bin).min(rows).min(columns);
        let half = height.div_ceil(2 * bin) as isize;
        Self { geometry: geometry.clone(), overhangs, bin, slices: -half..half, side: columns / bin }
    }

    /// The voxels across.
    pub fn side(&self) -> usize {
        self.side
    }

    fn back_projector(&self) -> impl BackProjector {
        let radius = self.side as f64 * FRAC_1_SQRT_2 + 1.0;
        DirectBackProjector::new(
            &self.geometry,
            self.overhangs,
            Self::FADING_ROWS,
            self.bin,
            self.slices.clone(),
            radius,
        )
    }

    /// The memory that making it takes on one of so many ranks.
    pub fn bytes(&self, ranks: usize) -> f64 {
        let projector = self.back_projector();
        let whole = bytes([self.side, self.slices.len(), self.side]);
        let blocks = self.side.div_ceil(BLOCK_ROWS);
        let rows = self.side.min(BLOCK_ROWS * with_headroom(blocks.div_ceil(ranks), blocks));
        projector.target_bytes(rows, self.side) + projector.bytes(ranks).max(whole)
    }

    /// Reads the scan once, unless another run has. Every rank takes part, and gets all of the result.
    pub fn make(&self, worker: &Worker, scan: &mut dyn Views) -> Result<Coarse> {
        let corner = [((self.side - 1) / 2) as isize, -((self.side / 2) as isize)];
        let back_project = || self.back_project(worker, scan, corner);
        let values = worker.archive().array(Kind::Overview, self, worker.communicator(), back_project)?;
        let bin = self.bin as f64;
        let corner = [corner[0], self.slices.start, corner[1]].map(|place| bin * place as f64);
        Ok(Coarse { values, bin: self.bin, corner })
    }

    fn back_project(&self, worker: &Worker, scan: &mut dyn Views, corner: [isize; 2]) -> Result<Array3<f32>> {
        let projector = self.back_projector();
        let side = self.side;
        // Whole blocks of rows, whose places in the views are then rounded alike on any number of ranks.
        let in_rows =
            |blocks: Range<usize>| side.min(blocks.start * BLOCK_ROWS)..side.min(blocks.end * BLOCK_ROWS);
        let shares: Vec<_> =
            worker.paced_shares(side.div_ceil(BLOCK_ROWS)).into_iter().map(in_rows).collect();
        let rows = &shares[worker.communicator().rank()];
        let mut targets =
            [projector.target([corner[0] - rows.start as isize, corner[1]], rows.len(), side)?];
        projector.run(worker, scan, &mut targets)?;

        let sums =
            targets[0].sums.view().slice_move(s![.., .., ..self.slices.len()]).permuted_axes([0, 2, 1]);
        let mut values = Array3::zeros((side, self.slices.len(), side));
        Zip::from(values.slice_mut(s![rows.clone(), .., ..]).outer_iter_mut())
            .and(sums.outer_iter())
            .par_for_each(|mut to, from| to.assign(&from));
        share_rows(worker, values.view_mut(), &shares)?;
        Ok(values)
    }
}
