//! The files that a job is asked for.

use std::path::PathBuf;

/// The files to write. A picture and a report go beside the volume.
#[derive(Clone, Debug)]
pub struct Outputs {
    /// The volume, whose name gives its format.
    pub volume: PathBuf,
    /// The record, as JSON.
    pub stats: Option<PathBuf>,
    /// A folder for an image of each layer. The job's settings must ask for them to be found.
    pub layers: Option<PathBuf>,
    /// Whether existing files, and an existing checkpoint, may be replaced.
    pub overwrite: bool,
}

impl Outputs {
    /// A new volume, with no statistics.
    pub fn new(volume: impl Into<PathBuf>) -> Self {
        Self { volume: volume.into(), stats: None, layers: None, overwrite: false }
    }
}
