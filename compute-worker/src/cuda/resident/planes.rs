//! The back-projection through planes, as launches of planes.cu. The planes stay on one card.

#![allow(unsafe_code)]

use std::any::Any;

use lamino_fourier::Dim;
use lamino_fourier::planes::{PlaneBackProjection, PlaneTables};
use ndarray::{ArrayViewMut3, Axis};

use super::arrays::{Array, Span};
use super::lane::{CardHandle, Lane, MOST_POINTS, fence};
use super::residence::Residence;
use crate::cuda::handles::Transform;
use crate::cuda::stages::sorted_views;
use crate::device::DevicePlanes;
use crate::{Result, Variable, ViewBatch, Worker};

/// The threads that share the sum of a line.
const WARP: usize = 32;

/// The most views or rows in a batch.
const MOST_LINES: usize = 16;

const FLAT: &str = "a batch of rows is contiguous";

pub(in crate::cuda) struct CardPlanes {
    lane: Lane,
    tables: PlaneTables,
    constants: Constants,
    planes: Array,
    /// The lines in each, and the numbers from one line to the next.
    lines: usize,
    pitch: usize,
    /// A batch of views or of the volume's rows, on its way up or down.
    passing: Array,
    at_once: usize,
    /// For one plane: the parts of its lines' sums, their means, and its samples.
    sums: Array,
    means: Array,
    samples: Array,
    views_so_far: usize,
}

/// The arrays of [`PlaneTables`] on the card, with each view's sine and cosine and the views' order.
struct Constants {
    mixtures: Array,
    fade: Array,
    frequencies: Array,
    weights: Array,
    turns: Array,
    gains: Array,
    holes: Array,
    places: Array,
    window: Array,
    directions: Array,
    sorted_angles: Array,
    sorted_views: Array,
}

impl Constants {
    fn new(lane: &Lane, tables: &PlaneTables) -> Result<Self> {
        let directions: Vec<[f64; 2]> = tables.angles.iter().map(|angle| angle.sin_cos().into()).collect();
        let (angles, views) = sorted_views(&directions);
        Ok(Self {
            mixtures: lane.holding(&tables.mixtures)?,
            fade: lane.holding(&tables.fade)?,
            frequencies: lane.holding(&tables.frequencies)?,
            weights: lane.holding(&tables.weights)?,
            turns: lane.holding(&tables.turns)?,
            gains: lane.holding(&tables.gains)?,
            holes: lane.holding(&tables.holes)?,
            places: lane.holding(&tables.placement.as_pairs())?,
            window: lane.holding(&tables.window.concat())?,
            directions: lane.holding(&directions)?,
            sorted_angles: lane.holding(&angles)?,
            sorted_views: lane.holding(&views)?,
        })
    }
}

impl CardPlanes {
    /// It will be asked for at most `depth` slices at once.
    pub(in crate::cuda) fn new(card: &CardHandle, plan: &PlaneBackProjection, depth: usize) -> Result<Self> {
        let tables = plan.tables();
        let views = tables.angles.len();
        let [rows, columns] = tables.placement.places.each_ref().map(Vec::len);
        let lines = views.max(rows);
        // Whole sectors, so that every line starts with one.
        let pitch = tables.detector.columns.max(columns).next_multiple_of(8);
        let at_once = (2 * MOST_POINTS / (tables.period * pitch)).clamp(1, MOST_LINES);
        let passing_len = at_once * pitch * depth.max(tables.detector.rows);
        let lane = Lane::new(card, passing_len)?;
        let mut planes = Self {
            planes: lane.array(tables.offsets.len() * lines * pitch)?,
            constants: Constants::new(&lane, &tables)?,
            passing: lane.array(passing_len)?,
            sums: lane.array(2 * views * WARP)?,
            means: lane.array(2 * views)?,
            samples: lane.array(2 * views * tables.frequencies.len())?,
            lane,
            tables,
            lines,
            pitch,
            at_once,
            views_so_far: 0,
        };
        // With the largest transforms planned now, no memory can lack later.
        for transform in [planes.along_period(at_once, pitch), planes.along_lines(), planes.of_grid()] {
            planes.lane.plan(transform)?;
        }
        Ok(planes)
    }

