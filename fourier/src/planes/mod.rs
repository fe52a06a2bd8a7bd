//! Back-projection and projection of a wide plate through Fourier planes. docs/plates.md gives the method.
//!
//! A view is resampled to the step `cos λ`, and transformed along its rows. One frequency of all views is a *plane*.
//! Each plane is filtered and gridded to (y, x) by itself, in place. An FFT across the planes then gives any slices.
//! A projection goes the other way. Planes hold [packed](packed) complex numbers.

mod along_rows;
mod back_projection;
mod grid;
mod packed;
mod projection;
mod samples;
mod sizes;

pub use back_projection::{PlaneBackProjection, PlaneTables};
pub use projection::PlaneProjection;
pub use sizes::{Region, Sizes};
