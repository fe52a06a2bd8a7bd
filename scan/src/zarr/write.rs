//! Volumes as multiscale OME-Zarr 0.4.
//!
//! zarrs is not used here. It takes only paths in UTF-8, and makes a folder again that a signal has had removed.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use lamino_fourier::bytes;
use ndarray::{Array2, ArrayView2, s};
use rayon::prelude::*;
use serde_json::{Value, json};

use crate::error::Cause;
use crate::frames::{Frames, is_blank};
use crate::hdf5::blosc;
use crate::quantisation::Quantisation;

const CHUNK: [usize; 3] = [32, 256, 256];

/// Levels are halved until no side is longer than this.
const SMALLEST: usize = 128;

/// Whether a folder's entry is one that [`write`] makes, or a summary that a viewer has added.
pub(crate) fn is_part_of_volume(folder: &Path, entry: &Path) -> bool {
    let name = entry.file_name().unwrap_or_default().to_string_lossy();
    let is_metadata = [".zarray", ".zattrs", ".zgroup", ".zmetadata"].contains(&&*name);
    let is_outermost = entry.components().count() == 1;
    (is_metadata || name.parse::<u32>().is_ok()) && (!is_outermost || has_parameters(folder))
}

fn has_parameters(folder: &Path) -> bool {
    parameters(folder).is_some()
}

/// Those of a volume that [`write`] has made.
pub(crate) fn parameters(folder: &Path) -> Option<Value> {
    let mut attributes: Value = serde_json::from_slice(&fs::read(folder.join(".zattrs")).ok()?).ok()?;
    Some(attributes.get_mut("lamino")?.take()).filter(Value::is_object)
}

fn level_dims(finest: [usize; 3]) -> Vec<[usize; 3]> {
    let halved = |dim: [usize; 3]| dim.map(|side| side.div_ceil(2));
    let next = |&dim: &[usize; 3]| dim.iter().any(|&side| side > SMALLEST).then(|| halved(dim));
    std::iter::once(finest).chain(std::iter::successors(Some(halved(finest)), next)).collect()
}

fn chunk_of(dim: [usize; 3]) -> [usize; 3] {
    [0, 1, 2].map(|axis| CHUNK[axis].min(dim[axis]))
}

/// The disk that the unfinished chunks take while a volume is written.
pub(crate) fn scratch_bytes(finest: [usize; 3]) -> f64 {
    let of_level = |dim: [usize; 3]| {
        let [depth, height, width] = chunk_of(dim);
        bytes([depth, dim[1].next_multiple_of(height), dim[2].next_multiple_of(width)])
    };
    level_dims(finest).into_iter().map(of_level).sum()
}

/// Of all levels.
pub(crate) fn uncompressed_bytes(finest: [usize; 3]) -> f64 {
    level_dims(finest).into_iter().map(bytes).sum()
}

fn write_json(path: &Path, value: &Value) -> io::Result<()> {
    fs::write(path, format!("{value:#}\n"))
}

struct Level {
    folder: PathBuf,
    dim: [usize; 3],
    chunk: [usize; 3],
    quantisation: Option<Quantisation>,
    written: usize,
    /// The chunks that still lack slices, one after the other. At full size they would not fit a memory limit.
    unfinished: File,
    /// The first slice of a pair, halved, that the next level is waiting to complete.
    half: Option<Array2<f32>>,
}

impl Level {
    fn create(folder: PathBuf, dim: [usize; 3], frames: &Frames) -> io::Result<Self> {
        let chunk = chunk_of(dim);
        let quantisation = frames.quantisation;
        let (number, air) = match quantisation {
            Some(quantisation) => ("<u2", json!(quantisation.stored(&[0.0])[0])),
            None => ("<f4", json!(0.0)),
        };
        let metadata = json!({
            "zarr_format": 2, "shape": dim, "chunks": chunk, "dtype": number, "order": "C", "fill_value": air,
            "compressor": blosc::settings(), "filters": null, "dimension_separator": "/",
        });
        fs::create_dir(&folder)?;
        write_json(&folder.join(".zarray"), &metadata)?;
        if let Some(Quantisation { scale, offset }) = quantisation {
            write_json(&folder.join(".zattrs"), &json!({ "scale_factor": scale, "add_offset": offset }))?;
        }
        let unfinished = tempfile::tempfile_in(&folder)?;
        Ok(Self { dim, chunk, quantisation, written: 0, unfinished, half: None, folder })
    }

