//! A small volume that is fitted to a thumbnail. What the volume cannot explain shows how the views have moved,
//! and whether the geometry is right.

mod fit;
mod projector;
mod region;
mod step_sum;
mod warp;

pub(crate) use fit::{Fit, Free, Misfit, Placement};
