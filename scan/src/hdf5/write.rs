//! Files in the Data Exchange layout.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use rust_hdf5::{H5Dataset, H5File, H5Group, H5Type, Result, VarLenUnicode};
use serde_json::Value;

use crate::acquisition::{Acquisition, Field, FieldValues};
use crate::error::Cause;
use crate::frames::{Frames, is_blank};
use crate::record::FINDINGS;

pub(crate) struct Writer {
    path: PathBuf,
    file: H5File,
    exchange: H5Group,
}

impl Writer {
    /// Starts a file whose /process group holds `parameters`, as attributes and as JSON.
    pub(crate) fn create(path: &Path, parameters: &Value) -> Result<Self> {
        let file = H5File::options().best_effort_locking().create(path)?;
        file.write_vlen_strings_nd("implements", &["exchange:process"], &[])?;
        let process = file.create_group("process")?;
        process.write_vlen_strings_nd("parameters", &[&parameters.to_string()], &[])?;
        for (name, value) in parameters.as_object().into_iter().flatten() {
            match (value, value.as_i64(), value.as_f64()) {
                (Value::Null, ..) => {}
                _ if name == FINDINGS => {}
                (Value::String(text), ..) => process.set_attr_string(name, text)?,
                (_, Some(whole), _) => process.set_attr_numeric(name, &whole)?,
                (_, _, Some(real)) => process.set_attr_numeric(name, &real)?,
                (Value::Array(items), ..) if items.iter().all(Value::is_i64) => {
                    process.set_attr_array_numeric(
                        name,
                        &items.iter().filter_map(Value::as_i64).collect::<Vec<_>>(),
                    )?;
                }
                _ => process.set_attr_string(name, &value.to_string())?,
            }
        }
        Ok(Self { exchange: file.create_group("exchange")?, path: path.into(), file })
    }

    /// Adds a stack of frames, asking for one at a time. Nothing is compressed: noise does not shrink.
    /// Frames of zeros, as above and below a plate, are left as holes in the file.
    pub(crate) fn frames(
        &self,
        name: &str,
        axes: &str,
        frames: &mut Frames,
    ) -> std::result::Result<(), Cause> {
        let Some(quantisation) = frames.quantisation else {
            return self.frames_as(name, axes, frames, |values| values).map(drop);
        };
        let dataset = self.frames_as(name, axes, frames, |values| quantisation.stored(&values))?;
        write_attribute(&dataset, "scale_factor", &[quantisation.scale])?;
        Ok(write_attribute(&dataset, "add_offset", &[quantisation.offset])?)
    }

    fn frames_as<T: H5Type + bytemuck::Pod>(
        &self,
        name: &str,
        axes: &str,
        frames: &mut Frames,
        stored: impl Fn(Vec<f32>) -> Vec<T>,
    ) -> std::result::Result<H5Dataset, Cause> {
        let [count, rows, columns] = frames.dim;
        let dataset = self.dataset::<T>(name, &frames.dim, ("axes", axes))?;
        if let Some(unit) = &frames.unit {
            dataset.new_attr::<VarLenUnicode>().shape(()).create("units")?.write_string(unit)?;
        }
        // The name that Fiji and ilastik look for.
        if let Some(size) = frames.voxel_size {
            dataset.new_attr::<f64>().shape([3]).create("element_size_um")?.write_array(&[size; 3])?;
        }
        // The dataset may begin in space that the file has used before, and its end sets the file's length.
        let used_bytes = std::fs::metadata(&self.path)?.len();
        let frame_bytes = (size_of::<T>() * rows * columns) as u64;
        let may_be_a_hole = |index: usize| index as u64 * frame_bytes >= used_bytes && index + 1 < count;
        for index in 0..count {
            let values = stored(frames.values(index)?);
            if !(may_be_a_hole(index) && is_blank(bytemuck::cast_slice(&values))) {
                dataset.write_slice(&[index, 0, 0], &[1, rows, columns], &values)?;
            }
        }
        Ok(dataset)
    }

    pub(crate) fn angles(&self, degrees: &[f64]) -> Result<()> {
        self.dataset::<f64>("theta", &[degrees.len()], ("units", "degrees"))?.write_raw(degrees)
    }

    pub(crate) fn acquisition(&self, acquisition: &Acquisition) -> Result<()> {
        let mut groups = HashSet::from(["/process"]);
        for (name, field) in acquisition.fields() {
            let mut group = self.file.root_group();
            let mut start = 1;
            for (end, _) in name.match_indices('/').skip(1) {
                let part = &name[start..end];
                group = if groups.insert(&name[..end]) {
                    group.create_group(part)?
                } else {
                    group.group(part)?
                };
                start = end + 1;
            }
            write_field(&group, &name[start..], field)?;
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<()> {
        self.file.close()
    }

    fn dataset<T: H5Type>(&self, name: &str, dim: &[usize], (key, text): (&str, &str)) -> Result<H5Dataset> {
        let dataset = self.exchange.new_dataset::<T>().shape(dim).create(name)?;
        dataset.new_attr::<VarLenUnicode>().shape(()).create(key)?.write_string(text)?;
        Ok(dataset)
    }
}

fn write_field(group: &H5Group, name: &str, field: &Field) -> Result<()> {
    let dataset = match &field.values {
        FieldValues::Integers(values) => write_numbers(group, name, &field.shape, values)?,
        FieldValues::Reals(values) => write_numbers(group, name, &field.shape, values)?,
        FieldValues::Texts(texts) => {
            let texts: Vec<_> = texts.iter().map(|text| before_nul(text)).collect();
            group.write_vlen_strings_nd(name, &texts, &field.shape)?
        }
    };
    for (name, values) in &field.attributes {
        match values {
            FieldValues::Integers(values) => write_attribute(&dataset, name, values)?,
            FieldValues::Reals(values) => write_attribute(&dataset, name, values)?,
            FieldValues::Texts(texts) => dataset
                .new_attr::<VarLenUnicode>()
                .shape(())
                .create(name)?
                .write_string(before_nul(&texts[0]))?,
        }
    }
    Ok(())
}

/// Control systems leave old text behind the end of a string.
fn before_nul(text: &str) -> &str {
    text.split('\0').next().unwrap_or_default()
}

fn write_numbers<T: H5Type>(group: &H5Group, name: &str, shape: &[usize], values: &[T]) -> Result<H5Dataset> {
    let builder = group.new_dataset::<T>();
    let dataset = if shape.is_empty() { builder.scalar() } else { builder.shape(shape) }.create(name)?;
    dataset.write_raw(values)?;
    Ok(dataset)
}

fn write_attribute<T: H5Type + 'static>(dataset: &H5Dataset, name: &str, values: &[T]) -> Result<()> {
    match values {
        [value] => dataset.new_attr::<T>().shape(()).create(name)?.write_numeric(value),
        _ => dataset.new_attr::<T>().shape([values.len()]).create(name)?.write_array(values),
    }
}
