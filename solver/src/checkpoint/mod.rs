//! The solver's state on disk, from which any number of ranks can go on. docs/files.md gives the format.

mod errors;
mod folder;
mod lock;
mod manifest;
mod names;
mod part;
mod request;
mod run;
mod tiles;
mod work;

pub use manifest::{Existing, Stored, Subject, Unsealed};
pub use request::Request;
pub use run::Checkpoints;
pub use work::Work;
pub(crate) use work::{Scalars, SolverProgress, TileRecord};
