//! A job's files: their names, their checks, and the step that writes them.

mod ahead;
mod companions;
mod layers;
mod outputs;
mod preview;
mod step;
mod targets;
mod volume;

pub(crate) use companions::picture_and_report_of;
pub use outputs::Outputs;
pub use step::Published;
pub(crate) use targets::{Targets, make_folder};
