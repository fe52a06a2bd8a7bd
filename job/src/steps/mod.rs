//! The steps of a job. Each takes what the one before it gave.

mod open;
mod plan;
mod solve;

pub use open::{Aligned, Opened, Prepared};
pub use plan::Planned;
pub use solve::Reconstruction;
