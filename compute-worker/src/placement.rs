//! Whether a worker's device or its host keeps the variables, and the words that tell the user.

use std::sync::Arc;

use lamino_fourier::{Geometry, Shape};

use crate::resident::{Accelerator, BackProjector, PatchProjection, Resident, Sum};
use crate::{Pipeline, Result, Worker};

#[doc(hidden)]
impl Worker {
    /// A worker like this one whose device keeps so many volumes and applies `L*L`, if every rank's can.
    pub fn for_exact_model(
        &self,
        geometry: &Geometry,
        pipeline: Pipeline,
        volumes: usize,
    ) -> Result<Option<Self>> {
        if pipeline != Pipeline::Convolution || self.memo().is_some() {
            self.note_placement("the solver streams through the GPUs, as --pipeline and --memo need");
            return Ok(None);
        }
        let resident =
            self.on_every_rank(|accelerator| accelerator.for_exact_model(self, geometry, volumes))?;
        self.note_placement(match resident {
            Some(_) => "the solver is resident on the GPUs",
            None => "the solver streams through the GPUs, because a rank has no room for it on them",
        });
        Ok(resident.map(|resident| self.sharing_seams().with_resident(resident)))
    }

    /// Up to `most` lone workers whose devices each keep so many volumes of a tile. There may be none.
    pub fn for_tiles(&self, shape: Shape, volumes: usize, most: usize) -> Result<Vec<Self>> {
        let Some(accelerator) = self.device().accelerator() else { return Ok(Vec::new()) };
        let residents = accelerator.for_tiles(shape, volumes, most)?;
        self.note_placement(match residents.is_empty() {
            false => "each tile is resident on a GPU",
            true => "the tiles are solved on the CPU, because none fits on a GPU; a smaller --tile-size may",
        });
        let lone_worker = |resident: Arc<dyn Resident>| Self::new(self.cpu().clone()).with_resident(resident);
        Ok(residents.into_iter().map(lone_worker).collect())
    }

    /// The device's back-projection, if every rank's has one.
    pub fn back_projector(&self, projection: &PatchProjection) -> Result<Option<Box<dyn BackProjector>>> {
        let projector = self.on_every_rank(|accelerator| accelerator.back_projector(projection))?;
        if projector.is_none() {
            self.note_placement("the CPU back-projects, because a rank has no room for that on a GPU");
        }
        Ok(projector)
    }

    /// Waits for a sum, if it is pending.
    pub fn value(&self, sum: Sum) -> Result<f64> {
        match sum {
            Sum::Known(value) => Ok(value),
            Sum::Pending(_) => self.resident().expect("only a device leaves a sum pending").value(sum),
        }
    }

    pub fn values<const N: usize>(&self, sums: [Sum; N]) -> Result<[f64; N]> {
        let mut values = [0.0; N];
        for (value, sum) in values.iter_mut().zip(sums) {
            *value = self.value(sum)?;
        }
        Ok(values)
    }

    /// What it has decided about its device since the last call.
    pub fn take_notes(&self) -> Vec<&'static str> {
        let mut notes = self.notes();
        let fresh = notes.all[notes.taken..].to_vec();
        notes.taken = notes.all.len();
        fresh
    }

    fn note_placement(&self, note: &'static str) {
        let mut notes = self.notes();
        if self.device().accelerator().is_some() && !notes.all.contains(&note) {
            notes.all.push(note);
        }
    }

    /// The ranks exchange other arrays when their devices hold the work, so all do that or none.
    fn on_every_rank<T>(
        &self,
        open: impl FnOnce(&dyn Accelerator) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let opened = self.device().accelerator().map(open).transpose()?.flatten();
        let is_lacking = self.most(usize::from(opened.is_none()))? > 0;
        Ok(opened.filter(|_| !is_lacking))
    }
}

#[derive(Default)]
pub(crate) struct Notes {
    all: Vec<&'static str>,
    taken: usize,
}
