//! The parts of a scan in a Zarr array or group.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::read::{ZarrArray, group_attributes};
use crate::angles::StoredAngles;
use crate::contents::{Contents, VIEW_AXES};
use crate::error::{Error, Result};
use crate::kind::is_zarr;
use crate::source::Source;
use crate::stack::Stack;
use crate::units;

/// The usual names of the arrays. The others lie in the same group as the views.
const VIEWS: [&str; 5] = ["exchange/data", "data", "projections", "views", "0"];
const FLATS: [&str; 4] = ["data_white", "flats", "flat", "white"];
const DARKS: [&str; 3] = ["data_dark", "darks", "dark"];
const ANGLES: [&str; 3] = ["theta", "angles", "rotation_angle"];

/// How many groups deep the views are looked for.
const DEEPEST: usize = 3;

fn first_of(group: &Path, names: &[&str]) -> Option<PathBuf> {
    names.iter().map(|name| group.join(name)).find(|path| is_zarr(path))
}

fn inside(root: &Path, name: &str) -> Result<PathBuf> {
    first_of(root, &[name.trim_start_matches('/')])
        .ok_or_else(|| Error::input(root, format_args!("has no array {name}")))
}

/// The finest level of an OME-Zarr image, and the height and the width of its pixels in micrometres.
fn finest_level(attributes: &Value) -> Option<(&str, [Option<f64>; 2])> {
    // Version 0.5 has it all under one key.
    let image = &attributes.get("ome").unwrap_or(attributes)["multiscales"][0];
    let level = &image["datasets"][0];
    let side = |from_end: usize| {
        let scale = |owner: &Value| {
            let steps = owner["coordinateTransformations"].as_array()?;
            steps.iter().find_map(|step| step["scale"].as_array()?.iter().nth_back(from_end)?.as_f64())
        };
        let unit = image["axes"].as_array()?.iter().nth_back(from_end)?["unit"].as_str()?;
        units::micrometres(scale(level)? * scale(image).unwrap_or(1.0), unit)
    };
    Some((level["path"].as_str()?, [1, 0].map(side)))
}

/// The array with the views, and the sides of its pixels if it is part of an OME-Zarr image.
fn find_views(root: &Path) -> Result<(PathBuf, [Option<f64>; 2])> {
    let mut path = root.to_owned();
    for _ in 0..DEEPEST {
        let Some(attributes) = group_attributes(&path) else { break };
        if let Some((level, pixel_sides)) = finest_level(&attributes.into()) {
            return Ok((inside(&path, level)?, pixel_sides));
        }
        let problem = format!("has none of the arrays {}; --data-path names another", VIEWS.join(", "));
        path = first_of(&path, &VIEWS).ok_or_else(|| Error::input(&path, problem))?;
    }
    Ok((path, [None; 2]))
}

pub(crate) fn frames(root: &Path, name: &str) -> Result<Stack> {
    Stack::new(ZarrArray::open(&inside(root, name)?)?)
}

/// The array `name`, or else `root` itself or its array with a usual name.
pub(crate) fn angles(root: &Path, name: Option<&str>) -> Result<StoredAngles> {
    let usual = || first_of(root, &ANGLES).or_else(|| first_of(&root.join("exchange"), &ANGLES));
    let path = match name {
        Some(name) => inside(root, name)?,
        None => usual().unwrap_or_else(|| root.into()),
    };
    let array = ZarrArray::open(&path)?;
    let unit = ["units", "unit"].iter().find_map(|key| array.attributes().get(*key)?.as_str());
    let angles = StoredAngles::from_array(&path, array.list()?, unit);
    Ok(angles.stored_in(&array))
}

/// `data` names the views, and `key` the list that tells views, flats and darks apart.
pub(crate) fn open(root: &Path, data: Option<&str>, key: Option<&str>) -> Result<Contents> {
    let (views, pixel_sides) = find_views(&data.map_or(Ok(root.into()), |name| inside(root, name))?)?;

    let stack = || Stack::main(ZarrArray::open(&views)?, VIEW_AXES);
    let array = ZarrArray::open(&views)?;
    // A flat or a dark that is given apart may be one frame.
    let mut contents =
        Contents::new("Zarr", if array.shape().len() == 2 { Stack::new(array) } else { stack() })
            .with_pixel_sides(pixel_sides);
    let Some(group) = views.parent().filter(|_| views != root) else { return Ok(contents) };

    let reference =
        |names: &[&str]| first_of(group, names).map(|path| Stack::new(ZarrArray::open(&path)?)).transpose();
    contents.flats = reference(&FLATS);
    contents.darks = reference(&DARKS);
    if let Some(path) = first_of(group, &ANGLES) {
        contents.angles = angles(&path, None).map(Ok);
    }
    if let Some(path) =
        key.map(|name| inside(root, name)).transpose()?.or_else(|| first_of(group, &["image_key"]))
    {
        let keys = ZarrArray::open(&path)?.list()?;
        contents.sort_by_key(&keys, stack, |problem| Error::input(&path, problem))?;
    }
    Ok(contents)
}
