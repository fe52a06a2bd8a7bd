//! Laminography geometry and the Fourier transforms on one chunk. No I/O and no threads.
//!
//! The projector is `L = F2D* · Fu2D · Fu1D`; docs/maths.md defines each factor as a sum.
//! Plans are immutable and shared, and each thread brings its own [`Scratch`].
//!
//! ```
//! use lamino_fourier::{F2d, Fu1d, Fu2d, Geometry, Isa, Scratch, Shape};
//! use ndarray::Array3;
//!
//! let geometry = Geometry::new(Shape::new(5, 5, 5), 9, 9, &[0.0, 90.0], 0.0, 4.0)?;
//! let mut volume = Array3::zeros(geometry.volume_dim());
//! volume[[2, 2, 2]] = 1.0;
//!
//! let scratch = &mut Scratch::new(Isa::best());
//! let mut planes = Array3::zeros(geometry.planes_dim());
//! let mut samples = Array3::zeros(geometry.samples_dim());
//! let mut views = Array3::zeros(geometry.views_dim());
//! Fu1d::new(&geometry).forward(volume.view(), planes.view_mut(), scratch);
//! Fu2d::new(&geometry).forward(0, planes.view(), None, samples.view_mut(), scratch);
//! F2d::new(&geometry).adjoint(samples.view(), views.view_mut(), scratch);
//! assert!((views[[1, 4, 4]] - 1.0).abs() < 1e-3);
//! # Ok::<(), lamino_fourier::GeometryError>(())
//! ```
//!
//! # Layouts
//!
//! Every array is `f32` with a contiguous last axis. A chunk is a range of the axis in bold.
//!
//! | array | axes | chunks of |
//! | --- | --- | --- |
//! | volume | **y**, z, x | Fu1D |
//! | planes | y, **kv**, real parts of x then imaginary parts | Fu2D, convolution |
//! | samples | view, **kv**, ku with real and imaginary parts interleaved | Fu2D |
//! | views | **view**, row, column | F2D |

pub mod angles;
mod convolution;
pub mod correction;
mod cosine;
mod detector;
pub mod direct;
mod f2d;
mod fft;
mod fu1d;
mod fu2d;
mod geometry;
pub mod images;
mod isa;
mod lanes;
mod packed_kernel;
pub mod planes;
pub mod resampling;
mod scratch;
pub mod tables;
mod tiled_plane;
pub mod vector;
mod window;

pub use convolution::Convolution;
pub use cosine::{Cosine, Spectrum};
pub use detector::Detector;
pub use f2d::F2d;
pub use fu1d::Fu1d;
pub use fu2d::Fu2d;
pub use geometry::{Dim, Geometry, GeometryError, Shape, bytes};
pub use isa::Isa;
pub use scratch::Scratch;
