//! Finds how the views lie, and checks a geometry against them.

mod check;
mod motion;
mod pose;
mod search;
mod spectra;

pub use check::{check, check_bytes};
pub(crate) use motion::finest_bin;
pub use motion::{Registration, Unknowns, aligning_bytes, register};
pub use pose::{WholePose, confirmed, find_whole_pose, undecided, with_found};
pub use search::{Tilt, align};
