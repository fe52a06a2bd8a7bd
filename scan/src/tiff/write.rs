//! Volumes as TIFFs.

use std::fs::{self, File};
use std::io::{BufWriter, IntoInnerError};
use std::ops::Range;
use std::path::Path;

use serde_json::Value;
use tiff::encoder::colortype::{ColorType, Gray16, Gray32Float};
use tiff::encoder::{Rational, TiffEncoder, TiffKind, TiffKindBig, TiffKindStandard, TiffValue};
use tiff::tags::{ResolutionUnit, Tag};

use super::ome;
use crate::error::Cause;
use crate::frames::Frames;
use crate::record::FINDINGS;

pub(crate) const PARAMETERS: &str = "parameters.json";
const SLICE: &str = "recon_";
const LAYER: &str = "layer_";

/// Whether a folder's entry is one that [`write_folder`] makes.
pub(crate) fn is_part_of_volume(folder: &Path, entry: &Path) -> bool {
    is_numbered_or_parameters(folder, entry, SLICE)
}

/// The same for [`write_layers`].
pub(crate) fn is_part_of_layers(folder: &Path, entry: &Path) -> bool {
    is_numbered_or_parameters(folder, entry, LAYER) && entry != Path::new(PARAMETERS)
}

fn is_numbered_or_parameters(folder: &Path, entry: &Path, start: &str) -> bool {
    let name = entry.to_string_lossy();
    let number = name.strip_prefix(start).and_then(|rest| rest.strip_suffix(".tiff"));
    let is_numbered = number.is_some_and(|number| number.parse::<u32>().is_ok());
    (is_numbered || name == PARAMETERS) && folder.join(entry).is_file()
}

/// One file per slice, numbered as TomocuPy does.
pub(crate) fn write_folder(folder: &Path, frames: &mut Frames, parameters: &Value) -> Result<(), Cause> {
    fs::create_dir(folder)?;
    fs::write(folder.join(PARAMETERS), format!("{:#}\n", frames.acquisition.added_to(parameters)))?;
    let parameters = without_findings(parameters);
    // Only ImageJ's form has a place for the scale.
    let description = match frames.quantisation {
        Some(_) => imagej_description(frames, 1, &parameters),
        None => plain_description(&parameters),
    };
    (0..frames.dim[0]).try_for_each(|z| {
        write_slices(&folder.join(format!("{SLICE}{z:05}.tiff")), frames, z..z + 1, &description).map(drop)
    })
}

/// One file per layer, numbered from 1.
pub(crate) fn write_layers(folder: &Path, frames: &mut Frames, parameters: &Value) -> Result<(), Cause> {
    fs::create_dir(folder)?;
    let description = imagej_description(frames, 1, &without_findings(parameters));
    (0..frames.dim[0]).try_for_each(|layer| {
        let path = folder.join(format!("{LAYER}{:03}.tiff", layer + 1));
        write_slices(&path, frames, layer..layer + 1, &description).map(drop)
    })
}

/// They are too long to repeat in every image.
fn without_findings(parameters: &Value) -> Value {
    let others = parameters.as_object().into_iter().flatten().filter(|(key, _)| *key != FINDINGS);
    Value::Object(others.map(|(key, value)| (key.clone(), value.clone())).collect())
}

/// One page per slice.
pub(crate) fn write_file(path: &Path, frames: &mut Frames, parameters: &Value) -> Result<(), Cause> {
    let description = imagej_description(frames, frames.dim[0], &frames.acquisition.added_to(parameters));
    Ok(write_slices(path, frames, 0..frames.dim[0], &description)?.sync_data()?)
}

/// The same, described in OME's XML.
pub(crate) fn write_ome(path: &Path, frames: &mut Frames, parameters: &Value) -> Result<(), Cause> {
    let description = ome::description(frames, &ascii_json(&frames.acquisition.added_to(parameters)));
    Ok(write_slices(path, frames, 0..frames.dim[0], &description)?.sync_data()?)
}

