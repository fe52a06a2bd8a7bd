//! One rank's rows of every variable. Each row has its own checksum, so any rank can read any of them.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use lamino_compute_worker::{Result, SlabAccess, Variable, sweep};
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::manifest::Manifest;
use super::{damaged, tiles, unwritten};
use crate::offload::uncache;

const _: () = assert!(cfg!(target_endian = "little"), "rows are stored as they lie in memory");

const PREFIX: &str = "state-";
pub(super) const SUFFIX: &str = ".f32";

fn path(folder: &Path, manifest: &Manifest, part: usize) -> PathBuf {
    folder.join(format!(
        "{PREFIX}{}-{:08x}-{part}{SUFFIX}",
        manifest.progress.objective.len(),
        manifest.stamp
    ))
}

/// It also tells a row from its neighbours, and from the same row of another checkpoint.
fn checksum(manifest: &Manifest, variable: usize, y: usize, row: &[u8]) -> [u8; 8] {
    xxh3_64_with_seed(row, u64::from(manifest.stamp) << 32 | (variable << 24 | y) as u64).to_le_bytes()
}

pub(super) fn write(folder: &Path, manifest: &Manifest, part: usize, variables: &[&Variable]) -> Result<()> {
    let path = path(folder, manifest, part);
    let failed = |error| unwritten(folder, error);
    let mut file = File::create(&path).map_err(failed)?;
    let outcome = variables.iter().enumerate().try_for_each(|(number, variable)| {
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
    });
    outcome.inspect_err(|_| drop(fs::remove_file(&path)))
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

pub(super) fn paths(folder: &Path, manifest: &Manifest) -> HashSet<PathBuf> {
    (0..manifest.rows.len()).map(|part| path(folder, manifest, part)).collect()
}

/// Removes the parts and tiles of earlier checkpoints, and of any that was never finished.
pub(super) fn remove_all_but(folder: &Path, kept: &HashSet<PathBuf>) {
    let is_named = |name: &str, prefix: &str, numbers: usize| {
        let middle = name.strip_prefix(prefix).and_then(|rest| rest.strip_suffix(SUFFIX));
        middle.is_some_and(|middle| {
            middle.split('-').count() == numbers
                && middle.split('-').all(|word| u64::from_str_radix(word, 16).is_ok())
        })
    };
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_ours = is_named(&name, PREFIX, 3) || is_named(&name, tiles::PREFIX, 2);
        if is_ours && !kept.contains(&entry.path()) {
            let _ = fs::remove_file(entry.path());
        }
    }
}
