//! One rank's rows of every variable. Each row has its own checksum, so any rank can read any of them.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use lamino_compute_worker::{Result, SlabAccess, Variable, sweep};
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::manifest::Manifest;
use super::{Checkpoints, damaged, names, unwritten};
use crate::offload::uncache;

const _: () = assert!(cfg!(target_endian = "little"), "rows are stored as they lie in memory");

fn path(folder: &Path, manifest: &Manifest, part: usize) -> PathBuf {
    names::part(folder, manifest.progress.objective.len(), manifest.stamp, part)
}

/// It also tells a row from its neighbours, and from the same row of another checkpoint.
fn checksum(manifest: &Manifest, variable: usize, y: usize, row: &[u8]) -> [u8; 8] {
    xxh3_64_with_seed(row, u64::from(manifest.stamp) << 32 | (variable << 24 | y) as u64).to_le_bytes()
}

impl Checkpoints {
    pub(super) fn write_part(&self, manifest: &Manifest, part: usize, variables: &[&Variable]) -> Result<()> {
        let failed = |error| unwritten(&self.folder, error);
        let mut file = self.create(&path(&self.folder, manifest, part)).map_err(failed)?;
        variables.iter().enumerate().try_for_each(|(number, variable)| {
            sweep("checkpoint", [variable.to(SlabAccess::Read)], |rows, [slab]| {
                let bytes: &[u8] = bytemuck::cast_slice(slab.values);
                let mut rows =
                    bytes.chunks(bytes.len() / rows.len()).zip(manifest.rows[part].start + rows.start..);
                let written = rows.try_for_each(|(row, y)| {
                    file.write_all(row)?;
                    file.write_all(&checksum(manifest, number, y, row))
                });
                written.map_err(failed)
            })?;
            uncache(&file).map_err(failed)
        })
    }
}

/// Fills variables whose rows start at `first`.
pub(super) fn read(folder: &Path, manifest: &Manifest, first: usize, variables: &[&Variable]) -> Result<()> {
    let read_row = |number: usize, y: usize, row: &mut [u8]| {
        let part = manifest.rows.iter().position(|rows| rows.contains(&y)).unwrap_or_default();
        let path = path(folder, manifest, part);
        let rows = &manifest.rows[part];
        let at = ((number * rows.len() + y - rows.start) * (row.len() + 8)) as u64;
        let mut stored = [0; 8];
        let read = File::open(&path).and_then(|file| {
            file.read_exact_at(row, at)?;
            file.read_exact_at(&mut stored, at + row.len() as u64)
        });
        match read {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Err(damaged(&path, "the file is cut short"))
            }
            Err(error) => Err(damaged(&path, error)),
            Ok(()) if stored != checksum(manifest, number, y, row) => {
                Err(damaged(&path, format_args!("row {y} fails its checksum")))
            }
            Ok(()) => Ok(()),
        }
    };
    variables.iter().enumerate().try_for_each(|(number, variable)| {
        sweep("resume", [variable.to(SlabAccess::Write)], |rows, [slab]| {
            let bytes: &mut [u8] = bytemuck::cast_slice_mut(slab.values);
            bytes
                .par_chunks_mut(bytes.len() / rows.len())
                .zip(rows)
                .try_for_each(|(row, y)| read_row(number, first + y, row))
        })
    })
}