/// It has no count of images, since ImageJ would then look for all of them straight after the first.
fn imagej_description(frames: &Frames, slices: usize, parameters: &Value) -> String {
    let mut lines = vec!["ImageJ=1.11a".into(), format!("slices={slices}")];
    lines.extend(frames.voxel_size.map(|size| format!("unit=cm\nspacing={}", size / 1e4)));
    match (frames.quantisation, frames.grey_range) {
        (Some(quantisation), grey_range) => {
            lines.push(format!("cf=0\nc0={:e}\nc1={:e}", quantisation.offset, quantisation.scale));
            lines.extend(frames.unit.as_ref().map(|unit| format!("vunit={unit}")));
            let stored = grey_range.map(|range| quantisation.stored(&range));
            lines.extend(stored.map(|range| format!("min={}\nmax={}", range[0], range[1])));
        }
        (None, Some([black, white])) => lines.push(format!("min={black:e}\nmax={white:e}")),
        (None, None) => {}
    }
    // Readers part a line at every equals sign.
    lines.push(format!("lamino={}\n", ascii_json(parameters).replace('=', "\\u003d")));
    lines.join("\n")
}

/// Without the word in front, tifffile would take the "shape" key for its own.
fn plain_description(parameters: &Value) -> String {
    format!("lamino {}", ascii_json(parameters))
}

/// TIFF text is ASCII, and JSON can spell everything else with escapes.
fn ascii_json(value: &Value) -> String {
    let escaped =
        |unit: u16| if unit < 127 { char::from(unit as u8).into() } else { format!("\\u{unit:04x}") };
    value.to_string().encode_utf16().map(escaped).collect()
}

fn write_slices(
    path: &Path,
    frames: &mut Frames,
    slices: Range<usize>,
    description: &str,
) -> Result<File, Cause> {
    let mut file = BufWriter::new(File::create(path)?);
    // Plain TIFF, which more viewers open, ends at 4 GiB.
    match 4 * slices.len() * frames.dim[1] * frames.dim[2] < 4_000_000_000 {
        true => write_pages::<TiffKindStandard>(&mut file, frames, slices, description)?,
        false => write_pages::<TiffKindBig>(&mut file, frames, slices, description)?,
    }
    Ok(file.into_inner().map_err(IntoInnerError::into_error)?)
}

fn write_pages<K: TiffKind>(
    file: &mut BufWriter<File>,
    frames: &mut Frames,
    slices: Range<usize>,
    description: &str,
) -> Result<(), Cause> {
    let mut encoder = TiffEncoder::<_, K>::new_generic(file)?;
    for z in slices.clone() {
        let values = frames.values(z)?;
        let description = (z == slices.start).then_some(description);
        match frames.quantisation {
            Some(quantisation) => {
                write_page::<Gray16, K>(&mut encoder, frames, description, &quantisation.stored(&values))?
            }
            None => write_page::<Gray32Float, K>(&mut encoder, frames, description, &values)?,
        }
    }
    Ok(())
}

fn write_page<Grey: ColorType, K: TiffKind>(
    encoder: &mut TiffEncoder<&mut BufWriter<File>, K>,
    frames: &Frames,
    description: Option<&str>,
    pixels: &[Grey::Inner],
) -> Result<(), Cause>
where
    [Grey::Inner]: TiffValue,
{
    let mut page = encoder.new_image::<Grey>(frames.dim[2] as u32, frames.dim[1] as u32)?;
    if let Some(description) = description {
        page.encoder().write_tag(Tag::ImageDescription, description)?;
    }
    // A fraction of two 32-bit numbers, with six digits or more.
    if let Some(per_centimetre) = frames.voxel_size.map(|size| 1e4 / size) {
        let d = (4e9 / per_centimetre).clamp(1.0, 1e6) as u32;
        page.resolution(
            ResolutionUnit::Centimeter,
            Rational { n: (per_centimetre * f64::from(d)).round() as u32, d },
        );
    }
    Ok(page.write_data(pixels)?)
}
