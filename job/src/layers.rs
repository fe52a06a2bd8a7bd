//! A plate's layers, each as one flat image.

use std::ops::Range;

use lamino_compute_worker::Worker;
use lamino_solver::Volume;
use ndarray::{Array2, Axis};

use crate::error::Result;
use crate::job::Job;

pub(crate) struct Layers {
    unbent: Volume,
    /// The slices of each in the unbent plate, from the lowest up.
    slices: Vec<Range<usize>>,
}

impl Layers {
    /// Every rank must ask.
    pub(crate) fn find(job: &Job, worker: &Worker, unbent: Volume) -> Result<Self> {
        let found = job.on_every_rank(|| Ok(lamino_estimate::find_layers(worker, &unbent)?))?;
        let slices = job.decide(|| Ok(found))?;
        match slices.len() {
            0 => job.warn("no layer was found; --flatten gives every slice of the unbent plate"),
            count => job.note(format!("the plate has {count} layer(s)")),
        }
        Ok(Self { unbent, slices })
    }

    pub(crate) fn count(&self) -> usize {
        self.slices.len()
    }

    /// The first and the last Z of each, counted from the plate's middle surface.
    pub(crate) fn heights(&self) -> Vec<[isize; 2]> {
        let first = self.unbent.geometry().slices().start;
        self.slices.iter().map(|own| [own.start, own.end - 1].map(|z| first + z as isize)).collect()
    }

    /// The mean of a layer's slices. Every rank must ask, and only rank 0's is not empty.
    pub(crate) fn image(&self, worker: &Worker, layer: usize) -> Result<Array2<f32>> {
        let shape = self.unbent.shape();
        let slices = self.slices[layer].clone();
        let mut sum: Option<Array2<f32>> = None;
        for z in slices.clone() {
            if let Some(block) = self.unbent.gather(worker, [z..z + 1, 0..shape.y, 0..shape.x])? {
                let slice = block.remove_axis(Axis(0));
                sum = Some(sum.into_iter().fold(slice, |slice, so_far| slice + so_far));
            }
        }
        Ok(sum.unwrap_or_default() / slices.len() as f32)
    }
}