    fn along_period(&self, lines: usize, columns: usize) -> Transform {
        Transform::Columns { len: self.tables.period, columns: lines * columns.div_ceil(2) }
    }

    fn line_len(&self) -> usize {
        self.tables.frequencies.len() - 1
    }

    fn along_lines(&self) -> Transform {
        Transform::Rows { len: self.line_len(), count: self.tables.angles.len() }
    }

    fn of_grid(&self) -> Transform {
        let [height, width] = self.tables.placement.grid;
        Transform::Grids { height, width, count: 1 }
    }

    /// planes.cu has the same struct.
    fn layout(&self) -> [usize; 3] {
        [self.lines * self.pitch, self.pitch, self.tables.offsets.len()]
    }

    fn transform_views(&mut self, views: &ViewBatch) -> Result<()> {
        let count = views.count();
        let [rows, columns] = [self.tables.detector.rows, self.tables.detector.columns];
        assert!(self.views_so_far + count <= self.tables.angles.len());
        let transform = self.along_period(count, columns);
        self.lane.plan(transform)?;
        let Self { lane, tables: PlaneTables { period, mixtures, offsets, .. }, .. } = &*self;
        let pixels = self.passing.part(0..count * rows * columns);
        for view in 0..count {
            lane.receive(views, view, 0..rows, pixels.row(view, rows * columns))?;
        }
        let work = lane.grid(transform);
        let lines = self.planes.all().from(self.views_so_far * self.pitch);
        let taps = mixtures.len() / period;
        // SAFETY: an item of the first is one point of the grid, and the mixtures name rows of the detector. An item of
        // the second is two columns of these views' lines in one plane.
        unsafe {
            let mixtures = &self.constants.mixtures;
            lane.launch(
                "resample_rows",
                transform.points(),
                &[&work, &pixels, mixtures, &count, &rows, &columns, &taps],
            )?;
            lane.fft(transform, work, false)?;
            let items = transform.points() / period * offsets.len();
            lane.launch("store_views", items, &[&lines, &work, &self.layout(), &count, &columns, period])?;
        }
        self.views_so_far += count;
        Ok(())
    }

    /// Fills the samples from the views in a plane.
    fn filter(&self, plane: Span, offset: f64) -> Result<()> {
        let Self { lane, tables, pitch, sums, samples, .. } = self;
        let Constants { gains, fade, weights, turns, holes, .. } = &self.constants;
        let columns = tables.detector.columns;
        let len = self.line_len();
        let transform = self.along_lines();
        let lines = lane.grid(transform);
        let means = tables.detector.overhangs.then(|| self.means.all());
        // SAFETY: in turn, an item is one pair of the sums, one mean, one point of the lines and one sample. The
        // plane has a line for each view.
        unsafe {
            lane.launch("sum_lines", sums.len() / 2, &[sums, &plane, pitch, &columns])?;
            lane.launch("row_means", self.means.len(), &[&self.means, sums, &WARP])?;
            lane.launch(
                "continue_lines",
                transform.points(),
                &[&lines, &plane, &means, gains, fade, pitch, &columns, &len, &fade.len()],
            )?;
            lane.fft(transform, lines, false)?;
            lane.launch(
                "weigh_samples",
                samples.len() / 2,
                &[samples, &lines, weights, turns, holes, &tables.holes.len(), &len, &offset],
            )
        }
    }

