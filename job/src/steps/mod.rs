//! The steps of a job. Each takes what the one before it gave.

mod open;
mod plan;
mod solve;
mod views;

pub use open::{Aligned, Opened, Prepared};
pub use plan::Planned;
pub(crate) use plan::{admit, rank_needs};
pub use solve::Reconstruction;
pub(crate) use views::ScanViews;
