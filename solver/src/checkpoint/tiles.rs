//! Checkpoints of the local model, which keep its finished tiles.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use lamino_compute_worker::{Result, Worker};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::manifest::{self, Identity};
use super::sketch::Sketch;
use super::{Checkpoints, Earlier, Request, damaged, fresh_stamp, part, unwritten};
use crate::offload::uncache;

pub(super) const FORMAT_VERSION: u32 = 2;
pub(super) const PREFIX: &str = "tile-";

/// How a tile was solved.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TileRecord {
    pub(crate) tile: usize,
    pub(crate) objective: Vec<f64>,
    pub(crate) converged: bool,
    /// Of its share of the volume.
    pub(crate) sum: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct TileManifest {
    /// Names the tiles' files, and seeds their checksums.
    stamp: u32,
    pub(super) identity: Identity,
    pub(super) sketch: Sketch,
    /// The count of iterations that was asked for.
    iterations: Option<usize>,
    finished: Vec<TileRecord>,
}

fn path(folder: &Path, stamp: u32, tile: usize) -> PathBuf {
    folder.join(format!("{PREFIX}{stamp:08x}-{tile}{}", part::SUFFIX))
}

fn checksum(stamp: u32, tile: usize, bytes: &[u8]) -> [u8; 8] {
    xxh3_64_with_seed(bytes, u64::from(stamp) << 32 | tile as u64).to_le_bytes()
}

impl Checkpoints {
    /// A finished tile cannot be iterated further, so one with another count is solved again.
    fn usable_tiles(&self) -> Option<&TileManifest> {
        match &self.earlier {
            Some(Earlier::Tiles(earlier)) if earlier.iterations == self.iterations => Some(earlier),
            _ => None,
        }
    }

    pub(crate) fn finished_tiles(&self) -> &[TileRecord] {
        self.usable_tiles().map_or(&[], |earlier| &earlier.finished)
    }

    pub(crate) fn load_tile(&self, tile: usize, values: &mut [f32]) -> Result<()> {
        let stamp = self.usable_tiles().expect("only finished tiles are loaded").stamp;
        let path = path(&self.folder, stamp, tile);
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(values);
        let mut stored = [0; 8];
        let read = File::open(&path)
            .and_then(|mut file| file.read_exact(bytes).and_then(|()| file.read_exact(&mut stored)));
        match read {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Err(damaged(&path, "the file is cut short"))
            }
            Err(error) => Err(damaged(&path, error)),
            Ok(()) if stored != checksum(stamp, tile, bytes) => Err(damaged(&path, "it fails its checksum")),
            Ok(()) => Ok(()),
        }
    }

    /// Names the files of this run's tiles. Every rank must ask.
    pub(crate) fn tile_stamp(&self, worker: &Worker) -> Result<u32> {
        self.usable_tiles().map_or_else(|| fresh_stamp(worker), |earlier| Ok(earlier.stamp))
    }

    /// Every tile is saved anyway, so a request to save is met already.
    pub(crate) fn is_asked_to_stop(&self) -> bool {
        self.request.take() == Request::STOP
    }

    pub(crate) fn write_tile(&self, stamp: u32, tile: usize, values: &[f32]) -> Result<()> {
        let path = path(&self.folder, stamp, tile);
        let bytes: &[u8] = bytemuck::cast_slice(values);
        let written = File::create(&path).and_then(|mut file| {
            file.write_all(bytes)?;
            file.write_all(&checksum(stamp, tile, bytes))?;
            uncache(&file)
        });
        written.map_err(|error| {
            let _ = fs::remove_file(&path);
            unwritten(&self.folder, error)
        })
    }

    /// Makes the checkpoint that of the `finished` tiles, whose files are written. The plate has so many `tiles`.
    pub(crate) fn commit_tiles(&self, stamp: u32, finished: Vec<TileRecord>, tiles: usize) -> Result<()> {
        let manifest = TileManifest {
            stamp,
            identity: self.identity.clone(),
            sketch: self.sketch,
            iterations: self.iterations,
            finished,
        };
        manifest::write(&self.folder, FORMAT_VERSION, &manifest)
            .map_err(|error| unwritten(&self.folder, error))?;
        // Another rank may be writing any of the others.
        let kept = (0..tiles).map(|tile| path(&self.folder, stamp, tile));
        part::remove_all_but(&self.folder, &kept.collect());
        Ok(())
    }
}
