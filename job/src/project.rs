//! The line integrals of a volume.

use std::path::PathBuf;

use lamino_compute_worker::{Projector, Worker};
use lamino_fourier::{Geometry, Shape, bytes};
use lamino_scan::{Frames, Output, VolumeFile, write_scan};
use lamino_solver::{PlateProjector, process_bytes};
use ndarray::{Array2, ArrayView3, Axis, s};
use rayon::prelude::*;
use serde::Serialize;

use crate::error::{Error, Result};
use crate::input::Input;
use crate::job::Job;
use crate::pose::geometry_of;
use crate::rays::Rays;
use crate::record::{Provenance, to_json};
use crate::settings::Pad;

/// A warning is given when more than this share of the volume's weight can leave the view.
const NOTICEABLE: f64 = 0.01;

type ViewOfIndex = Box<dyn Fn(usize) -> Array2<f32> + Sync>;

#[derive(Clone, Debug)]
pub struct Projection {
    /// An HDF5 file with the volume.
    pub volume: PathBuf,
    /// The HDF5 file to write.
    pub output: PathBuf,
    pub overwrite: bool,
    /// With `None` the detector is periodic, as in the solver. With `Auto` nothing wraps around it.
    pub pad: Pad,
}

#[derive(Serialize)]
struct ProjectionParameters {
    #[serde(flatten)]
    provenance: Provenance,
    like: String,
    pad: Pad,
}

impl Job {
    /// Writes the line integrals of a volume, with the detector and the angles of the scan `like`.
    pub fn project(mut self, like: impl Into<Input>, projection: &Projection) -> Result<()> {
        if self.settings.lacks_pose() {
            return Err(Error::Input(
                "projecting needs numbers for --lamino-angle and --rotation-axis".into(),
            ));
        }
        let like = like.into();
        let like_name = like.name();
        let worker = self.start_worker()?;
        let mut file = VolumeFile::open(&projection.volume)?;
        self.inputs_mut().add_sample(file.inputs());
        let (scan, selection) = self.open_scan(like)?;
        for note in scan.notes() {
            self.warn(note);
        }
        let [z, y, x] = file.dim();
        let pose = self.settings.provisional_pose(&selection);
        let [_, rows, columns] = scan.dim();
        let mut geometry = geometry_of(pose, &selection, Some(Shape::new(z, y, x)))?;
        let mut rays = None;
        if scan.cone().is_some() || scan.is_parallel_to_plate() {
            geometry = Geometry::new(
                geometry.shape(),
                rows,
                columns,
                selection.angles(),
                pose.lamino_angle,
                pose.rotation_axis,
            )?;
            rays = Some(Rays {
                source_distance: scan.source_distance(),
                is_parallel_to_plate: scan.is_parallel_to_plate(),
                central_row: scan.recorded().central_row.unwrap_or((rows / 2) as f64),
            });
        }
        let output = self.projection_output(projection)?;

        let is_padded_on_cpu = projection.pad == Pad::Auto && worker.device().accelerator().is_none();
        let view: ViewOfIndex = match (rays, PlateProjector::new(&geometry).filter(|_| is_padded_on_cpu)) {
            (Some(rays), _) => {
                self.admit_projecting(
                    &worker,
                    &geometry,
                    file.bytes() + bytes(geometry.volume_dim()) + bytes(geometry.views_dim()),
                )?;
                let volume = read_volume(&worker, &mut file, &geometry)?;
                let project = |view| rays.project(&geometry, volume.view(), view);
                let views: Vec<_> = (0..geometry.angles().len()).map(project).collect();
                Box::new(move |view| views[view].clone())
            }
            (None, Some(projector)) => {
                self.admit_projecting(&worker, &geometry, file.bytes() + projector.bytes())?;
                let views =
                    projector.project(worker.cpu(), |z, slice| file.read(z, slice).map_err(Error::from))?;
                Box::new(move |view| views.view(view).to_owned())
            }
            (None, None) => self.project_exactly(&worker, &geometry, &mut file, projection.pad)?,
        };
        let is_finite = |index| view(index).fold(true, |so_far, value| so_far & value.is_finite());
        if !(0..geometry.angles().len()).into_par_iter().all(is_finite) {
            let name = projection.volume.display();
            return Err(Error::Input(format!("{name}: its values are so large that their sums overflow")));
        }

        let provenance = Provenance::new(&self, &projection.volume.to_string_lossy(), pose, geometry.shape());
        let parameters = to_json(&ProjectionParameters { provenance, like: like_name, pad: projection.pad });
        let views = Frames::new(geometry.views_dim(), |index| Ok(view(index)));
        Ok(write_scan(&output, views, None, selection.angles(), &parameters)?.commit()?)
    }

