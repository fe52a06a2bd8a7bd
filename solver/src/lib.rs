//! Total-variation ADMM and filtered back-projection for laminography.
//!
//! It estimates nothing. [`Plan::new`] turns what was found in a scan into a [`Recipe`], or takes that of a
//! checkpoint, and [`Plan::solve`] does the work.

mod admm;
mod back_projection;
mod cells;
mod checkpoint;
mod coarse;
mod cone_volume;
mod dealer;
mod exact;
mod fbp;
mod forecast;
mod layout;
mod levels;
mod memory;
mod model;
mod needs;
mod offload;
mod options;
mod overview;
mod padding;
mod placement;
mod plan;
mod plate;
mod plate_fbp;
mod plate_projector;
mod progress;
mod ranks;
mod recipe;
mod reuse;
mod rows;
mod scratch_file;
mod spreading;
mod unbent;
mod volume;

pub use back_projection::Route;
pub use checkpoint::{Checkpoints, Existing, Request, Stored, Subject, Unsealed, Work};
pub use coarse::Coarse;
pub use dealer::{TileAnswer, TileDealer, TileRequest};
pub use forecast::Forecast;
pub use memory::{MemoryPlan, PROGRAM_BYTES, TileSchedule, process_bytes};
pub use model::{Outcome, RunContext};
pub use needs::Needs;
pub use offload::{Choice, Offload, Paging, Policy, Traffic};
pub use options::{Cutout, Filter, Method, ModelChoice, Options, SlabChoice};
pub use overview::Overview;
pub use plan::{Plan, Problem};
pub use plate::Piece;
pub use plate_projector::{PlateProjector, PlateViews};
pub use progress::{History, Hooks, Inspector, Progress, SliceSoFar};
pub use ranks::{agree, shared_map};
pub use recipe::{Cuts, Grid, ModelRecipe, Recipe, Regularisation, Scheme, Tiling, local_regularisation};
pub use volume::Volume;
