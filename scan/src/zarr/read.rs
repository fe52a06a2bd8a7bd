//! Numeric Zarr arrays.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lamino_files::InputPath;
use ndarray::NdFloat;
use serde_json::{Map, Value};
use zarrs::array::{Array, ArrayBytes, ArrayShardedExt, ArraySubset};
use zarrs::filesystem::FilesystemStore;
use zarrs::group::Group;
use zarrs::plugin::ExtensionName;

use super::compressors::{self, MAX_CHUNK_BYTES};
use crate::error::{Cause, Result, read_as};
use crate::kind::is_zarr;
use crate::layout::{AxisOrder, Scale, axis_names, order_of};
use crate::raw::NumberType;
use crate::source::{Decoding, MAX_FRAMES, Source, element_count, missing_chunk_warning};

pub(super) struct ZarrArray {
    path: PathBuf,
    inner: Arc<Array<FilesystemStore>>,
    number: NumberType,
    /// Without the leading axes of length 1 that OME-Zarr has for time and channel.
    shape: Vec<usize>,
    depth: usize,
    chunk_len: usize,
}

fn store(folder: &Path) -> Result<Arc<FilesystemStore>, Cause> {
    compressors::register();
    Ok(Arc::new(FilesystemStore::new(folder)?))
}

/// The attributes of a folder, unless it is no group.
pub(super) fn group_attributes(folder: &Path) -> Option<Map<String, Value>> {
    let open = || Ok(Group::open(store(folder)?, "/")?.attributes().clone());
    is_zarr(folder).then(|| read_as("Zarr", folder, open).ok()).flatten()
}

/// From a name such as uint16.
fn number_type(name: &str) -> Result<NumberType, String> {
    let typed = [("uint", 'u'), ("int", 'i'), ("float", 'f')].into_iter().find_map(|(prefix, kind)| {
        let bits: usize = name.strip_prefix(prefix)?.parse().ok()?;
        Some(NumberType { kind, size: bits / 8, big_endian: cfg!(target_endian = "big") })
    });
    typed.ok_or(format!("it holds {name}; it must hold real numbers"))?.checked()
}

impl ZarrArray {
    pub(super) fn open(path: &Path) -> Result<Self> {
        read_as("Zarr", path, || {
            let inner = Array::open(store(path)?, "/")?;
            let number = number_type(&inner.data_type().name_v3().unwrap_or_default())?;
            let mut shape: Vec<_> = inner.shape().iter().map(|&side| side as usize).collect();
            while shape.len() > 3 && shape[0] == 1 {
                shape.remove(0);
            }
            let mut depth = 1;
            let mut chunk_len = 0;
            if !shape.is_empty() && !shape.contains(&0) {
                let first = vec![0; inner.dimensionality()];
                let chunk = inner.subchunk_shape().map_or_else(|| inner.chunk_shape(&first), Ok)?;
                let chunk: Vec<_> = chunk.iter().map(|side| side.get() as usize).collect();
                chunk_len = element_count(&chunk);
                if chunk_len.saturating_mul(number.size) > MAX_CHUNK_BYTES {
                    let problem =
                        format!("its chunks of {chunk:?} are too large for memory; the limit is 4 GiB");
                    return Err(problem.into());
                }
                depth = chunk[chunk.len() - shape.len()].min(shape[0]);
            }
            Ok(Self { path: path.into(), inner: Arc::new(inner), number, shape, depth, chunk_len })
        })
    }

    pub(super) fn attributes(&self) -> &Map<String, Value> {
        self.inner.attributes()
    }

    /// Every number of a list with at most one for each frame.
    pub(super) fn list(&self) -> Result<Vec<f64>> {
        match self.shape[..] {
            [len @ ..=MAX_FRAMES] => self.rows(0..len)(),
            _ => Err(self.error(&format_args!(
                "has shape {:?}; it must be a list of at most {MAX_FRAMES} numbers",
                self.shape
            ))),
        }
    }

    /// A range of the first axis, whole in the others.
    fn rows<T: NdFloat>(&self, rows: Range<usize>) -> Decoding<Vec<T>> {
        let mut ranges: Vec<_> = self.inner.shape().iter().map(|&side| 0..side).collect();
        ranges[self.inner.dimensionality() - self.shape.len()] = rows.start as u64..rows.end as u64;
        let array = Arc::clone(&self.inner);
        let path = self.path.clone();
        let number = self.number;
        Box::new(move || {
            read_as("Zarr", &path, || {
                let bytes: ArrayBytes =
                    array.retrieve_array_subset(&ArraySubset::new_with_ranges(&ranges))?;
                Ok(number.decode(&bytes.into_fixed()?))
            })
        })
    }
}

impl Source for ZarrArray {
    fn path(&self) -> &Path {
        &self.path
    }

    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn depth(&self) -> usize {
        self.depth
    }

    fn fetch(&mut self, frames: Range<usize>) -> Result<Decoding<Vec<f32>>> {
        Ok(self.rows(if self.shape.len() == 2 { 0..self.shape[0] } else { frames }))
    }

    fn chunk_len(&self) -> usize {
        self.chunk_len
    }

    /// Version 3 has a place for the names. Before that, xarray and Data Exchange put them in attributes.
    fn axis_order(&self) -> AxisOrder {
        let own =
            self.inner.dimension_names().as_ref().map(|names| names.iter().flatten().cloned().collect());
        let in_attribute = |attribute: &str| match self.attributes().get(attribute)? {
            Value::String(list) => Some(axis_names(list)),
            names => serde_json::from_value(names.clone()).ok(),
        };
        let names: Vec<String> = own
            .or_else(|| ["_ARRAY_DIMENSIONS", "axes"].into_iter().find_map(in_attribute))
            .unwrap_or_default();
        order_of(&names[names.len().saturating_sub(self.shape.len())..])
    }

    fn scale(&self) -> Option<Scale> {
        Scale::in_attributes(|attribute| self.attributes().get(attribute)?.as_f64())
    }

    fn inputs(&self) -> Vec<InputPath> {
        vec![InputPath::Tree(self.path.clone())]
    }

    /// Zarr leaves out a chunk that holds only the fill value, so a lost one looks no different.
    fn missing_chunks(&self) -> Option<String> {
        let chunks = ArraySubset::new_with_shape(self.inner.chunk_grid_shape().into()).indices();
        let mut names = chunks.iter().map(|chunk| self.inner.chunk_key(&chunk));
        let missing = names.find(|name| !self.path.join(name.as_str()).is_file())?;
        Some(missing_chunk_warning(self.path.display(), missing))
    }
}
