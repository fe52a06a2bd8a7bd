//! The NeXus files of the Core Imaging Library, which gives its geometry as points and directions.

use ndarray::Array1;

use super::names::split;
use crate::angles::StoredAngles;
use crate::contents::{Contents, VIEW_AXES};
use crate::distances::Distances;
use crate::error::{Error, Result};
use crate::hdf5::{Dataset, File};
use crate::stack::{Flips, Stack};

const REFERENCES: [&str; 2] = ["flat_field/data", "dark_field/data"];

/// Two directions are the same if their cosine is above this.
const ALIGNED: f64 = 0.999;

pub(super) fn is_reference(name: &str) -> bool {
    REFERENCES.iter().any(|reference| name.ends_with(&format!("/data/{reference}")))
}

/// `None` unless CIL wrote the dataset `data`.
pub(super) fn open(file: &File, data: &str) -> Result<Option<Contents>> {
    let Some(dataset) = file.find(data)? else { return Ok(None) };
    match dataset.text("data_type").ok().flatten().as_deref() {
        Some("AcquisitionData") => {}
        Some("ImageData") => return Err(Error::input(&file.path, "holds a volume of CIL's, and no scan")),
        _ => return Ok(None),
    }
    let group = split(data).0;
    let config = format!("{}/config", split(group).0);
    let origin = dataset.text("panel_origin")?.unwrap_or_default();
    let flips = Some(Flips { left_right: origin.contains("right"), up_down: origin.contains("top") });
    let views = Stack::main(file.require(data, "which should hold the views")?, VIEW_AXES)?;
    let mut contents = Contents::new("CIL's NeXus", Ok(views.restored_from(flips)));
    [contents.flats, contents.darks] =
        REFERENCES.map(|name| file.find(&format!("{group}/{name}"))?.map(Stack::new).transpose());
    let angles = file.require(&format!("{config}/angles"), "where CIL keeps the angles");
    contents.angles = angles.and_then(|angles| {
        let first = angles.numbers("initial_angle").and_then(|mut first| first.pop()).unwrap_or(0.0);
        let mut listed = StoredAngles::from_dataset(&angles)?;
        listed.values.iter_mut().for_each(|angle| *angle += first);
        Ok(Ok(listed))
    });
    let vector = |name: &str| {
        file.numbers(&format!("{config}/{name}")).filter(|numbers| numbers.len() == 3).map(Array1::from)
    };
    describe_geometry(&mut contents, &dataset, vector);
    Ok(Some(contents))
}

fn unit(vector: Array1<f64>) -> Option<Array1<f64>> {
    let length = vector.dot(&vector).sqrt();
    length.is_normal().then(|| vector / length)
}

/// As far as the file gives it. The axis and the roll are left to the search.
fn describe_geometry(
    contents: &mut Contents,
    views: &Dataset,
    vector: impl Fn(&str) -> Option<Array1<f64>>,
) -> Option<()> {
    let side = |name: &str| views.numbers(name)?.pop().filter(|side| side.is_normal() && *side > 0.0);
    let [height, width] = ["pixel_size_v", "pixel_size_h"].map(side);
    contents.recorded.pixel_aspect = crate::recorded::aspect(height?, width?);
    let origin = vector("rotation_axis/position")?;
    let source = vector("source/position");
    let beam = unit(source.as_ref().map(|source| &origin - source).or_else(|| vector("ray/direction"))?)?;
    let axis = unit(vector("rotation_axis/direction")?)?;
    contents.recorded.tilt = Some(axis.dot(&beam).asin().to_degrees()).filter(|tilt| tilt.abs() < 90.0);
    let leans = |name: &str| {
        vector(name).and_then(unit).is_some_and(|side| side.dot(&beam).powi(2) > 1.0 - ALIGNED.powi(2))
    };
    if leans("detector/direction_x") || leans("detector/direction_y") {
        contents.notes.push(
            "the file's detector does not face the beam; Lamino knows only one that does, \
             or one that lies along the plate, with --detector-plane parallel"
                .into(),
        );
    }
    let source = source?;
    let from_source = |point: Array1<f64>| (point - &source).dot(&beam);
    let distances = Distances::new(Some(from_source(origin)), vector("detector/position").map(from_source))?;
    contents.recorded.distances = Some(distances);
    contents.pixel_size = Some(1e3 * width? / distances.magnification());
    contents
        .pixel_size_notes
        .push("CIL gives no unit of length, so the voxel's size assumes millimetres".into());
    Some(())
}
