//! Finds how the views lie, and checks a geometry against them.

mod centroids;
mod check;
mod comparing;
mod cone;
mod jumps;
mod left_out;
mod lost_views;
mod motion;
mod obstacle;
mod readings;
mod search;
mod shifts;
mod sideways;
mod spectra;
mod steady;
mod symptoms;
mod unsteady;
mod written;

pub use check::{Searched, check, check_bytes};
pub use cone::{SourcePlace, find_source};
pub use jumps::find_jumps;
pub use left_out::LeftOutView;
pub(crate) use motion::finest_bin;
pub use motion::{Unknowns, can_register, registering_bytes};
pub use obstacle::find_obstacle;
pub use readings::{find_angles, find_lost_frames, find_translations};
pub use search::{Match, Tilt, search_bytes};
pub use steady::{SteadyPose, find_steady_pose};
pub use symptoms::{Symptoms, find_symptoms};
pub use unsteady::{UnsteadyPose, find_unsteady_pose};
pub use written::fit_of_volume;
