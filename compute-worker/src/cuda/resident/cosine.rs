//! The cosine filter as launches of cosine.cu. The coefficients are laid out as on the CPU: (y, x, z).

#![allow(unsafe_code)]

use std::ops::Range;

use lamino_fourier::{Cosine, Shape};
use rayon::prelude::*;

use super::arrays::{Argument, Array, Span};
use super::lane::{Lane, batches, items_in_patches};
use crate::Result;
use crate::cosine_filter::{CosineFilter, Weights};
use crate::cuda::handles::Transform;

/// Where the lines along one axis lie in an array. cosine.cu has the same struct.
#[derive(Clone, Copy)]
struct Lines {
    count: usize,
    group: usize,
    between_groups: usize,
    between_lines: usize,
    step: usize,
    len: usize,
}

impl Lines {
    /// Down the columns of matrices.
    fn down([matrices, height, width]: [usize; 3]) -> Self {
        Self {
            count: matrices * width,
            group: width,
            between_groups: height * width,
            between_lines: 1,
            step: width,
            len: height,
        }
    }

    /// Along the rows of matrices.
    fn along([matrices, height, width]: [usize; 3]) -> Self {
        Self {
            count: matrices * height,
            group: height,
            between_groups: height * width,
            between_lines: width,
            step: 1,
            len: width,
        }
    }

    /// The numbers up to the last that it reaches.
    fn reach(self) -> usize {
        let last = self.count - 1;
        last / self.group * self.between_groups
            + last % self.group * self.between_lines
            + (self.len - 1) * self.step
            + 1
    }
}

impl Argument for Lines {
    fn words(&self) -> Vec<u64> {
        [self.count, self.group, self.between_groups, self.between_lines, self.step, self.len].words()
    }
}

struct Side {
    points: usize,
    frequencies: usize,
    factors: Array,
}

impl Side {
    fn new(lane: &Lane, points: usize) -> Result<Self> {
        let factors = Cosine::factors(points);
        Ok(Self { points, frequencies: factors.len(), factors: lane.holding(&factors)? })
    }

    fn transform(&self, lines: usize) -> Transform {
        Transform::Columns { len: self.frequencies, columns: lines.div_ceil(2) }
    }
}

/// One side's transform of a batch of lines, through the lane's grid.
struct LineBatch<'a> {
    lane: &'a Lane,
    side: &'a Side,
    /// The period of the lines' z frequencies, and the first of them with sines.
    sines: [usize; 2],
    points: Lines,
}

/// The terms of `values = factor · fresh + keep · values`.
#[derive(Clone, Copy)]
pub(super) struct Mixing<'a> {
    pub(super) keep: (Option<Span<'a>>, f64),
    pub(super) factor: f64,
}

const OVERWRITE: Mixing = Mixing { keep: (None, 0.0), factor: 1.0 };

impl LineBatch<'_> {
    fn transform(&self) -> Transform {
        self.side.transform(self.points.count)
    }

    fn basis(&self) -> (usize, [usize; 2]) {
        (self.side.frequencies, self.sines)
    }

    fn fft(&self, inverse: bool) -> Result<()> {
        self.lane.fft(self.transform(), self.lane.grid(self.transform()), inverse)
    }

    /// Launches a kernel that goes between the grid and these lines of `values`.
    fn carry(
        &self,
        (kernel, items): (&str, usize),
        values: Span,
        lines: Lines,
        more: &[&dyn Argument],
    ) -> Result<()> {
        assert!(lines.count == self.points.count && lines.reach() <= values.len());
        let grid = self.lane.grid(self.transform());
        let basis = self.basis();
        let arguments = [&[&grid as &dyn Argument, &values, &lines, &basis], more].concat();
        // SAFETY: the items cover the points of the grid, the lines lie in `values`, and the four callers' lists
        // follow cosine.cu.
        unsafe { self.lane.launch(kernel, items, &arguments) }
    }

    /// Of the kernels that go between the points and the grid.
    fn items_of_points(&self) -> usize {
        match self.points.step {
            1 => items_in_patches(self.side.frequencies, self.points.count.div_ceil(2)),
            _ => self.transform().points(),
        }
    }

    /// Leaves the FFT of the points in the grid.
    fn analyse(&self, points: Span) -> Result<()> {
        self.carry(("points_in", self.items_of_points()), points, self.points, &[])?;
        self.fft(false)
    }

    fn synthesise(&self, points: Span, Mixing { keep, factor }: Mixing) -> Result<()> {
        self.fft(true)?;
        self.carry(("points_out", self.items_of_points()), points, self.points, &[&keep.0, &keep.1, &factor])
    }

    fn forward(&self, points: Span, coefficients: Span, lines: Lines) -> Result<()> {
        self.analyse(points)?;
        self.carry(
            ("coefficients_out", self.transform().points()),
            coefficients,
            lines,
            &[&self.side.factors],
        )
    }

    fn inverse(&self, coefficients: Span, lines: Lines, points: Span, mixing: Mixing) -> Result<()> {
        self.carry(
            ("coefficients_in", self.transform().points()),
            coefficients,
            lines,
            &[&self.side.factors],
        )?;
        self.synthesise(points, mixing)
    }
}

