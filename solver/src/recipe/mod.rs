//! What total variation solves, and how. A checkpoint stores it, so a run goes on as it was begun.

mod choice;
mod exact;
mod local;
mod parts;
mod resuming;
mod scheme;
mod tiling;

pub(crate) use choice::{ChosenRecipe, choose};
pub(crate) use exact::{exact_recipe, is_tilted};
pub use local::local_regularisation;
pub use parts::{Grid, ModelRecipe, Recipe, Regularisation};
pub use scheme::Scheme;
pub(crate) use scheme::{Preconditioner, REFRESH_PERIOD, Step, StoppingRule};
pub use tiling::{Cuts, Tiling};
