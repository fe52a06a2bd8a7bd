//! A slice and a side view for each of several values of the axis, the tilt, the smoothing or α.

mod run;
mod trials;

pub use trials::{Sweep, Swept};
