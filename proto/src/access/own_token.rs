//! The file with the token that a user's services and clients on one host share with no set-up.

use std::fs::{DirBuilder, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::process::geteuid;

use super::token::{TOKEN_VARIABLE, Token};
use crate::error::Error;

impl Token {
    /// The token of this user's services where none is given, and its file. It is made on first use.
    pub fn own() -> Result<(Self, PathBuf), Error> {
        let mut problems = Vec::new();
        for place in places() {
            match read_or_make(&place) {
                Ok(token) => return Ok((token, place)),
                Err(error) => problems.push(format!("{}: {error}", place.display())),
            }
        }
        Err(Error(format!(
            "there is no private place for a token ({}); give one with --token-file or {TOKEN_VARIABLE}",
            problems.join("; ")
        )))
    }
}

/// The second is for users without a home. It ignores TMPDIR, which differs from job to job.
fn places() -> impl Iterator<Item = PathBuf> {
    let named = std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    let folder = named.or_else(|| Some(std::env::home_dir()?.join(".config")));
    // Under sudo, the home may still be another user's.
    let in_home =
        folder.filter(|folder| lies_in_own_folder(folder)).map(|folder| folder.join("lamino/token"));
    in_home.into_iter().chain([format!("/tmp/lamino-{}.token", geteuid().as_raw()).into()])
}

fn lies_in_own_folder(folder: &Path) -> bool {
    let nearest = folder.ancestors().take(2).find_map(|folder| folder.metadata().ok());
    nearest.is_some_and(|nearest| nearest.uid() == geteuid().as_raw())
}

fn read_or_make(path: &Path) -> io::Result<Token> {
    match read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => make(path).and_then(|()| read(path)),
        outcome => outcome,
    }
}

fn read(path: &Path) -> io::Result<Token> {
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::open(path, flags, Mode::empty())?);
    let metadata = file.metadata()?;
    if metadata.uid() != geteuid().as_raw() || metadata.mode() & 0o077 != 0 {
        return Err(io::Error::other("other users have access to it"));
    }
    Token::read(file)?.ok_or_else(|| io::Error::other("it holds no token"))
}

/// Of processes that start together, the first one's token stays.
fn make(path: &Path) -> io::Result<()> {
    let folder = path.parent().expect("each place lies in a folder");
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{}", Token::random().map_err(io::Error::other)?.word().unwrap_or_default())?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        Err(failure) if failure.error.kind() != ErrorKind::AlreadyExists => Err(failure.error),
        _ => Ok(()),
    }
}
