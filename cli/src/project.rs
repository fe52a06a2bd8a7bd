//! `lamino project`.

use lamino_compute_worker::Projector;
use lamino_fourier::{Geometry, Shape};
use lamino_scan::{Frames, Output, Preparation, Selection, VolumeFile, write_scan};
use ndarray::{ArrayView3, Axis, s};
use serde_json::json;

use crate::arguments::{Pad, Project};
use crate::cluster::Seat;
use crate::failure::{Failure, Result};
use crate::progress::warn;
use crate::recon::check_distinct;
use crate::source::Pose;
use crate::{record, signals};

/// A warning is given when more than this share of the volume's weight can leave the view.
const NOTICEABLE: f64 = 0.01;

pub(crate) fn run(arguments: &Project) -> Result<()> {
    let worker = arguments.machine.start(Seat::ALONE)?;
    let mut file = VolumeFile::open(&arguments.volume)?;
    let scan = arguments.reading.open(&arguments.like)?;
    scan.notes().iter().for_each(warn);
    let [z, y, x] = file.dim();
    let selection = Selection::new(&scan, &Preparation::default())?;
    let pose = Pose::given(arguments.lamino_angle, arguments.rotation_axis, &selection);
    let geometry = pose.geometry(&selection, Some(Shape::new(z, y, x)))?;
    check_distinct(
        &arguments.output,
        &[arguments.reading.files(&arguments.like), vec![arguments.volume.clone()]].concat(),
    )?;
    let output = Output::new(&arguments.output, arguments.overwrite)?;
    if !output.is_hdf5() {
        return Err(Failure::Input(format!(
            "{}: project writes HDF5; end the name in .h5",
            arguments.output.display()
        )));
    }

    let [top, left] = if arguments.pad == Pad::Auto { geometry.clearance() } else { [0, 0] };
    let padded = geometry.padded(geometry.shape(), top, left)?;
    let arrays = [padded.volume_dim(), padded.planes_dim(), padded.samples_dim(), padded.views_dim()];
    let bytes = arrays.map(lamino_fourier::bytes).iter().sum();
    arguments.machine.room(Seat::ALONE).admit(
        &format!("projecting {} voxels", geometry.shape()),
        bytes,
        "use a smaller volume or scan",
    )?;

    let mut volume = worker.allocate("volume", geometry.volume_dim(), 0)?;
    for (z, slice) in volume.view_mut().axis_iter_mut(Axis(1)).enumerate() {
        file.read(z, slice)?;
    }
    if arguments.pad == Pad::None && share_out_of_view(&geometry, volume.view()) > NOTICEABLE {
        warn("part of the volume leaves the view and wraps around the detector; --pad auto lets it go");
    }
    let views = Projector::new(&worker, &padded).project(volume.view())?;

    signals::handle(None)?;
    let [_, rows, columns] = geometry.views_dim();
    let view = |view| Ok(views.view().slice(s![view, top..top + rows, left..left + columns]).to_owned());
    let parameters = record::of_geometry(&arguments.volume, pose, &geometry);
    let parameters =
        record::merged(parameters, json!({ "like": arguments.like.to_string_lossy(), "pad": arguments.pad }));
    Ok(write_scan(&output, Frames::new(geometry.views_dim(), view), None, selection.angles(), &parameters)?
        .commit()?)
}

/// The share of `Σ |u|` in voxels that pass an edge of the detector during a full turn.
fn share_out_of_view(geometry: &Geometry, volume: ArrayView3<f32>) -> f64 {
    let (shape, (sin, cos)) = (geometry.shape(), geometry.tilt().sin_cos());
    let off =
        |centre: f64, reach: f64, len: usize| centre - reach < -0.5 || centre + reach > len as f64 - 0.5;
    let (mut outside, mut all) = (0.0, 0.0);
    for ((y, z, x), value) in volume.indexed_iter().filter(|(_, value)| **value != 0.0) {
        let radius = ((x as f64 - (shape.x / 2) as f64).powi(2)
            + (y as f64 - ((shape.y - 1) / 2) as f64).powi(2))
        .sqrt();
        let row = (geometry.rows() / 2) as f64 + (z as f64 - (shape.z / 2) as f64) * cos;
        if off(geometry.axis(), radius, geometry.columns()) || off(row, radius * sin.abs(), geometry.rows()) {
            outside += f64::from(value.abs());
        }
        all += f64::from(value.abs());
    }
    outside / all
}