    /// Fills the rows of a plane from the samples.
    fn grid(&self, plane: Span, offset: f64) -> Result<()> {
        let Self { lane, tables, constants, pitch, samples, .. } = self;
        let Constants { frequencies, window, places, .. } = constants;
        let [height, width] = tables.placement.grid;
        let [rows, columns] = tables.placement.places.each_ref().map(Vec::len);
        let transform = self.of_grid();
        let cells = lane.grid(transform);
        let views =
            (tables.angles.len(), [&constants.sorted_angles, &constants.sorted_views].map(Array::all));
        let sizes = [frequencies.len(), self.line_len(), height, width, tables.window[0].len()];
        let sampling = ((views, constants.directions.all()), (sizes, offset));
        let phases = tables.window.len();
        // SAFETY: an item of the first is one cell, and one of the second is one voxel of a row that the plane has.
        unsafe {
            lane.launch(
                "spread_plane",
                transform.points(),
                &[&cells, samples, frequencies, window, &phases, &sampling],
            )?;
            lane.fft(transform, cells, true)?;
            lane.launch(
                "store_rows",
                rows * columns,
                &[&plane, &cells, places, &rows, &columns, &height, &width, pitch],
            )
        }
    }

    /// Leaves voxels with these sides at the start of `passing`.
    fn make_batch(
        &mut self,
        [row, column]: [usize; 2],
        first_slice: isize,
        [count, depth, columns]: Dim,
    ) -> Result<()> {
        assert!(row + count <= self.lines && column + columns <= self.pitch);
        let transform = self.along_period(count, columns);
        self.lane.plan(transform)?;
        let Self { lane, tables: PlaneTables { period, .. }, .. } = &*self;
        let work = lane.grid(transform);
        let lines = self.planes.all().from(row * self.pitch + column);
        let made = self.passing.part(0..count * depth * columns);
        // SAFETY: an item of the first is one point of the grid, from lines and columns that every plane has. An item
        // of the second is two of the voxels.
        unsafe {
            lane.launch(
                "load_rows",
                transform.points(),
                &[&work, &lines, &self.layout(), &count, &columns, period],
            )?;
            lane.fft(transform, work, true)?;
            let items = transform.points() / period * depth;
            lane.launch(
                "store_slices",
                items,
                &[&made, &work, &count, &depth, &columns, &first_slice, period],
            )
        }
    }
}

impl Drop for CardPlanes {
    /// Another lane may still be fetching from it, and its own waits for that.
    fn drop(&mut self) {
        let _ = self.lane.card.context.finish();
    }
}

impl DevicePlanes for CardPlanes {
    fn add(&mut self, mut views: ViewBatch) -> Result<()> {
        while views.count() > 0 {
            self.transform_views(&views.split_off(self.at_once))?;
        }
        if self.views_so_far == self.tables.angles.len() {
            for (index, &offset) in self.tables.offsets.iter().enumerate() {
                let plane = self.planes.all().row(index, self.lines * self.pitch);
                self.filter(plane, offset)?;
                self.grid(plane, offset)?;
            }
        }
        Ok(())
    }

    fn make_slices(
        &mut self,
        [row, column]: [usize; 2],
        first_slice: isize,
        mut voxels: ArrayViewMut3<f32>,
    ) -> Result<()> {
        let batches = (row..).step_by(self.at_once).zip(voxels.axis_chunks_iter_mut(Axis(0), self.at_once));
        for (row, batch) in batches {
            self.make_batch([row, column], first_slice, batch.dim().into())?;
            self.lane.download(self.passing.part(0..batch.len()), batch.into_slice().expect(FLAT))?;
        }
        Ok(())
    }

    fn send_slices(
        &mut self,
        [row, column]: [usize; 2],
        first_slice: isize,
        worker: &Worker,
        voxels: &Variable,
    ) -> Result<()> {
        let resident = worker.resident.as_deref().map(|resident| resident as &dyn Any);
        let residence: &Residence =
            resident.and_then(<dyn Any>::downcast_ref).expect("a card keeps the variable");
        let [rows, depth, columns] = voxels.dim();
        residence.on_only_card([voxels], |to, [voxels]| {
            to.card.reach(std::slice::from_ref(&self.lane.card))?;
            for first in (0..rows).step_by(self.at_once) {
                let batch = first..rows.min(first + self.at_once);
                self.make_batch([row + first, column], first_slice, [batch.len(), depth, columns])?;
                let place = voxels.rows(batch, depth * columns);
                fence(&[&self.lane, to])?;
                to.fetch(self.passing.part(0..place.len()), place)?;
                fence(&[&self.lane, to])?;
            }
            Ok(())
        })
    }
}
