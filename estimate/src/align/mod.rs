//! Finds how the views lie, and checks a geometry against them.

mod check;
mod left_out;
mod lost_views;
mod motion;
mod pose;
mod search;
mod spectra;
mod written;

pub use check::{check, check_bytes};
pub use left_out::LeftOutView;
pub(crate) use motion::finest_bin;
pub use motion::{Registration, Unknowns, aligning_bytes, register};
pub use pose::{WholePose, confirmed, find_whole_pose, undecided, with_found};
pub use search::{Tilt, align};
pub use written::fit_of_volume;
