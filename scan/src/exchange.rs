//! Scans in Data Exchange files.

use crate::angles::StoredAngles;
use crate::contents::{AnglesOrWhyNone, Contents, Role, VIEW_AXES};
use crate::error::{Error, Result};
use crate::hdf5::File;
use crate::source::Source;
use crate::stack::Stack;
use crate::units::micrometres;

pub(crate) const DATA: &str = "/exchange/data";

/// Where beamlines note the size of a pixel at the sample.
const PIXEL_SIZES: [&str; 3] = [
    "/measurement/instrument/detection_system/objective/resolution",
    "/measurement/instrument/objective/resolution",
    "/measurement/instrument/detector/actual_pixel_size_x",
];

/// A camera's pixel at the sample, down the rows and across the columns.
const PIXEL_SIDES: [&str; 2] = ["/measurement/instrument/detector/actual_pixel_size_y", PIXEL_SIZES[2]];

/// Where the stage stood, down the rows and across the columns. Stations differ in the signs.
const STAGE_PLACES: [&str; 2] = [
    "/measurement/instrument/sample_motor_stack/setup/y",
    "/measurement/instrument/sample_motor_stack/setup/x",
];

/// The groups that describe how a scan was taken.
const METADATA: [&str; 2] = ["/measurement", "/process/acquisition"];

/// Where APS files without theta plan the rotation, and the names that its start and step have had.
const PLANS: [&str; 2] = ["/process/acquisition/rotation", "/process/acquisition/setup"];
const STARTS: [&str; 2] = ["rotation_start", "start"];
const STEPS: [&str; 3] = ["rotation_step", "step", "angular_step"];

/// The scan whose views are `data`. The other parts lie beside it, under their usual names.
pub(crate) fn open(file: &File, data: &str) -> Result<Contents> {
    let dataset = file.require(data, "where Data Exchange keeps the views")?;
    let mut element_sizes = dataset.numbers("element_size_um").unwrap_or_default();
    let [width, height] =
        [(); 2].map(|()| element_sizes.pop().filter(|size| size.is_normal() && *size > 0.0));
    let views = Stack::main(dataset, VIEW_AXES)?;
    let dim = views.dim();
    let group = data.rsplit_once('/').map_or("", |(group, _)| group);

    let mut contents = Contents::new("Data Exchange", Ok(views)).with_pixel_sides([height, width]);
    contents.flats = reference(file, group, Role::Flats, dim, &mut contents.notes);
    contents.darks = reference(file, group, Role::Darks, dim, &mut contents.notes);
    contents.angles = angles(file, &format!("{group}/theta"), dim[0]);
    if let sides @ [Some(_), Some(_)] = PIXEL_SIDES.map(|name| file.pixel_size(&[name], &mut Vec::new())) {
        contents = contents.with_pixel_sides(sides);
    }
    contents.pixel_size =
        file.pixel_size(&PIXEL_SIZES, &mut contents.pixel_size_notes).or(contents.pixel_size);
    let place = |name: &str| micrometres(file.number(name)?, &file.unit(name).unwrap_or_else(|| "mm".into()));
    contents.recorded.stage_place = place(STAGE_PLACES[0]).zip(place(STAGE_PLACES[1])).map(Into::into);
    contents.recorded.exposure_over_flats = exposure_over_flats(file);
    // Of all that Lamino writes, only a projection names the scan that it is like.
    if file.group_has("/process", "like") {
        contents.recorded.has_line_integrals = true;
        contents.recorded.tilt =
            file.group_numbers("/process", "lamino_angle").and_then(|tilt| tilt.first().copied());
    }
    let names = METADATA.iter().flat_map(|group| file.links(group));
    contents.acquisition = file.acquisition(names.map(|name| (name.clone(), name)));
    Ok(contents)
}

/// APS files list an exposure for the flats even if it was not used.
fn exposure_over_flats(file: &File) -> Option<f64> {
    const FLATS: &str = "/process/acquisition/flat_fields";
    let choice = file.text(&format!("{FLATS}/different_flat_exposure"));
    if choice.is_some_and(|choice| !choice.trim().eq_ignore_ascii_case("different")) {
        return None;
    }
    let seconds = |name: &str| {
        let parts = if file.unit(name).is_some_and(|unit| unit == "ms") { 1e3 } else { 1.0 };
        Some(file.number(name)? / parts)
    };
    let of_views = seconds("/measurement/instrument/detector/exposure_time")?;
    Some(of_views / seconds(&format!("{FLATS}/flat_exposure_time"))?)
        .filter(|ratio| ratio.is_normal() && *ratio > 0.0 && *ratio != 1.0)
}

fn angles(file: &File, theta: &str, views: usize) -> Result<AnglesOrWhyNone> {
    let stored = file.find(theta)?;
    if stored.as_ref().is_none_or(|stored| stored.len() == 0)
        && let Some(planned) = PLANS.iter().find_map(|plan| planned_angles(file, plan, views))
    {
        return planned.map(Ok);
    }
    match stored {
        Some(stored) => StoredAngles::from_dataset(&stored).map(Ok),
        None => Ok(Err(file.lacks(theta, "where Data Exchange keeps the rotation angles"))),
    }
}

fn planned_angles(file: &File, plan: &str, views: usize) -> Option<Result<StoredAngles>> {
    let first_of = |fields: &[&str]| {
        let mut names = fields.iter().map(|field| format!("{plan}/{field}"));
        names.find_map(|name| Some((file.number(&name)?, file.unit(&name))))
    };
    let (start, _) = first_of(&STARTS)?;
    let (step, unit) = first_of(&STEPS)?;
    // Nothing says which frames were dropped.
    if let Some((count, _)) = first_of(&["num_angles"]).filter(|(count, _)| *count != views as f64) {
        let problem =
            format!("has no theta, and {plan} plans {count} angles for its {views} views; give --angles");
        return Some(Err(Error::input(&file.path, problem)));
    }
    let values = (0..views).map(|view| start + step * view as f64).collect();
    let note =
        format!("the file has no theta, so the angles start at {start} and step by {step}, as in {plan}");
    Some(Ok(StoredAngles::derived(&file.path, values, unit.unwrap_or_else(|| "degrees".into()), note)))
}

/// The flats or the darks. Some APS stations store one number in place of them, with or without a frame of zeros.
fn reference(
    file: &File,
    group: &str,
    role: Role,
    dim: [usize; 3],
    notes: &mut Vec<String>,
) -> Result<Option<Stack>> {
    let (frames, level) = match role {
        Role::Flats => ("data_white", "/process/acquisition/flat_fields/flat_field_value"),
        Role::Darks => ("data_dark", "/process/acquisition/dark_fields/dark_field_value"),
    };
    let stored = file.find(&format!("{group}/{frames}"))?.filter(|found| !found.shape().contains(&0));
    let mut stored = stored.map(Stack::new).transpose()?;
    let Some(counts) = file.number(level).filter(|counts| *counts > 0.0) else { return Ok(stored) };
    if let Some(stack) = &mut stored
        && (stack.dim()[0] > 1 || stack.frame(0)?.iter().any(|&value| value != 0.0))
    {
        return Ok(stored);
    }
    notes.push(format!("the file has no {}, but gives their level as {counts} in {level}", role.name()));
    Stack::even(&file.path, [dim[1], dim[2]], counts as f32).map(Some)
}