    fn admit_projecting(&self, worker: &Worker, geometry: &Geometry, bytes: f64) -> Result<()> {
        let work = format!("projecting {} voxels", geometry.shape());
        self.memory_allowance().admit(&work, process_bytes(worker, 1) + bytes, "use a smaller volume or scan")
    }

    fn project_exactly(
        &self,
        worker: &Worker,
        geometry: &Geometry,
        file: &mut VolumeFile,
        pad: Pad,
    ) -> Result<ViewOfIndex> {
        let [top, left] = if pad == Pad::Auto { geometry.clearance() } else { [0, 0] };
        let padded = geometry.padded(geometry.shape(), top, left)?;
        let arrays = [padded.volume_dim(), padded.planes_dim(), padded.samples_dim(), padded.views_dim()];
        let projecting = Projector::working_bytes(&padded) + arrays.map(bytes).iter().sum::<f64>();
        self.admit_projecting(worker, geometry, file.bytes() + projecting)?;

        let volume = read_volume(worker, file, geometry)?;
        if pad == Pad::None && share_out_of_view(geometry, volume.view()) > NOTICEABLE {
            self.warn(
                "part of the volume leaves the view and wraps around the detector; without --pad none it is lost, as on a real one",
            );
        }
        let views = Projector::new(worker, &padded).project(volume.view())?;
        let [_, rows, columns] = geometry.views_dim();
        Ok(Box::new(move |view| {
            views.view().slice(s![view, top..top + rows, left..left + columns]).to_owned()
        }))
    }

    fn projection_output(&self, projection: &Projection) -> Result<Output> {
        let mut claims = self.claims(projection.overwrite);
        let output = Output::new(&mut claims, &projection.output)?;
        self.warn_if_exposed(&claims);
        if !output.is_hdf5() {
            let name = projection.output.display();
            return Err(Error::Input(format!("{name}: project writes HDF5; end the name in .h5")));
        }
        Ok(output)
    }
}

fn read_volume(
    worker: &Worker,
    file: &mut VolumeFile,
    geometry: &Geometry,
) -> Result<lamino_compute_worker::Block> {
    let mut volume = worker.allocate("volume", geometry.volume_dim(), 0)?;
    for (z, slice) in volume.view_mut().axis_iter_mut(Axis(1)).enumerate() {
        file.read(z, slice)?;
    }
    Ok(volume)
}

/// The share of `Σ |u|` in voxels that pass an edge of the detector during a full turn.
fn share_out_of_view(geometry: &Geometry, volume: ArrayView3<f32>) -> f64 {
    let shape = geometry.shape();
    let (sin, cos) = geometry.tilt().sin_cos();
    let leaves =
        |centre: f64, reach: f64, len: usize| centre - reach < -0.5 || centre + reach > len as f64 - 0.5;
    let mut outside = 0.0;
    let mut all = 0.0;
    for ((y, z, x), value) in volume.indexed_iter().filter(|(_, value)| **value != 0.0) {
        let radius = (x as f64 - (shape.x / 2) as f64).hypot(y as f64 - ((shape.y - 1) / 2) as f64);
        let row = (geometry.rows() / 2) as f64 + (z as f64 - (shape.z / 2) as f64) * cos;
        if leaves(geometry.axis(), radius, geometry.columns())
            || leaves(row, radius * sin.abs(), geometry.rows())
        {
            outside += f64::from(value.abs());
        }
        all += f64::from(value.abs());
    }
    outside / all
}
