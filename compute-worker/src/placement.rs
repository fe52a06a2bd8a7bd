//! Whether a worker's device or its host keeps the variables and runs the passes, and the words that tell the user.

use std::ops::Range;

use lamino_fourier::correction::Correction;
use lamino_fourier::planes::PlaneBackProjection;
use lamino_fourier::{Geometry, Shape};

use crate::device::{Accelerator, DeviceBackProjection, DevicePlanes, Interpolated, PatchProjection};
use crate::host::HostPasses;
use crate::passes::{Edges, Passes};
use crate::{DeviceViews, Error, Pipeline, Result, Variable, Views, Worker};

impl Worker {
    /// The passes over its volumes of this shape, which run where those are. Outside the `sample_slices` is air.
    pub fn passes(
        &self,
        shape: Shape,
        z_weight: f64,
        sample_slices: Option<Range<usize>>,
    ) -> Box<dyn Passes + '_> {
        let edges = Edges::new(shape, z_weight as f32, sample_slices);
        match &self.resident {
            Some(resident) => resident.passes(edges),
            None => Box::new(HostPasses::new(self, edges)),
        }
    }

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
        let resident = self.on_every_rank(|accelerator| {
            accelerator.for_exact_model(&self.rank, geometry, volumes, self.store().slab_len())
        })?;
        if resident.is_none() && self.relies_on_device {
            let problem = "the GPUs have lost the room that this run counted on, and the host has too little; \
                           free them, or give --device cpu";
            return Err(Error::Failed(problem.into()));
        }
        self.note_placement(match resident {
            Some(_) => "the solver is resident on the GPUs",
            None => "the solver streams through the GPUs, because a rank has no room for it on them",
        });
        Ok(resident.map(|resident| {
            self.release();
            self.with_resident(resident)
        }))
    }

    /// Up to `most` lone workers whose devices each keep so many volumes of a tile. There may be none.
    pub fn for_tiles(&self, shape: Shape, volumes: usize, most: usize) -> Result<Vec<Self>> {
        let Some(accelerator) = self.device().accelerator() else { return Ok(Vec::new()) };
        let residents = accelerator.for_tiles(shape, volumes, most)?;
        self.note_placement(match residents.is_empty() {
            false => "each tile is resident on a GPU",
            true => "the tiles are solved on the CPU, because none fits on a GPU; a smaller --tile-size may",
        });
        let lone_worker = |resident| Self::new(self.cpu().clone()).with_resident(resident);
        Ok(residents.into_iter().map(lone_worker).collect())
    }

    /// The bytes that each part of its device had free at the start. Ranks count on none, since they act alike.
    pub fn device_rooms(&self) -> &[f64] {
        let accelerator = self.device().accelerator().filter(|_| self.communicator().ranks() == 1);
        accelerator.map_or(&[], Accelerator::rooms)
    }

    /// Room on the device for so many corrected views, if this is the only rank.
    pub fn start_views(&self, correction: &Correction, count: usize) -> Result<Option<Box<dyn DeviceViews>>> {
        let accelerator = self.device().accelerator().filter(|_| self.communicator().ranks() == 1);
        Ok(accelerator.map(|accelerator| accelerator.start_views(correction, count)).transpose()?.flatten())
    }

    /// A tile's data on a worker that [`Self::for_tiles`] gave: its FBP sharpened, with a coarse volume on top.
    pub fn tile_on_device(
        &self,
        fbp: Variable,
        sharpening: f32,
        added: Option<&Interpolated>,
    ) -> Result<Variable<'_>> {
        let resident = self.resident.as_ref().expect("a device keeps this worker's variables");
        let data = self.variable("u", fbp.dim())?;
        let spare = self.variable("spare", fbp.dim())?;
        resident.make_tile([&data, &fbp, &spare], sharpening, added)?;
        Ok(data)
    }

    /// The device's back-projection, if every rank's has one.
    pub fn start_back_projection(
        &self,
        projection: &PatchProjection,
        scan: &mut dyn Views,
    ) -> Result<Option<Box<dyn DeviceBackProjection>>> {
        let started = self.on_every_rank(|accelerator| {
            making_room(scan, || accelerator.start_back_projection(projection))
        })?;
        if started.is_none() {
            self.note_placement("the CPU back-projects, because a rank has no room for that on a GPU");
        }
        Ok(started)
    }

    /// The device's planes, if this is the only rank. Those of several are exchanged on their hosts.
    pub fn start_planes(
        &self,
        plan: &PlaneBackProjection,
        depth: usize,
        scan: &mut dyn Views,
    ) -> Result<Option<Box<dyn DevicePlanes>>> {
        let Some(accelerator) = self.device().accelerator() else { return Ok(None) };
        if self.communicator().ranks() > 1 {
            self.note_placement("the CPUs back-project, because the ranks share the planes");
            return Ok(None);
        }
        let started = making_room(scan, || accelerator.start_planes(plan, depth))?;
        self.note_placement(match started {
            Some(_) => "the planes are resident on a GPU",
            None => "the CPU back-projects, because no GPU has room for the planes",
        });
        Ok(started)
    }

    /// What it has decided about its device since the last call.
    pub fn take_notes(&self) -> Vec<&'static str> {
        let mut notes = self.notes.lock().expect("nothing panics under this lock");
        let untold = notes.iter().filter(|(_, is_told)| !is_told).map(|&(note, _)| note).collect();
        notes.iter_mut().for_each(|(_, is_told)| *is_told = true);
        untold
    }

    fn note_placement(&self, note: &'static str) {
        let mut notes = self.notes.lock().expect("nothing panics under this lock");
        if self.device().accelerator().is_some() && notes.iter().all(|&(known, _)| known != note) {
            notes.push((note, false));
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

/// The views that the device keeps give way to what does not fit beside them.
fn making_room<T>(scan: &mut dyn Views, start: impl Fn() -> Result<Option<T>>) -> Result<Option<T>> {
    match start()? {
        None if scan.leave_device() => start(),
        started => Ok(started),
    }
}
