//! Checkpoints of the local model, which keep its finished tiles.

use std::fs::{self, File};
use std::io::{self, Read, Write};

use lamino_compute_worker::{Result, Worker};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::manifest::Identity;
use super::sketch::Sketch;
use super::{Checkpoints, Earlier, Request, beyond_count, damaged, names, unwritten};
use crate::offload::uncache;

pub(super) const FORMAT_VERSION: u32 = 2;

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
    pub(super) stamp: u32,
    pub(super) identity: Identity,
    pub(super) sketch: Sketch,
    /// The count of iterations that was asked for.
    iterations: Option<usize>,
    finished: Vec<TileRecord>,
}

impl TileManifest {
    /// A finished tile cannot be iterated further, so it serves only a run that would have ended there.
    fn serves(&self, tile: &TileRecord, asked: Option<usize>) -> bool {
        self.iterations == asked || asked.map_or(tile.converged, |count| tile.objective.len() == count)
    }

    fn all_serve(&self, asked: Option<usize>) -> bool {
        self.finished.iter().all(|tile| self.serves(tile, asked))
    }

    /// Tiles are solved again only if every one of them falls short of what is asked.
    pub(super) fn against_count(&self, asked: Option<usize>) -> Option<String> {
        if self.all_serve(asked) {
            return None;
        }
        let most = self.finished.iter().map(|tile| tile.objective.len()).max().unwrap_or(0);
        let some_serve = self.finished.iter().any(|tile| self.serves(tile, asked));
        let partly = some_serve.then(|| "only some of the checkpoint's tiles have gone far enough".into());
        let as_begun = self
            .iterations
            .map_or("without --iterations".into(), |count| format!("with --iterations {count}"));
        let problem = beyond_count(most, asked).or(partly)?;
        Some(format!("{problem}; go on {as_begun}, or start afresh with --overwrite in place of --resume"))
    }
}

fn checksum(stamp: u32, tile: usize, bytes: &[u8]) -> [u8; 8] {
    xxh3_64_with_seed(bytes, u64::from(stamp) << 32 | tile as u64).to_le_bytes()
}

impl Checkpoints {
    /// Whether the checkpoint's tiles had fewer iterations than this run asks for.
    pub fn solves_tiles_again(&self) -> bool {
        matches!(self.earlier, Some(Earlier::Tiles(_))) && self.usable_tiles().is_none()
    }

    fn usable_tiles(&self) -> Option<&TileManifest> {
        match &self.earlier {
            Some(Earlier::Tiles(earlier)) if earlier.all_serve(self.iterations) => Some(earlier),
            _ => None,
        }
    }

    pub(crate) fn finished_tiles(&self) -> &[TileRecord] {
        self.usable_tiles().map_or(&[], |earlier| &earlier.finished)
    }

    pub(crate) fn load_tile(&self, tile: usize, values: &mut [f32]) -> Result<()> {
        let stamp = self.usable_tiles().expect("only finished tiles are loaded").stamp;
        let path = names::tile(&self.folder, stamp, tile);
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
    pub(crate) fn tile_stamp(&mut self, worker: &Worker) -> Result<u32> {
        match self.usable_tiles() {
            Some(earlier) => Ok(earlier.stamp),
            None => self.fresh_stamp(worker),
        }
    }

    /// Every tile is saved anyway, so a request to save is met already.
    pub(crate) fn is_asked_to_stop(&self) -> bool {
        self.request.take() == Request::STOP
    }

    pub(crate) fn write_tile(&self, stamp: u32, tile: usize, values: &[f32]) -> Result<()> {
        let path = names::tile(&self.folder, stamp, tile);
        let bytes: &[u8] = bytemuck::cast_slice(values);
        let written = self.create(&path).and_then(|mut file| {
            file.write_all(bytes)?;
            file.write_all(&checksum(stamp, tile, bytes))?;
            uncache(&file)
        });
        written.map_err(|error| {
            let _ = fs::remove_file(&path);
            unwritten(&self.folder, error)
        })
    }

    /// On rank 0, makes the checkpoint that of the `finished` tiles, whose files are written.
    pub(crate) fn commit_tiles(&mut self, stamp: u32, finished: Vec<TileRecord>) -> Result<()> {
        let manifest = TileManifest {
            stamp,
            identity: self.identity.clone(),
            sketch: self.sketch,
            iterations: self.iterations,
            finished,
        };
        self.commit(FORMAT_VERSION, stamp, &manifest)
    }
}
