//! The ranks of a job: how they are started, how they agree, and who watches them.

mod contact;
mod deadline;
mod host;
mod launcher;
mod ranks;
mod supervision;

pub(crate) use host::own_gpus;
pub use launcher::Launch;
pub use ranks::Cluster;
pub(crate) use supervision::Supervision;
