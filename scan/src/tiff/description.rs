//! What ImageJ, OME and tifffile say about a TIFF in the description of its first page.

use std::path::Path;

use tiff::decoder::ifd::Value;
use tiff::tags::{Tag, Type, ValueBuffer};

use super::ome;
use super::tags::{Reader, reader};
use crate::layout::Scale;
use crate::units;

/// The axes along which pages can lie: what ImageJ calls each, and what OME does.
const AXES: [(&str, &str); 3] = [("channels", "SizeC"), ("slices", "SizeZ"), ("frames", "SizeT")];

pub(super) struct Description(String);

impl Description {
    /// The library takes only UTF-8, and ImageJ writes µ in Latin-1.
    pub(super) fn of(reader: &mut Reader) -> Self {
        let mut bytes = ValueBuffer::empty(Type::ASCII);
        if reader.image_ifd().find_tag_buf(Tag::ImageDescription, &mut bytes).is_err() {
            return Self(String::new());
        }
        let text = bytes.as_bytes().split(|&byte| byte == 0).next().unwrap_or_default();
        Self(String::from_utf8_lossy(text).replace("\u{fffd}m", "µm"))
    }

    fn imagej_value(&self, key: &str) -> Option<&str> {
        let mut lines = self.0.strip_prefix("ImageJ")?.lines();
        lines.find_map(|line| Some(line.strip_prefix(key)?.strip_prefix('=')?.trim()))
    }

    /// ImageJ's straight calibration, with which it also stores signed numbers. OME has none, so there it is Lamino's.
    pub(super) fn scale(&self) -> Option<Scale> {
        if self.imagej_value("cf") == Some("0") {
            let number = |key: &str| self.imagej_value(key)?.parse().ok();
            return Scale::new(number("c1"), number("c0"));
        }
        let parameters: serde_json::Value = serde_json::from_str(&ome::parameters(&self.0)?).ok()?;
        Scale::in_attributes(|key| parameters[key].as_f64())
    }

    fn tifffile_json(&self) -> serde_json::Value {
        serde_json::from_str(&self.0).unwrap_or_default()
    }

    /// The sides of tifffile's array, other than the rows and the columns.
    fn tifffile_sides(&self) -> Option<Vec<usize>> {
        let mut sides: Vec<usize> = serde_json::from_value(self.tifffile_json()["shape"].take()).ok()?;
        // A grey image may have an axis for its one colour.
        sides.pop_if(|colours| *colours == 1);
        sides.truncate(sides.len().saturating_sub(2));
        Some(sides)
    }

    /// The frames that a file has, if it may have given only the first a directory.
    pub(super) fn undivided_frames(&self) -> Option<usize> {
        if let Some(images) = self.imagej_value("images") {
            return images.parse().ok();
        }
        let sides = self.tifffile_sides().filter(|_| self.tifffile_json()["truncated"] == true)?;
        sides.into_iter().try_fold(1, usize::checked_mul)
    }

    /// The name and the length of each axis along which there are several pages.
    fn axes(&self) -> Vec<(&'static str, usize)> {
        let stated = |(name, in_ome): (&'static str, &str)| {
            let length =
                self.imagej_value(name).map(Into::into).or_else(|| ome::attribute(&self.0, in_ome))?;
            Some((name, length.parse().ok()?))
        };
        let mut axes: Vec<_> = match self.tifffile_sides() {
            Some(sides) => sides.into_iter().map(|side| ("images", side)).collect(),
            None => AXES.into_iter().filter_map(stated).collect(),
        };
        axes.retain(|&(_, length)| length > 1);
        axes
    }

    /// One axis alone is the views, whatever its name: writers call that of a plain stack channels too.
    pub(super) fn check_one_series(&self, frames: usize) -> Result<(), String> {
        let axes = self.axes();
        // The description may cover other files too.
        if axes.len() < 2 || axes.iter().any(|&(_, length)| frames <= length) {
            return Ok(());
        }
        let axes: Vec<_> = axes.iter().map(|(name, length)| format!("{length} {name}")).collect();
        Err(format!(
            "has {}, and it is not clear which are the views; save the views of one channel as a plain stack",
            axes.join(" times ")
        ))
    }
}

/// The height and the width in micrometres, from ImageJ's or OME's metadata. The resolution alone is mostly a screen's
/// 72 dots per inch.
pub(crate) fn pixel_sides(path: &Path) -> [Option<f64>; 2] {
    let Ok(mut reader) = reader(path) else { return [None; 2] };
    let description = Description::of(&mut reader);
    let Some(unit) = description.imagej_value("unit") else {
        return ["Y", "X"].map(|axis| ome::pixel_size(&description.0, axis));
    };
    let of_rows = description.imagej_value("yunit").unwrap_or(unit);
    [(Tag::YResolution, of_rows), (Tag::XResolution, unit)].map(|(tag, unit)| {
        let Value::Rational(pixels, length) = reader.find_tag(tag).ok()?? else { return None };
        units::micrometres(f64::from(length) / f64::from(pixels), unit)
    })
}

/// Those of a TIFF that Lamino has written.
pub(crate) fn parameters(path: &Path) -> Option<serde_json::Value> {
    let description = Description::of(&mut reader(path).ok()?);
    let plain = description.imagej_value("lamino").or_else(|| description.0.strip_prefix("lamino "));
    serde_json::from_str(&plain.map(Into::into).or_else(|| ome::parameters(&description.0))?).ok()
}

/// A warning if the `views` of a series that starts with this file may be those of several channels.
pub(crate) fn mixed_channels(first: &Path, views: usize) -> Option<String> {
    let axes = Description::of(&mut reader(first).ok()?).axes();
    let &(_, channels) = axes.iter().find(|(name, _)| *name == "channels")?;
    axes.iter().all(|&(_, length)| views > length).then(|| {
        format!(
            "{} says that there are {channels} channels, but the frames of all are taken as views; \
             if they show the same angles, give the files of one channel",
            first.display()
        )
    })
}
