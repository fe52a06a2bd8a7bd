//! The names of a checkpoint's files.

use std::path::{Path, PathBuf};

pub(super) fn manifest(folder: &Path) -> PathBuf {
    folder.join("checkpoint.json")
}

pub(super) fn draft_of_manifest(folder: &Path, stamp: u32) -> PathBuf {
    folder.join(format!("checkpoint-{stamp:08x}.new"))
}

pub(super) fn part(folder: &Path, iterations: usize, stamp: u32, part: usize) -> PathBuf {
    folder.join(format!("state-{iterations}-{stamp:08x}-{part}.f32"))
}

pub(super) fn tile(folder: &Path, stamp: u32, tile: usize) -> PathBuf {
    folder.join(format!("tile-{stamp:08x}-{tile}.f32"))
}

pub(super) fn parse_stamp(digits: &str) -> Option<u32> {
    u32::from_str_radix(digits, 16).ok().filter(|_| digits.len() == 8)
}

/// The files that are named as those above, each with its stamp.
pub(super) fn stamped_files(folder: &Path) -> impl Iterator<Item = (PathBuf, u32)> {
    let stamp_in = |name: &str| match name.split(['-', '.']).collect::<Vec<_>>()[..] {
        ["checkpoint", stamp, "new"] | ["state", _, stamp, _, "f32"] | ["tile", stamp, _, "f32"] => {
            parse_stamp(stamp)
        }
        _ => None,
    };
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(move |entry| Some((entry.path(), stamp_in(entry.file_name().to_str()?)?)))
}
