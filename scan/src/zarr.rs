//! Volumes as multiscale OME-Zarr 0.4.
//!
//! Chunks are not compressed, so each slice is appended to its chunks' files and none is held back.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

use ndarray::{Array2, ArrayView2, s};
use serde_json::{Value, json};

use crate::error::Cause;
use crate::frames::Frames;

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
    folder: PathBuf,
    dim: [usize; 3],
    chunk: [usize; 3],
    written: usize,
    /// The first slice of a pair, halved, that the next level is waiting to complete.
    half: Option<Array2<f32>>,
}

impl Level {
    fn append(&mut self, slice: ArrayView2<f32>) -> Result<(), Cause> {
        let [depth, height, width] = self.chunk;
        let z = self.written;
        self.written += 1;
        for y in (0..self.dim[1]).step_by(height) {
            let folder = self.folder.join(format!("{}/{}", z / depth, y / height));
            fs::create_dir_all(&folder)?;
            for x in (0..self.dim[2]).step_by(width) {
                let part = slice.slice(s![y..self.dim[1].min(y + height), x..self.dim[2].min(x + width)]);
                let mut tile = Array2::zeros((height, width));
                tile.slice_mut(s![..part.nrows(), ..part.ncols()]).assign(&part);
                let mut file = OpenOptions::new()
                    .create(true)
                    .append(true)
                    .open(folder.join((x / width).to_string()))?;
                file.write_all(&tile.iter().flat_map(|value: &f32| value.to_le_bytes()).collect::<Vec<_>>())?;
                // Chunks at the edge have the full size too.
                if self.written == self.dim[0] {
                    file.set_len((4 * depth * height * width) as u64)?;
                }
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

pub(crate) fn write(folder: &Path, frames: &mut Frames, parameters: &Value) -> Result<(), Cause> {
    let save = |path: PathBuf, value: Value| fs::write(path, format!("{value:#}\n"));
    let voxel = frames.voxel_size;
    let mut dim = frames.dim;
    let mut levels = Vec::new();
    let mut datasets = Vec::new();
    while levels.len() < 2
        || levels.last().is_some_and(|last: &Level| last.dim.iter().any(|&side| side > SMALLEST))
    {
        let name = levels.len().to_string();
        let chunk = [0, 1, 2].map(|axis| CHUNK[axis].min(dim[axis]));
        fs::create_dir_all(folder.join(&name))?;
        let array = json!({
            "zarr_format": 2, "shape": dim, "chunks": chunk, "dtype": "<f4", "order": "C", "fill_value": 0.0,
            "compressor": null, "filters": null, "dimension_separator": "/",
        });
        save(folder.join(&name).join(".zarray"), array)?;
        let finest = voxel.unwrap_or(1.0);
        let size = voxel.unwrap_or(1.0) * f64::from(1 << levels.len());
        let scale = [size; 3];
        let shift = [(size - finest) / 2.0; 3];
        let placing =
            json!([{ "type": "scale", "scale": scale }, { "type": "translation", "translation": shift }]);
        datasets.push(json!({ "path": name, "coordinateTransformations": placing }));
        levels.push(Level { folder: folder.join(name), dim, chunk, written: 0, half: None });
        dim = dim.map(|side| side.div_ceil(2));
    }
    let axes = ["z", "y", "x"].map(|name| match voxel {
        Some(_) => json!({ "name": name, "type": "space", "unit": "micrometer" }),
        None => json!({ "name": name, "type": "space" }),
    });
    let multiscale =
        json!({ "version": "0.4", "name": "volume", "type": "mean", "axes": axes, "datasets": datasets });
    save(folder.join(".zgroup"), json!({ "zarr_format": 2 }))?;
    save(
        folder.join(".zattrs"),
        json!({ "multiscales": [multiscale], "lamino": frames.acquisition.added_to(parameters) }),
    )?;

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
