//! The attributes and the small datasets that describe a scan.

use rust_hdf5::DatatypeMessage::{Enum, FixedPoint, FixedString, FloatingPoint, VarLenString};
use rust_hdf5::H5Attribute;

use super::chunks;
use super::dataset::Dataset;
use super::file::File;
use super::header::guarded;
use crate::acquisition::{Acquisition, Field, FieldValues};
use crate::error::Result;
use crate::source::{MAX_FRAMES, Source};
use crate::units;

/// A dataset with more values, or more bytes to a value, is data and no description.
const MOST_VALUES: usize = 1 << 14;
const LONGEST_VALUE: usize = 1 << 12;

fn attribute_values(attribute: H5Attribute) -> Option<FieldValues> {
    let values = guarded(|| match attribute.datatype()? {
        FixedPoint { .. } | Enum { .. } => attribute.read_numeric_as().map(FieldValues::Integers),
        FloatingPoint { .. } => attribute.read_numeric_as().map(FieldValues::Reals),
        _ => attribute.read_string().map(|text| FieldValues::Texts(vec![text])),
    });
    values.ok().filter(|values| values.len() > 0 && values.bytes() <= LONGEST_VALUE)
}

impl Dataset {
    pub(crate) fn text(&self, attribute: &str) -> Result<Option<String>> {
        let failed = |error| self.header.error(format_args!("attribute {attribute}: {error}"));
        if !guarded(|| self.header.inner.attr_names()).map_err(failed)?.iter().any(|name| name == attribute) {
            return Ok(None);
        }
        guarded(|| self.header.inner.attr(attribute)?.read_string()).map(Some).map_err(failed)
    }

    pub(crate) fn numbers(&self, attribute: &str) -> Option<Vec<f64>> {
        attribute_values(guarded(|| self.header.inner.attr(attribute)).ok()?)?.numbers()
    }

    /// The unit of its numbers, as the file spells it.
    pub(crate) fn unit(&self) -> Result<Option<String>> {
        for attribute in ["units", "unit", "Units", "Unit", "angle_unit"] {
            if let Some(unit) = self.text(attribute)? {
                return Ok(Some(unit));
            }
        }
        Ok(None)
    }

    /// `None` if it is large, damaged, or neither numbers nor text.
    fn values(&self) -> Option<FieldValues> {
        let small =
            (1..=MOST_VALUES).contains(&self.len()) && self.header.inner.element_size() <= LONGEST_VALUE;
        chunks::check_small(&self.header, self.chunk_len()).ok()?;
        if !small || self.shape().len() > 2 {
            return None;
        }
        match guarded(|| self.header.inner.datatype()).ok()? {
            FixedPoint { .. } | Enum { .. } => {
                guarded(|| self.header.inner.read_numeric_as()).ok().map(FieldValues::Integers)
            }
            FloatingPoint { .. } => self.all().ok().map(FieldValues::Reals),
            FixedString { .. } | VarLenString { .. } => {
                guarded(|| self.header.inner.read_strings_lossy()).ok().map(FieldValues::Texts)
            }
            _ => None,
        }
    }
}

impl File {
    /// Each pair is a dataset of this file, and its full name in a Data Exchange file.
    pub(crate) fn acquisition(&self, names: impl Iterator<Item = (String, String)>) -> Acquisition {
        Acquisition::new(names.filter_map(|(stored, name)| Some((name, self.field(&stored)?))))
    }

    /// A small dataset with its attributes.
    fn field(&self, name: &str) -> Option<Field> {
        let dataset = self.find(name).ok()??;
        let values = dataset.values().filter(|values| values.len() == dataset.len())?;
        let inner = &dataset.header.inner;
        let attribute = |name: String| {
            let values = attribute_values(guarded(|| inner.attr(&name)).ok()?)?;
            Some((name, values))
        };
        let attributes =
            guarded(|| inner.attr_names()).unwrap_or_default().into_iter().filter_map(attribute).collect();
        Some(Field { shape: dataset.header.shape.clone(), values, attributes })
    }

    /// The text of a dataset, if it is one short string.
    pub(crate) fn text(&self, name: &str) -> Option<String> {
        match self.find(name).ok()??.values()? {
            FieldValues::Texts(mut texts) if texts.len() == 1 => texts.pop(),
            _ => None,
        }
    }

    /// The numbers of a dataset that has at most one for each frame, even if they are stored as text.
    pub(crate) fn numbers(&self, name: &str) -> Option<Vec<f64>> {
        let dataset = self.find(name).ok()?.filter(|dataset| dataset.len() <= MAX_FRAMES)?;
        dataset.all().ok().or_else(|| dataset.values()?.numbers())
    }

    /// The number in a dataset that has one, or repeats one.
    pub(crate) fn number(&self, name: &str) -> Option<f64> {
        let numbers = self.numbers(name)?;
        numbers.first().copied().filter(|first| numbers.iter().all(|number| number == first))
    }

    /// The unit of a dataset, as the file spells it.
    pub(crate) fn unit(&self, name: &str) -> Option<String> {
        self.find(name).ok()??.unit().ok()?
    }

    pub(crate) fn group_has(&self, group: &str, attribute: &str) -> bool {
        guarded(|| self.group(group)?.attr(attribute)).is_ok()
    }

    /// Of a list of texts, it is the first.
    pub(crate) fn group_text(&self, group: &str, attribute: &str) -> Option<String> {
        guarded(|| self.group(group)?.attr(attribute)?.read_string()).ok()
    }

    pub(crate) fn group_numbers(&self, group: &str, attribute: &str) -> Option<Vec<f64>> {
        attribute_values(guarded(|| self.group(group)?.attr(attribute)).ok()?)?.numbers()
    }

    /// The first of these lengths that the file has, in micrometres.
    /// If its unit is unknown, no later one stands in: that would be the camera's pixel in place of the sample's.
    pub(crate) fn pixel_size(&self, names: &[impl AsRef<str>], notes: &mut Vec<String>) -> Option<f64> {
        let (name, size) = names.iter().map(AsRef::as_ref).find_map(|name| {
            Some((name, self.number(name).filter(|size| size.is_normal() && *size > 0.0)?))
        })?;
        let unit = self.unit(name);
        let micrometres = unit.as_deref().and_then(|unit| units::micrometres(size, unit));
        if micrometres.is_none() {
            let unit = unit.map_or("no unit".into(), |unit| format!("the unknown unit {unit:?}"));
            notes.push(format!(
                "the pixel size {size} in {name} has {unit}, and is not used; give --pixel-size"
            ));
        }
        micrometres
    }
}
