//! One rank's rows of every variable. Each row has its own checksum, so any rank can read any of them.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use lamino_compute_worker::{Result, SlabAccess, Variable, sweep};
use lamino_files::uncache;
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::errors::{check_read, unwritten};
use super::folder::Folder;
use super::names;
use super::work::Iterations;

const _: () = assert!(cfg!(target_endian = "little"), "rows are stored as they lie in memory");

/// The files of one state.
pub(super) struct Parts<'a> {
    pub(super) folder: &'a Folder,
    pub(super) stamp: u32,
    pub(super) done: &'a Iterations,
}

impl Parts<'_> {
    fn path(&self, part: usize) -> PathBuf {
        names::part(&self.folder.path, self.done.progress.objective.len(), self.stamp, part)
    }

    /// It also tells a row from its neighbours, and from the same row of another checkpoint.
    fn checksum(&self, variable: usize, y: usize, row: &[u8]) -> [u8; 8] {
        xxh3_64_with_seed(row, u64::from(self.stamp) << 32 | (variable << 24 | y) as u64).to_le_bytes()
    }

    pub(super) fn write(&self, part: usize, variables: &[&Variable]) -> Result<()> {
        let failed = |error| unwritten(&self.folder.path, error);
        let mut file = self.folder.create(&self.path(part)).map_err(failed)?;
        for (number, variable) in variables.iter().enumerate() {
            sweep("checkpoint", [variable.to(SlabAccess::Read)], |rows, [slab]| {
                let bytes: &[u8] = bytemuck::cast_slice(slab.values);
                for (row, y) in
                    bytes.chunks(bytes.len() / rows.len()).zip(self.done.rows[part].start + rows.start..)
                {
                    file.write_all(row).map_err(failed)?;
                    file.write_all(&self.checksum(number, y, row)).map_err(failed)?;
                }
                Ok(())
            })?;
            uncache(&file).map_err(failed)?;
        }
        Ok(())
    }

    /// Fills variables whose rows start at `first`.
    pub(super) fn read(&self, first: usize, variables: &[&Variable]) -> Result<()> {
        for (number, variable) in variables.iter().enumerate() {
            sweep("resume", [variable.to(SlabAccess::Write)], |rows, [slab]| {
                let bytes: &mut [u8] = bytemuck::cast_slice_mut(slab.values);
                let lines = bytes.par_chunks_mut(bytes.len() / rows.len()).zip(rows);
                lines.try_for_each(|(row, y)| self.read_row(number, first + y, row))
            })?;
        }
        Ok(())
    }

    fn read_row(&self, variable: usize, y: usize, row: &mut [u8]) -> Result<()> {
        let part = self.done.rows.iter().position(|rows| rows.contains(&y)).unwrap_or_default();
        let path = self.path(part);
        let rows = &self.done.rows[part];
        let at = ((variable * rows.len() + y - rows.start) * (row.len() + 8)) as u64;
        let matches = File::open(&path).and_then(|file| {
            let mut stored = [0; 8];
            file.read_exact_at(row, at)?;
            file.read_exact_at(&mut stored, at + row.len() as u64)?;
            Ok(stored == self.checksum(variable, y, row))
        });
        check_read(&path, matches, format_args!("row {y}"))
    }
}