    fn store_chunk(&self, [z, y, x]: [usize; 3], compressed: &[u8]) -> io::Result<()> {
        let mut path = self.folder.clone();
        for index in [z, y] {
            path.push(index.to_string());
            if !path.is_dir() {
                fs::create_dir(&path)?;
            }
        }
        fs::write(path.join(x.to_string()), compressed)
    }

    /// The chunks along y and x.
    fn grid(&self) -> [usize; 2] {
        [1, 2].map(|axis| self.dim[axis].div_ceil(self.chunk[axis]))
    }

    /// Where a slice of one of the unfinished chunks starts.
    fn offset(&self, chunk: usize, slice: usize) -> u64 {
        let [depth, height, width] = self.chunk;
        ((chunk * depth + slice) * height * width * size_of::<f32>()) as u64
    }

    fn append(&mut self, slice: ArrayView2<f32>) -> Result<(), Cause> {
        let [depth, height, width] = self.chunk;
        let [down, across] = self.grid();
        for chunk in 0..down * across {
            let y = chunk / across * height;
            let x = chunk % across * width;
            // Chunks at the edge have the full size too.
            let part = slice.slice(s![y..self.dim[1].min(y + height), x..self.dim[2].min(x + width)]);
            let mut padded = Array2::<f32>::zeros((height, width));
            padded.slice_mut(s![..part.nrows(), ..part.ncols()]).assign(&part);
            let bytes = bytemuck::cast_slice(padded.as_slice().expect("a new array is contiguous"));
            self.unfinished.write_all_at(bytes, self.offset(chunk, self.written % depth))?;
        }
        self.written += 1;
        if self.written.is_multiple_of(depth) || self.written == self.dim[0] {
            self.finish_chunks()?;
        }
        Ok(())
    }

    /// Each thread compresses one at a time.
    fn finish_chunks(&self) -> Result<(), Cause> {
        let [down, across] = self.grid();
        let z = (self.written - 1) / self.chunk[0];
        for chunks in (0..down * across).collect::<Vec<_>>().chunks(rayon::current_num_threads()) {
            let compressed: Vec<_> = chunks.par_iter().map(|&chunk| self.compressed(chunk)).collect();
            for (chunk, bytes) in chunks.iter().zip(compressed) {
                if let Some(bytes) = bytes? {
                    self.store_chunk([z, chunk / across, chunk % across], &bytes)?;
                }
            }
        }
        Ok(())
    }

    /// A chunk of zeros is left out, as Zarr allows.
    fn compressed(&self, chunk: usize) -> Result<Option<Vec<u8>>, Cause> {
        let mut values = vec![0.0_f32; self.chunk.iter().product()];
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut values);
        let filled = self.offset(0, (self.written - 1) % self.chunk[0] + 1) as usize;
        self.unfinished.read_exact_at(&mut bytes[..filled], self.offset(chunk, 0))?;
        if is_blank(bytes) {
            return Ok(None);
        }
        Ok(Some(match self.quantisation {
            Some(quantisation) => {
                blosc::compress(bytemuck::cast_slice(&quantisation.stored(&values)), size_of::<u16>())?
            }
            None => blosc::compress(bytes, size_of::<f32>())?,
        }))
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
    // The origin is on the axis. Y falls as y rises.
    let [_, rows, columns] = frames.dim;
    let first_voxel = [frames.first_slice as f64, -(((rows - 1) / 2) as f64), -((columns / 2) as f64)];
    let dataset = |level: usize| {
        let size = finest * f64::from(1 << level);
        let scale = [size; 3];
        let shift = first_voxel.map(|place| finest * place + (size - finest) / 2.0);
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
    let create = |(level, dim): (usize, _)| Level::create(folder.join(level.to_string()), dim, frames);
    let mut levels =
        level_dims(frames.dim).into_iter().enumerate().map(create).collect::<io::Result<Vec<_>>>()?;
    let attributes = json!({
        "multiscales": [multiscale(frames, levels.len())],
        "lamino": frames.acquisition.added_to(parameters),
    });
    write_json(&folder.join(".zgroup"), &json!({ "zarr_format": 2 }))?;
    write_json(&folder.join(".zattrs"), &attributes)?;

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