pub(super) struct CosineOnCard {
    z: Side,
    y: Side,
    x: Side,
    rows: usize,
    /// Its x frequencies, among the rank's.
    frequencies: Range<usize>,
    /// A batch of rows that are transformed along z only.
    halfway: Array,
    /// For its x frequencies, as in a [`lamino_fourier::Spectrum`].
    eigenvalues: Array,
    along: Array,
    across: Array,
    /// The id of the filter that those three are of.
    loaded: Option<u64>,
    first_sine: usize,
}

impl CosineOnCard {
    pub(super) fn new(lane: &mut Lane, shape: Shape, rows: usize, frequencies: Range<usize>) -> Result<Self> {
        let z = Side::new(lane, shape.z)?;
        let y = Side::new(lane, shape.y)?;
        let x = Side::new(lane, shape.x)?;
        let lines = frequencies.len() * z.frequencies;
        let most_rows = row_batches(rows, &z, &x).next().unwrap_or_default().len();
        let cosine = Self {
            halfway: lane.array(most_rows * z.frequencies * x.points)?,
            eigenvalues: lane.array((y.frequencies * lines).div_ceil(2))?,
            along: lane.array(y.frequencies)?,
            across: lane.array(lines)?,
            z,
            y,
            x,
            rows,
            frequencies,
            loaded: None,
            first_sine: 0,
        };
        for rows in row_batches(rows, &cosine.z, &cosine.x) {
            lane.plan(cosine.z.transform(rows.len() * cosine.x.points))?;
            lane.plan(cosine.x.transform(rows.len() * cosine.z.frequencies))?;
        }
        for lines in cosine.line_batches() {
            lane.plan(cosine.y.transform(lines.len()))?;
        }
        Ok(cosine)
    }

    /// The lines along y, in batches of whole x frequencies.
    fn line_batches(&self) -> impl Iterator<Item = Range<usize>> {
        let period = self.z.frequencies;
        let batches = batches(self.frequencies.len(), (self.y.frequencies * period).div_ceil(2));
        batches.map(move |batch| batch.start * period..batch.end * period)
    }

    /// The lines in a y row of the coefficients, and their length.
    pub(super) fn extents(&self) -> [usize; 2] {
        [self.x.frequencies, self.z.frequencies]
    }

    /// Makes it the filter that the transforms and the division are of.
    pub(super) fn load(&mut self, lane: &Lane, filter: &CosineFilter) -> Result<()> {
        if self.loaded != Some(filter.id) {
            assert_eq!(filter.cosine.dim(), [self.y.points, self.x.frequencies, self.z.frequencies]);
            self.upload(lane, filter)?;
            self.loaded = Some(filter.id);
            self.first_sine = filter.cosine.first_sine();
        }
        Ok(())
    }

    fn upload(&self, lane: &Lane, filter: &CosineFilter) -> Result<()> {
        let Some(first) = filter.spectra.first().filter(|_| !self.frequencies.is_empty()) else {
            return Ok(());
        };
        let skipped = self.frequencies.start * self.z.frequencies;
        let lines = self.across.len();
        let across = filter.spectra.iter().flat_map(|spectrum| spectrum.across());
        lane.upload(&across.skip(skipped).take(lines).copied().collect::<Vec<_>>(), self.across.all())?;
        lane.upload(first.along(), self.along.all())?;

        let mut words = vec![0.0_f32; self.eigenvalues.len()];
        let halves: &mut [u16] = &mut bytemuck::cast_slice_mut(&mut words)[..self.y.frequencies * lines];
        halves.par_chunks_mut(lines).enumerate().for_each(|(y, row)| {
            let eigenvalues = filter.spectra.iter().flat_map(|spectrum| spectrum.eigenvalues(filter.isa, y));
            for (half, eigenvalue) in row.iter_mut().zip(eigenvalues.skip(skipped)) {
                *half = eigenvalue;
            }
        });
        lane.upload(&words, self.eigenvalues.all())
    }

