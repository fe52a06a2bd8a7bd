//! A cone beam's volume, mapped back from the solver's perspective into the sample's own frame.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use lamino_compute_worker::{Result, Worker};
use lamino_findings::Perspective;
use lamino_fourier::resampling::{Mixture, stretched};
use lamino_fourier::{Geometry, Shape, bytes};
use ndarray::{Array2, Array3, Axis, s};
use rayon::prelude::*;

use crate::volume::{HeldVolume, Volume};

/// The solved slices that are kept, since each is mixed into several.
const KEPT_SLICES: usize = 7;

/// The voxels around a place that interpolation reaches.
pub(crate) const REACH: usize = 4;

/// The rows that one task makes.
const BAND: usize = 128;

type Window = [Range<usize>; 2];

/// A solved Z, whether the ranks take part, and a window.
type Request = (isize, bool, Window);

/// A window of a solved slice. It has no values if it is all zeros, or on a rank that does not collect.
type Part = Arc<Option<Array2<f32>>>;

pub(crate) struct ConeVolume {
    solved: Volume,
    /// The Z of its slices.
    slices: Range<isize>,
    perspective: Perspective,
    /// The row and the column of the axis in the volume that is asked for.
    axis: [f64; 2],
    recent: Mutex<VecDeque<(Request, Part)>>,
}

/// The row and the column on which the axis lies.
fn axis_in(volume: &Geometry) -> [f64; 2] {
    let [top, left] = volume.corner();
    [top as f64, -left as f64]
}

impl ConeVolume {
    pub(crate) fn new(solved: Volume, perspective: Perspective, asked: &Geometry) -> Self {
        let slices = solved.geometry().slices();
        Self { solved, slices, perspective, axis: axis_in(asked), recent: Mutex::default() }
    }

    /// The memory that it holds beside a solved volume with these sides.
    pub(crate) fn bytes(solved: Shape) -> f64 {
        bytes([KEPT_SLICES + 4, solved.y, solved.x])
    }

    fn recent(&self) -> MutexGuard<'_, VecDeque<(Request, Part)>> {
        self.recent.lock().expect("nothing panics under this lock")
    }

    /// Ranks ask for the same in the same order, so they all find it kept or none does.
    fn part(&self, worker: Option<&Worker>, z: isize, window: &Window) -> Result<Part> {
        let key = (z, worker.is_some(), window.clone());
        if let Some((_, part)) = self.recent().iter().find(|(known, _)| *known == key) {
            return Ok(Arc::clone(part));
        }
        let block = self.solved.block(worker, z..z + 1, window)?;
        let values = block.filter(|block| block.iter().any(|&value| value != 0.0));
        let part = Arc::new(values.map(|block| block.remove_axis(Axis(0))));
        let mut recent = self.recent();
        recent.push_front((key, Arc::clone(&part)));
        recent.truncate(KEPT_SLICES);
        Ok(part)
    }

    fn slice_at(&self, worker: Option<&Worker>, z: isize, window: &Window) -> Result<Option<Array2<f32>>> {
        let scale = self.perspective.scale(z as f64);
        let Shape { y: rows, x: columns, .. } = self.solved.shape();
        let [from, to] = [self.axis, axis_in(self.solved.geometry())];
        let place = |axis: usize, at: usize| to[axis] + scale * (at as f64 - from[axis]);
        let needed: Window = std::array::from_fn(|axis| {
            let len = [rows, columns][axis];
            if 2 * window[axis].len() > len {
                return 0..len;
            }
            let start = (place(axis, window[axis].start) as usize).saturating_sub(REACH).min(len - 1);
            start..(place(axis, window[axis].end) as usize + REACH + 1).clamp(start + 1, len)
        });
        let mut parts = Vec::new();
        let mixture = Mixture::calm_at(self.perspective.solved_z(z as f64));
        for (solved_z, weight) in mixture.terms().filter(|(z, _)| self.slices.contains(z)) {
            // Perspective spreads the same attenuation over more voxels.
            parts.push((self.part(worker, solved_z, &needed)?, weight * (scale * scale) as f32));
        }
        let parts: Vec<_> =
            parts.iter().filter_map(|(part, weight)| Some(((**part).as_ref()?, *weight))).collect();
        let Some((first, _)) = parts.first() else { return Ok(None) };
        let mut mixed = Array2::zeros(first.dim());
        mixed.outer_iter_mut().into_par_iter().enumerate().with_min_len(BAND).for_each(|(row, mut line)| {
            parts.iter().for_each(|(part, weight)| line.scaled_add(*weight, &part.row(row)));
        });
        let mut slice = Array2::zeros((window[0].len(), window[1].len()));
        slice.axis_chunks_iter_mut(Axis(0), BAND).into_par_iter().enumerate().for_each(|(at, mut band)| {
            let corner = [window[0].start + at * BAND, window[1].start];
            let first = [0, 1].map(|axis| place(axis, corner[axis]) - needed[axis].start as f64);
            let sides = band.dim().into();
            band.assign(&stretched(mixed.view(), first, scale, sides));
        });
        Ok(Some(slice))
    }
}

impl HeldVolume for ConeVolume {
    fn block(
        &self,
        worker: Option<&Worker>,
        slices: Range<isize>,
        window: &Window,
    ) -> Result<Option<Array3<f32>>> {
        let collects = worker.is_none_or(|worker| worker.communicator().rank() == 0);
        let mut block = collects.then(|| Array3::zeros((slices.len(), window[0].len(), window[1].len())));
        for (at, z) in slices.enumerate() {
            if let (Some(slice), Some(block)) = (self.slice_at(worker, z, window)?, &mut block) {
                block.slice_mut(s![at, .., ..]).assign(&slice);
            }
        }
        Ok(block)
    }
}

/// The volume in perspective that holds the one that is asked for, as far as the detector sees it.
pub(crate) fn covering(asked: &Geometry, perspective: Perspective) -> Result<Geometry> {
    let seen = Shape::seen_by(asked.rows(), asked.columns(), asked.tilt().to_degrees());
    let slices = asked.slices();
    let solved = perspective.solved_slices(&slices);
    let scale = perspective.scale(slices.start as f64).max(perspective.scale(slices.end as f64));
    let grown = |side: usize, needed: usize, seen: usize| (needed + 2 * REACH).min(seen).max(side);
    let Shape { z, y, x } = asked.shape();
    let [y, x] = [y, x].map(|side| grown(side, (scale * side as f64) as usize, seen.x));
    let z = grown(z, 2 * solved.start.unsigned_abs().max(solved.end.unsigned_abs()), seen.z);
    Ok(asked.padded(Shape::new(z, y, x), 0, 0)?)
}
