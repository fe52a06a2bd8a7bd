//! Volumes as 32-bit float TIFFs.

use std::fs::{self, File};
use std::io::{BufWriter, IntoInnerError};
use std::ops::Range;
use std::path::Path;

use serde_json::Value;
use tiff::encoder::colortype::Gray32Float;
use tiff::encoder::{Rational, TiffEncoder, TiffKind, TiffKindBig, TiffKindStandard};
use tiff::tags::{ResolutionUnit, Tag};

use super::ome;
use crate::error::Cause;
use crate::frames::Frames;

const PARAMETERS: &str = "parameters.json";

/// Whether a folder's entry is one that [`write_folder`] makes.
pub(crate) fn is_part_of_volume(folder: &Path, entry: &Path) -> bool {
    let name = entry.to_string_lossy();
    let number = name.strip_prefix("recon_").and_then(|rest| rest.strip_suffix(".tiff"));
    let is_slice = number.is_some_and(|number| number.parse::<u32>().is_ok());
    (is_slice || name == PARAMETERS) && folder.join(entry).is_file()
}

/// One file per slice, numbered as TomocuPy does.
pub(crate) fn write_folder(folder: &Path, frames: &mut Frames, parameters: &Value) -> Result<(), Cause> {
    fs::create_dir(folder)?;
    fs::write(folder.join(PARAMETERS), format!("{:#}\n", frames.acquisition.added_to(parameters)))?;
    let description = plain_description(parameters);
    (0..frames.dim[0]).try_for_each(|z| {
        write_slices(&folder.join(format!("recon_{z:05}.tiff")), frames, z..z + 1, &description).map(drop)
    })
}

/// One page per slice.
pub(crate) fn write_file(path: &Path, frames: &mut Frames, parameters: &Value) -> Result<(), Cause> {
    let description = imagej_description(frames, &frames.acquisition.added_to(parameters));
    Ok(write_slices(path, frames, 0..frames.dim[0], &description)?.sync_data()?)
}

/// The same, described in OME's XML.
pub(crate) fn write_ome(path: &Path, frames: &mut Frames, parameters: &Value) -> Result<(), Cause> {
    let description = ome::description(frames, &ascii_json(&frames.acquisition.added_to(parameters)));
    Ok(write_slices(path, frames, 0..frames.dim[0], &description)?.sync_data()?)
}

/// It has no count of images, since ImageJ would then look for all of them straight after the first.
fn imagej_description(frames: &Frames, parameters: &Value) -> String {
    let mut lines = vec!["ImageJ=1.11a".into(), format!("slices={}", frames.dim[0])];
    lines.extend(frames.voxel_size.map(|size| format!("unit=cm\nspacing={}", size / 1e4)));
    lines.extend(frames.grey_range.map(|[black, white]| format!("min={black:e}\nmax={white:e}")));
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
        let mut page = encoder.new_image::<Gray32Float>(frames.dim[2] as u32, frames.dim[1] as u32)?;
        if z == slices.start {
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
        page.write_data(&frames.values(z)?)?;
    }
    Ok(())
}