    /// The batches of rows, each with its part of a volume and of the coefficients.
    fn row_steps<'a>(
        &'a self,
        lane: &'a Lane,
        volume: &'a Array,
        slab: &'a Array,
    ) -> impl Iterator<Item = RowStep<'a>> {
        let Self { z, x, .. } = self;
        row_batches(self.rows, z, x).map(move |rows| {
            let count = rows.len();
            let halfway = [count, z.frequencies, x.points];
            RowStep {
                along_z: LineBatch {
                    lane,
                    side: z,
                    sines: [1, 1],
                    points: Lines::down([count, z.points, x.points]),
                },
                along_x: LineBatch {
                    lane,
                    side: x,
                    sines: [z.frequencies, self.first_sine],
                    points: Lines::along(halfway),
                },
                z_frequencies: Lines::down(halfway),
                x_frequencies: Lines::down([count, x.frequencies, z.frequencies]),
                volume: volume.all().rows(rows.clone(), z.points * x.points),
                coefficients: slab.all().rows(rows, x.frequencies * z.frequencies),
            }
        })
    }

    /// Transforms a volume along z and x, into the slab.
    pub(super) fn forward(&self, lane: &Lane, volume: &Array, slab: &Array) -> Result<()> {
        self.row_steps(lane, volume, slab).try_for_each(|step| {
            step.along_z.forward(step.volume, self.halfway.all(), step.z_frequencies)?;
            step.along_x.forward(self.halfway.all(), step.coefficients, step.x_frequencies)
        })
    }

    /// Transforms the slab back, and mixes that into a volume.
    pub(super) fn inverse(&self, lane: &Lane, volume: &Array, slab: &Array, mixing: Mixing) -> Result<()> {
        self.row_steps(lane, volume, slab).try_for_each(|step| {
            step.along_x.inverse(step.coefficients, step.x_frequencies, self.halfway.all(), OVERWRITE)?;
            step.along_z.inverse(self.halfway.all(), step.z_frequencies, step.volume, mixing)
        })
    }

    /// Transforms its x frequencies along y, divides them, and transforms them back.
    pub(super) fn divide(
        &self,
        lane: &Lane,
        coefficients: Span,
        weights: Weights,
        partials: &Array,
    ) -> Result<()> {
        for lines in self.line_batches() {
            let all = Lines::down([1, self.y.points, self.across.len()]);
            let points = Lines { count: lines.len(), ..all };
            let batch =
                LineBatch { lane, side: &self.y, sines: [self.z.frequencies, self.first_sine], points };
            let values = coefficients.from(lines.start);
            batch.analyse(values)?;
            let eigenvalues = self.eigenvalues.all().pointer() + (lines.start * size_of::<u16>()) as u64;
            let arguments: [&dyn Argument; _] = [
                &lane.grid(batch.transform()),
                partials,
                &points,
                &batch.basis(),
                &self.y.factors,
                &eigenvalues,
                &self.along,
                &self.across.part(lines.clone()),
                &weights[0],
                &weights[1],
            ];
            let items = (self.y.frequencies / 2 + 1) * lines.len().div_ceil(2);
            // SAFETY: an item is two points of the grid, the tables have these lines at every frequency, and the
            // partials have room for a launch over all the coefficients.
            unsafe { lane.launch("divide_coefficients", items, &arguments) }?;
            batch.synthesise(values, OVERWRITE)?;
        }
        Ok(())
    }
}

fn row_batches(rows: usize, z: &Side, x: &Side) -> impl Iterator<Item = Range<usize>> + use<> {
    batches(rows, (z.frequencies * x.frequencies).div_ceil(2))
}

/// The transforms along z and x of some rows.
struct RowStep<'a> {
    along_z: LineBatch<'a>,
    along_x: LineBatch<'a>,
    z_frequencies: Lines,
    x_frequencies: Lines,
    volume: Span<'a>,
    coefficients: Span<'a>,
}
