//! Turns a checkpoint of format 1, 2 or 3 into today's. No other module knows those formats.
//!
//! They hold no findings, and only an outline of the recipe. What they hold is kept, and the rest is found today.
//! Format 1 is that of release 0.1.0, which corrected nothing by itself and solved all slices.

mod complete;
pub(crate) mod outline;
mod sketch;
