//! Volumes on binned voxels, such as the overview in which the slab is found.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use lamino_compute_worker::archive::Kind;
use lamino_compute_worker::{Result, Views, Worker, with_headroom};
use lamino_fourier::direct::BLOCK_ROWS;
use lamino_fourier::{Geometry, Shape, bytes};
use ndarray::{Array3, ArrayViewMut2, Zip, s};

use super::stream::ViewStream;
use crate::sharing::share_rows;

/// A volume whose values are per unbinned voxel.
#[derive(Clone)]
pub(crate) struct Coarse {
    /// Indexed (y, z, x).
    pub(crate) values: Array3<f32>,
    pub(crate) bin: usize,
    /// The Y, Z and X of its first voxel, in unbinned voxels.
    pub(crate) corner: [f64; 3],
}

impl Coarse {
    /// The Z of a place among its slices.
    pub(crate) fn height(&self, slice: f64) -> f64 {
        self.corner[1] + self.bin as f64 * slice
    }

    /// The reverse of [`Self::height`].
    pub(crate) fn slice_at(&self, height: f64) -> f64 {
        (height - self.corner[1]) / self.bin as f64
    }

    /// The Y of a place among its rows, and the X of one among its columns.
    pub(crate) fn position(&self, [row, column]: [f64; 2]) -> [f64; 2] {
        [self.corner[0] - self.bin as f64 * row, self.corner[2] + self.bin as f64 * column]
    }

    /// The means of blocks of 2 x 2 x 2 voxels.
    pub(super) fn halved(&self) -> Self {
        let blocks = self.values.exact_chunks((2, 2, 2));
        let shift = self.bin as f64 / 2.0;
        Self {
            values: Zip::from(blocks).par_map_collect(|block| block.sum() / 8.0),
            bin: 2 * self.bin,
            corner: [self.corner[0] - shift, self.corner[1] + shift, self.corner[2] + shift],
        }
    }

    /// A part with these sides, from this slice up and around the middle. Beyond the volume it is zero.
    pub(super) fn part(&self, first_slice: isize, shape: Shape) -> Self {
        let (rows, _, columns) = self.values.dim();
        let first =
            [(rows as isize - shape.y as isize) / 2, first_slice, (columns as isize - shape.x as isize) / 2];
        let values = Array3::from_shape_fn((shape.y, shape.z, shape.x), |(y, z, x)| {
            let place = [
                y.wrapping_add_signed(first[0]),
                z.wrapping_add_signed(first[1]),
                x.wrapping_add_signed(first[2]),
            ];
            self.values.get(place).copied().unwrap_or_default()
        });
        let [y, x] = self.position([first[0] as f64, first[2] as f64]);
        Self { values, bin: self.bin, corner: [y, self.height(first_slice as f64), x] }
    }

    /// Adds itself, interpolated, to the unbinned voxels at `y` from this Z and X on. They are indexed (z, x).
    pub(super) fn add_to(&self, y: isize, [first_z, first_x]: [isize; 2], mut voxels: ArrayViewMut2<f32>) {
        let (rows, slices, columns) = self.values.dim();
        let bin = self.bin as f64;
        let row = Between::new((self.corner[0] - y as f64) / bin, rows);
        let along_x: Vec<_> = (first_x..)
            .take(voxels.ncols())
            .map(|x| Between::new((x as f64 - self.corner[2]) / bin, columns))
            .collect();
        let lines = ndarray::Array2::from_shape_fn((slices, along_x.len()), |(z, x)| {
            along_x[x].mix(|x| row.mix(|y| self.values[[y, z, x]]))
        });
        for (z, mut line) in (first_z..).zip(voxels.outer_iter_mut()) {
            let Between { below, above, share } = Between::new(self.slice_at(z as f64), slices);
            line.scaled_add(1.0 - share, &lines.row(below));
            line.scaled_add(share, &lines.row(above));
        }
    }
}

/// A place between two voxels. Beyond the ends it is the nearest voxel.
struct Between {
    below: usize,
    above: usize,
    share: f32,
}

impl Between {
    fn new(place: f64, len: usize) -> Self {
        let place = place.clamp(0.0, (len - 1) as f64);
        let below = place as usize;
        Self { below, above: (below + 1).min(len - 1), share: (place - below as f64) as f32 }
    }

    fn mix(&self, value: impl Fn(usize) -> f32) -> f32 {
        (1.0 - self.share) * value(self.below) + self.share * value(self.above)
    }
}

/// The filtered back-projection of all that the detector sees, binned until it is cheap.
#[derive(Clone, Debug)]
pub(crate) struct Overview {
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

    pub(crate) fn new(geometry: &Geometry, overhangs: bool) -> Self {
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
    pub(crate) fn side(&self) -> usize {
        self.side
    }

    fn stream(&self) -> ViewStream {
        let radius = self.side as f64 * FRAC_1_SQRT_2 + 1.0;
        ViewStream::new(
            &self.geometry,
            self.overhangs,
            Self::FADING_ROWS,
            self.bin,
            self.slices.clone(),
            radius,
        )
    }

    /// The memory that making it takes on one of so many ranks.
    pub(crate) fn bytes(&self, ranks: usize) -> f64 {
        let stream = self.stream();
        let whole = bytes([self.side, self.slices.len(), self.side]);
        let blocks = self.side.div_ceil(BLOCK_ROWS);
        let rows = self.side.min(BLOCK_ROWS * with_headroom(blocks.div_ceil(ranks), blocks));
        stream.target_bytes(rows, self.side) + stream.bytes(ranks).max(whole)
    }

    /// Reads the scan once, unless another run has. Every rank takes part, and gets all of the result.
    pub(crate) fn make(&self, worker: &Worker, scan: &mut dyn Views) -> Result<Coarse> {
        let corner = [((self.side - 1) / 2) as isize, -((self.side / 2) as isize)];
        let back_project = || self.back_project(worker, scan, corner);
        let values = worker.archive().array(Kind::Overview, self, worker.communicator(), back_project)?;
        let bin = self.bin as f64;
        let corner = [corner[0], self.slices.start, corner[1]].map(|place| bin * place as f64);
        Ok(Coarse { values, bin: self.bin, corner })
    }

    fn back_project(&self, worker: &Worker, scan: &mut dyn Views, corner: [isize; 2]) -> Result<Array3<f32>> {
        let stream = self.stream();
        let side = self.side;
        // Whole blocks of rows, whose places in the views are then rounded alike on any number of ranks.
        let in_rows =
            |blocks: Range<usize>| side.min(blocks.start * BLOCK_ROWS)..side.min(blocks.end * BLOCK_ROWS);
        let shares: Vec<_> =
            worker.paced_shares(side.div_ceil(BLOCK_ROWS)).into_iter().map(in_rows).collect();
        let rows = &shares[worker.communicator().rank()];
        let mut targets = [stream.target([corner[0] - rows.start as isize, corner[1]], rows.len(), side)?];
        stream.run(worker, scan, &mut targets)?;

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
