//! Writing results without harm to the inputs, to other files or to a private sample.
//!
//! Every output takes one way. [`Inputs`] knows the files that a command reads. [`Claims`] checks a name against
//! them, and gives a [`Target`]. That is written out of sight, and the [`Staged`] result is then moved into place.

mod access_list;
mod audience;
mod claims;
mod error;
mod hidden;
mod inputs;
mod page_cache;
mod paths;
mod replacing;
mod target;

pub use audience::Audience;
pub use claims::Claims;
pub use error::{Cause, Error, Result};
pub use hidden::{HiddenFolder, abandon_unfinished};
pub use inputs::{InputPath, Inputs};
pub use page_cache::{start_uncaching, uncache};
pub use paths::{Disk, first_bytes, nearest_folder, parent_folder, read_at_most};
pub use target::{Staged, Target};
