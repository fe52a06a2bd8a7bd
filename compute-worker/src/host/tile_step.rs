//! An iteration of the local model in two passes over memory.
//!
//! The gradient stays transformed along z and x, in its own place. The first pass divides it along y. The second takes
//! each row back, moves `u`, shrinks, and transforms the next gradient, all while the row is in cache.

use lamino_fourier::{Cosine, Scratch, Shape, dispatch};
use ndarray::{ArrayView3, ArrayViewMut3};

use super::division::Division;
use super::tile_shrink::{LineBuffers, TileRow};
use crate::passes::{Edges, Update, Volumes};
use crate::{Cpu, Result, SlabAccess, Variable, sweep};

const WHOLE: &str = "a lone worker's variable is one slab, with sides that the transform need not extend";

pub(super) fn start(division: Division, is_first: bool, gradient: &Variable) -> Result<f64> {
    let [_, slices, columns] = gradient.dim();
    let cosine = &division.filter.cosine;
    let mut descent = 0.0;
    sweep("divide", [gradient.to(SlabAccess::Update)], |_, [slab]| {
        if is_first {
            division.worker.cpu().map(slab.values.chunks_mut(slices * columns).collect(), |row, scratch| {
                let voxels = row.to_vec();
                forward(cosine, &voxels, row, scratch);
            });
        }
        descent =
            division.divide_in_place(ArrayViewMut3::from_shape(cosine.dim(), slab.values).expect(WHOLE))?;
        Ok(())
    })?;
    Ok(descent)
}

fn forward(cosine: &Cosine, row: &[f32], coefficients: &mut [f32], scratch: &mut Scratch) {
    let [_, columns, slices] = cosine.dim();
    let row = ArrayView3::from_shape((1, slices, columns), row).expect(WHOLE);
    cosine.forward(row, ArrayViewMut3::from_shape((1, columns, slices), coefficients).expect(WHOLE), scratch);
}

/// What a thread holds for its run of rows. Each is one row.
pub(super) struct RunBuffers {
    /// The step of `u` or the gradient, on its way through the transform.
    passing: Vec<f32>,
    /// What flows along y out of the latest row.
    outflow: Vec<f32>,
    /// The first row of `u` in the next run.
    following: Vec<f32>,
    lines: LineBuffers,
}

impl RunBuffers {
    pub(super) fn new(shape: Shape) -> Self {
        let row = || vec![0.0; shape.z * shape.x];
        Self { passing: row(), outflow: row(), following: row(), lines: LineBuffers::new(shape.x) }
    }
}

pub(super) struct TileStep<'a> {
    pub(super) cpu: &'a Cpu,
    pub(super) cosine: &'a Cosine,
    pub(super) edges: &'a Edges,
    pub(super) rule: Update,
}

impl TileStep<'_> {
    /// Gives each row's sums. How the rows are cut into runs changes no bit.
    pub(super) fn finish(&self, buffers: &mut [RunBuffers], volumes: Volumes) -> Result<Vec<[f64; 3]>> {
        let row = self.row_len();
        let run = self.edges.shape.y.div_ceil(buffers.len()) * row;
        let mut sums = Vec::new();
        sweep("shrink", volumes.map(|volume| volume.to(SlabAccess::Update)), |_, slabs| {
            let [u, gradient, z, y, x] = slabs.map(|slab| slab.values);
            assert_eq!(u.len(), self.edges.shape.y * row, "{WHOLE}");
            let firsts = u.chunks_mut(run).zip(gradient.chunks(run)).zip(&mut *buffers);
            self.cpu.map(firsts.collect(), |((u, step), buffers), scratch| {
                self.subtract(&step[..row], &mut buffers.passing, &mut u[..row], scratch);
            });
            for (buffers, next) in buffers.iter_mut().zip(u.chunks(run).skip(1)) {
                buffers.following.copy_from_slice(&next[..row]);
            }

            let count = u.len().div_ceil(run);
            let mut parts = [u, &mut *gradient, z, y, x].map(|values| values.chunks_mut(run));
            let runs = (0..count)
                .map(|at| (at + 1 == count, parts.each_mut().map(|part| part.next().expect(WHOLE))));
            let work = |((is_last, run), buffers), scratch: &mut _| {
                self.work_through(run, is_last, buffers, scratch)
            };
            sums = self.cpu.map(runs.zip(&mut *buffers).collect(), work).concat();

            let inflows = [None].into_iter().chain(buffers.iter().map(|buffers| Some(&buffers.outflow)));
            self.cpu.map(gradient.chunks_mut(run).zip(inflows).collect(), |(gradient, inflow), scratch| {
                let mut first = gradient[..row].to_vec();
                if let Some(inflow) = inflow {
                    first.iter_mut().zip(inflow).for_each(|(value, inflow)| *value += inflow);
                }
                forward(self.cosine, &first, &mut gradient[..row], scratch);
            });
            Ok(())
        })?;
        Ok(sums)
    }

    fn row_len(&self) -> usize {
        self.edges.shape.z * self.edges.shape.x
    }

    /// The first row of `u` has moved already. Its gradient lacks the inflow from the run before, so it is not transformed.
    fn work_through(
        &self,
        run: [&mut [f32]; 5],
        is_last: bool,
        buffers: &mut RunBuffers,
        scratch: &mut Scratch,
    ) -> Vec<[f64; 3]> {
        let [u, gradient, z, y, x] = run;
        let RunBuffers { passing, outflow, following, lines } = buffers;
        let row = self.row_len();
        let mut sums = Vec::new();
        outflow.fill(0.0);
        for start in (0..u.len()).step_by(row) {
            let own = start..start + row;
            let (here, later) = u[start..].split_at_mut(row);
            let next: &[f32] = match later.get_mut(..row) {
                Some(next) => {
                    self.subtract(&gradient[own.end..][..row], passing, next, scratch);
                    next
                }
                None if is_last => here,
                None => following,
            };
            let field = [&mut z[own.clone()], &mut y[own.clone()], &mut x[own.clone()]];
            let tile_row = TileRow { here, next, field, flow: outflow, gradient: passing };
            sums.push(tile_row.shrink(self.cpu.isa(), self.edges, self.rule, lines));
            if start == 0 {
                gradient[own].copy_from_slice(passing);
            } else {
                forward(self.cosine, passing, &mut gradient[own], scratch);
            }
        }
        sums
    }

    /// Takes the row that has these coefficients from a row of `u`.
    fn subtract(&self, coefficients: &[f32], step: &mut [f32], u: &mut [f32], scratch: &mut Scratch) {
        let [_, columns, slices] = self.cosine.dim();
        let from = ArrayView3::from_shape((1, columns, slices), coefficients).expect(WHOLE);
        self.cosine.inverse(
            from,
            ArrayViewMut3::from_shape((1, slices, columns), step).expect(WHOLE),
            scratch,
        );
        dispatch!(self.cpu.isa(), _simd => u.iter_mut().zip(&*step).for_each(|(value, step)| *value -= step));
    }
}
