//! Checkpoints of the local model, which keep its finished tiles.

use std::fs::{self, File};
use std::io::{Read, Write};

use lamino_compute_worker::{Result, Worker};
use lamino_files::uncache;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::errors::{check_read, unwritten};
use super::names;
use super::request::Request;
use super::run::Checkpoints;
use super::work::{Done, TileRecord, Tiles, Work};

fn checksum(stamp: u32, tile: usize, bytes: &[u8]) -> [u8; 8] {
    xxh3_64_with_seed(bytes, u64::from(stamp) << 32 | tile as u64).to_le_bytes()
}

impl Checkpoints {
    /// Whether the checkpoint's tiles had fewer iterations than this run asks for.
    pub fn solves_tiles_again(&self) -> bool {
        matches!(self.earlier, Some(Work { done: Done::Tiles(_), .. })) && self.usable_tiles().is_none()
    }

    /// With their stamp.
    fn usable_tiles(&self) -> Option<(u32, &Tiles)> {
        let Some(Work { stamp, done: Done::Tiles(tiles), .. }) = &self.earlier else { return None };
        tiles.all_serve(self.subject.recipe.scheme.stopping.count).then_some((*stamp, tiles))
    }

    pub(crate) fn finished_tiles(&self) -> &[TileRecord] {
        self.usable_tiles().map_or(&[], |(_, tiles)| &tiles.finished)
    }

    pub(crate) fn load_tile(&self, tile: usize, values: &mut [f32]) -> Result<()> {
        let (stamp, _) = self.usable_tiles().expect("only finished tiles are loaded");
        let path = names::tile(&self.folder.path, stamp, tile);
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(values);
        let matches = File::open(&path).and_then(|mut file| {
            let mut stored = [0; 8];
            file.read_exact(bytes)?;
            file.read_exact(&mut stored)?;
            Ok(stored == checksum(stamp, tile, bytes))
        });
        check_read(&path, matches, "it")
    }

    /// Names the files of this run's tiles. Every rank must ask.
    pub(crate) fn tile_stamp(&mut self, worker: &Worker) -> Result<u32> {
        match self.usable_tiles() {
            Some((stamp, _)) => Ok(stamp),
            None => self.folder.fresh_stamp(worker),
        }
    }

    /// Every tile is saved anyway, so a request to save is met already.
    pub(crate) fn is_asked_to_stop(&self) -> bool {
        self.request.take() == Request::STOP
    }

    pub(crate) fn write_tile(&self, stamp: u32, tile: usize, values: &[f32]) -> Result<()> {
        let path = names::tile(&self.folder.path, stamp, tile);
        let bytes: &[u8] = bytemuck::cast_slice(values);
        let written = self.folder.create(&path).and_then(|mut file| {
            file.write_all(bytes)?;
            file.write_all(&checksum(stamp, tile, bytes))?;
            uncache(&file)
        });
        written.map_err(|error| {
            let _ = fs::remove_file(&path);
            unwritten(&self.folder.path, error)
        })
    }

    /// On rank 0, makes the checkpoint that of the `finished` tiles, whose files are written.
    pub(crate) fn commit_tiles(&mut self, stamp: u32, finished: Vec<TileRecord>) -> Result<()> {
        let tiles = Tiles { iterations: self.subject.recipe.scheme.stopping.count, finished };
        self.folder.commit(&self.subject, &Work::new(stamp, Done::Tiles(tiles)))
    }
}
