//! Whether what has a name may be replaced, and renames that replace nothing.

use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Access, CWD, RenameFlags, access, renameat_with};
use rustix::io::Errno;
use walkdir::WalkDir;

use crate::paths::parent_folder;

/// Whether an entry of a folder is part of an earlier result. It is given the folder, and the entry's path in it.
pub(crate) type IsPart = fn(&Path, &Path) -> bool;

const STICKY: u32 = 0o1000;

/// An empty folder holds nothing to lose.
pub(crate) fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok() && !fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_none())
}

/// tempfile's `persist_noclobber` cannot move a folder on NFS, and fails on disks with neither this call nor hard links.
pub(crate) fn rename_to_free_name(from: &Path, to: &Path) -> io::Result<()> {
    match renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
        // NFS, for one, cannot do both in one step.
        Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => match to.symlink_metadata() {
            Ok(_) => Err(io::ErrorKind::AlreadyExists.into()),
            Err(_) => fs::rename(from, to),
        },
        outcome => Ok(outcome?),
    }
}

/// Replacing a folder deletes what is in it. This is the first entry that no earlier result would have.
pub(crate) fn first_stray(folder: &Path, is_part: IsPart) -> Option<PathBuf> {
    let within = |path: &Path| path.strip_prefix(folder).unwrap_or(path).to_owned();
    WalkDir::new(folder).min_depth(1).into_iter().find_map(|entry| match entry {
        Ok(entry) if !entry.path_is_symlink() && is_part(folder, &within(entry.path())) => None,
        Ok(entry) => Some(within(entry.path())),
        Err(unreadable) => Some(within(unreadable.path().unwrap_or(folder))),
    })
}

/// Why the system would refuse to replace what is at `path`, if it would.
pub(crate) fn obstacle(path: &Path) -> Option<&'static str> {
    let metadata = path.symlink_metadata().ok()?;
    if is_guarded_by_sticky_bit(path, &metadata) {
        return Some("it is another user's, in a folder where only they may replace it");
    }
    if metadata.is_dir() && is_taken(path) && access(path, Access::WRITE_OK).is_err() {
        return Some("it is a folder that you may not change");
    }
    fixed_in_place(path)
}

fn is_guarded_by_sticky_bit(path: &Path, metadata: &Metadata) -> bool {
    let user = rustix::process::geteuid();
    let guards = |folder: Metadata| {
        folder.mode() & STICKY != 0 && ![folder.uid(), metadata.uid()].contains(&user.as_raw())
    };
    !user.is_root() && parent_folder(path).metadata().is_ok_and(guards)
}

#[cfg(target_os = "linux")]
fn fixed_in_place(path: &Path) -> Option<&'static str> {
    use rustix::fs::{AtFlags, StatxAttributes, StatxFlags, statx};
    let attributes = statx(CWD, path, AtFlags::SYMLINK_NOFOLLOW, StatxFlags::empty()).ok()?.stx_attributes;
    if attributes.contains(StatxAttributes::MOUNT_ROOT) {
        return Some("it is a mount point");
    }
    attributes.intersects(StatxAttributes::IMMUTABLE | StatxAttributes::APPEND).then_some("it is immutable")
}

#[cfg(not(target_os = "linux"))]
fn fixed_in_place(_: &Path) -> Option<&'static str> {
    None
}
