//! Volumes as multiscale OME-Zarr 0.4.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;

use ndarray::{Array2, ArrayView2, s};
use serde_json::{Value, json};
use zarrs::array::{Array, ArrayBytes};
use zarrs::filesystem::FilesystemStore;
use zarrs::group::Group;

use crate::error::Cause;
use crate::frames::Frames;
use crate::hdf5::blosc;

const CHUNK: [usize; 3] = [32, 256, 256];

/// Levels are halved until no side is longer than this.
const SMALLEST: usize = 128;

/// Whether a folder is one that [`write`] made.
pub(crate) fn is_ours(folder: &Path) -> bool {
    let attributes =
        fs::read(folder.join(".zattrs")).ok().and_then(|bytes| serde_json::from_slice::<Value>(&bytes).ok());
    let ours = |name: &str| name.starts_with(".z") || name.parse::<u8>().is_ok();
    attributes.is_some_and(|attributes| attributes["lamino"].is_object())
        && fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .all(|entry| ours(&entry.file_name().to_string_lossy()))
}

struct Level {
    array: Array<FilesystemStore>,
    dim: [usize; 3],
    chunk: [usize; 3],
    written: usize,
    /// The chunks that still lack slices, one after the other. At full size they would not fit a memory limit.
    unfinished: File,
    /// The first slice of a pair, halved, that the next level is waiting to complete.
    half: Option<Array2<f32>>,
}

impl Level {
    fn create(folder: &Path, name: &str, dim: [usize; 3]) -> Result<Self, Cause> {
        let chunk = [0, 1, 2].map(|axis| CHUNK[axis].min(dim[axis]));
        let metadata = json!({
            "zarr_format": 2, "shape": dim, "chunks": chunk, "dtype": "<f4", "order": "C", "fill_value": 0.0,
            "compressor": blosc::settings(), "filters": null, "dimension_separator": "/",
        });
        // zarrs would add the key node_type, which version 2 does not have.
        fs::create_dir(folder.join(name))?;
        fs::write(folder.join(name).join(".zarray"), format!("{metadata:#}\n"))?;
        let array = Array::open(super::store(folder)?, &format!("/{name}"))?;
        Ok(Self { array, dim, chunk, written: 0, unfinished: tempfile::tempfile_in(folder)?, half: None })
    }

    fn append(&mut self, slice: ArrayView2<f32>) -> Result<(), Cause> {
        let [depth, height, width] = self.chunk;
        let tile_bytes = size_of::<f32>() * height * width;
        let z = self.written;
        self.written += 1;
        let completes = self.written.is_multiple_of(depth) || self.written == self.dim[0];
        let across = self.dim[2].div_ceil(width);
        for tile in 0..self.dim[1].div_ceil(height) * across {
            let y = tile / across * height;
            let x = tile % across * width;
            // Chunks at the edge have the full size too.
            let part = slice.slice(s![y..self.dim[1].min(y + height), x..self.dim[2].min(x + width)]);
            let mut padded = Array2::<f32>::zeros((height, width));
            padded.slice_mut(s![..part.nrows(), ..part.ncols()]).assign(&part);
            let bytes: Vec<_> =
                padded.into_raw_vec_and_offset().0.into_iter().flat_map(f32::to_ne_bytes).collect();
            let start = (tile * depth * tile_bytes) as u64;
            self.unfinished.write_all_at(&bytes, start + (z % depth * tile_bytes) as u64)?;
            if completes {
                let mut chunk = vec![0; depth * tile_bytes];
                self.unfinished.read_exact_at(&mut chunk[..(z % depth + 1) * tile_bytes], start)?;
                let index = [z / depth, y / height, x / width].map(|index| index as u64);
                self.array.store_chunk(&index, ArrayBytes::new_flen(chunk))?;
            }
        }
        Ok(())
    }

    /// The mean of each block of 2 x 2 x 2, once the slice that completes them has been appended.
    fn coarser(&mut self, slice: ArrayView2<f32>) -> Option<Array2<f32>> {
        let (rows, columns) = slice.dim();
        let half = Array2::from_shape_fn((rows.div_ceil(2), columns.div_ceil(2)), |(y, x)| {
            let a = 2 * y;
            let b = (2 * y + 1).min(rows - 1);
            let c = 2 * x;
            let d = (2 * x + 1).min(columns - 1);
            0.25 * (slice[[a, c]] + slice[[a, d]] + slice[[b, c]] + slice[[b, d]])
        });
        match self.half.take() {
            Some(first) => Some((first + half) / 2.0),
            None if self.written == self.dim[0] => Some(half),
            None => self.half.replace(half),
        }
    }
}

/// OME-Zarr's description of a volume with so many levels.
fn multiscale(frames: &Frames, levels: usize) -> Value {
    let finest = frames.voxel_size.unwrap_or(1.0);
    let dataset = |level: usize| {
        let size = finest * f64::from(1 << level);
        let scale = [size; 3];
        let shift = [(size - finest) / 2.0; 3];
        let placing =
            json!([{ "type": "scale", "scale": scale }, { "type": "translation", "translation": shift }]);
        json!({ "path": level.to_string(), "coordinateTransformations": placing })
    };
    let datasets: Vec<_> = (0..levels).map(dataset).collect();
    let axes = ["z", "y", "x"].map(|name| match frames.voxel_size {
        Some(_) => json!({ "name": name, "type": "space", "unit": "micrometer" }),
        None => json!({ "name": name, "type": "space" }),
    });
    json!({ "version": "0.4", "name": "volume", "type": "mean", "axes": axes, "datasets": datasets })
}

pub(crate) fn write(folder: &Path, frames: &mut Frames, parameters: &Value) -> Result<(), Cause> {
    fs::create_dir(folder)?;
    let mut levels = vec![Level::create(folder, "0", frames.dim)?];
    while let Some(last) =
        levels.last().filter(|last| levels.len() < 2 || last.dim.iter().any(|&side| side > SMALLEST))
    {
        levels.push(Level::create(folder, &levels.len().to_string(), last.dim.map(|side| side.div_ceil(2)))?);
    }
    let metadata = serde_json::from_value(json!({ "zarr_format": 2 }))?;
    let mut group = Group::new_with_metadata(super::store(folder)?, "/", metadata)?;
    group.attributes_mut().insert("multiscales".into(), json!([multiscale(frames, levels.len())]));
    group.attributes_mut().insert("lamino".into(), frames.acquisition.added_to(parameters));
    group.store_metadata()?;

    for z in 0..frames.dim[0] {
        let mut next = Some(Array2::from_shape_vec((frames.dim[1], frames.dim[2]), frames.values(z)?)?);
        for level in &mut levels {
            let Some(slice) = next else { break };
            level.append(slice.view())?;
            next = level.coarser(slice.view());
        }
    }
    Ok(())
}
