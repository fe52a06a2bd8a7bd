//! Where a scan comes from.

use std::path::{Path, PathBuf};

use lamino_scan::{Arrays, FrameSource, Scan};

use crate::error::Result;
use crate::machine::MemoryAllowance;
use crate::settings::Reading;

#[non_exhaustive]
pub enum Input {
    Path(PathBuf),
    Arrays(Arrays),
    /// A scan in a file, with a mask that is in none.
    MaskedPath(PathBuf, Box<dyn FrameSource>),
}

impl Input {
    /// Reads the headers and the angles.
    pub fn open(self, reading: &Reading) -> Result<Scan> {
        self.open_within(reading, MemoryAllowance::new(None, 1))
    }

    pub(crate) fn open_within(self, reading: &Reading, allowance: MemoryAllowance) -> Result<Scan> {
        reading.check()?;
        let reading = reading.for_scan(allowance)?;
        Ok(match self {
            Self::Path(path) => Scan::open(&path, &reading)?,
            Self::MaskedPath(path, mask) => Scan::open_masked(&path, &reading, Some(mask))?,
            Self::Arrays(arrays) => Scan::from_arrays(arrays, &reading)?,
        })
    }

    fn path(&self) -> Option<&Path> {
        match self {
            Self::Path(path) | Self::MaskedPath(path, _) => Some(path),
            Self::Arrays(_) => None,
        }
    }

    /// What the record calls it.
    pub(crate) fn name(&self) -> String {
        self.path().map_or(Arrays::NAME.into(), |path| path.to_string_lossy().into_owned())
    }
}

impl From<Arrays> for Input {
    fn from(arrays: Arrays) -> Self {
        Self::Arrays(arrays)
    }
}

impl From<PathBuf> for Input {
    fn from(path: PathBuf) -> Self {
        Self::Path(path)
    }
}

impl From<&Path> for Input {
    fn from(path: &Path) -> Self {
        Self::Path(path.into())
    }
}
