//! What can be wrong with a checkpoint, in words.

use std::fmt::Display;
use std::io;
use std::path::Path;

use lamino_compute_worker::Error;

pub(super) fn unfit_folder(folder: &Path, error: io::Error) -> Error {
    unusable(folder, format_args!("cannot hold checkpoints: {error}"))
}

pub(super) fn unusable(path: &Path, problem: impl Display) -> Error {
    Error::Unusable(format!("{}: {problem}", path.display()).into())
}

pub(super) fn damaged(path: &Path, problem: impl Display) -> Error {
    unusable(
        path,
        format_args!(
            "the checkpoint is damaged: {problem}; restore it, or start afresh with --overwrite in place of --resume"
        ),
    )
}

pub(super) fn unwritten(folder: &Path, error: io::Error) -> Error {
    Error::Failed(
        format!("cannot write a checkpoint in {}: {error}; any earlier one is intact", folder.display())
            .into(),
    )
}

/// `matches` says whether what was read has its checksum.
pub(super) fn check_read(path: &Path, matches: io::Result<bool>, what: impl Display) -> Result<(), Error> {
    match matches {
        Ok(true) => Ok(()),
        Ok(false) => Err(damaged(path, format_args!("{what} fails its checksum"))),
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            Err(damaged(path, "the file is cut short"))
        }
        Err(error) => Err(damaged(path, error)),
    }
}
