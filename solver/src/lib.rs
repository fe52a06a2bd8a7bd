//! Total-variation ADMM and filtered back-projection for laminography.
//!
//! [`Plan::new`] looks at a few views and decides what to solve on; [`Plan::run`] does the work.
//!
//! ```
//! use lamino_compute_worker::{Cpu, Worker};
//! use lamino_fourier::{Geometry, Isa, Shape};
//! use lamino_solver::{Options, Plan};
//!
//! // A rod on the axis, one voxel across, seen at a tilt of zero.
//! let angles: Vec<_> = (0..18).map(|view| f64::from(view) * 10.0).collect();
//! let geometry = Geometry::new(Shape::new(2, 15, 15), 2, 15, &angles, 0.0, 7.0)?;
//! let scan = ndarray::Array3::from_shape_fn(geometry.views_dim(), |(_, _, column)| f32::from(column == 7));
//!
//! let plan = Plan::new(&geometry, &Options::default(), &mut scan.view())?;
//! let outcome = plan.run(&Worker::new(Cpu::new(Isa::best())), &mut scan.view(), &mut |_| {})?;
//! assert!((outcome.volume.slice(0).sum() - 1.0).abs() < 0.05);
//! # Ok::<(), lamino_compute_worker::Error>(())
//! ```

mod admm;
mod agreement;
mod checkpoint;
mod choice;
mod exact;
mod fbp;
mod forecast;
mod layout;
mod levels;
mod needs;
mod offload;
mod options;
mod padding;
mod placement;
mod plan;
mod plate;
mod reuse;
mod sharing;
mod slab;
mod survey;
mod unfinished;
mod volume;

pub use admm::{History, Hooks, Progress};
pub use checkpoint::{Checkpoints, Existing, Request};
pub use forecast::Forecast;
pub use needs::{MemoryPlan, Needs, PROGRAM_BYTES, process_bytes};
pub use offload::{Choice, Offload, Paging, Policy, Traffic};
pub use options::{Filter, Method, Model, Options, SlabChoice};
pub use plan::{Outcome, Plan};
pub use plate::{TileAnswer, TileDealer, TileRequest, TileSchedule};
#[doc(hidden)]
pub use unfinished::{Inspector, Unfinished};
pub use volume::Volume;

/// The former name of [`MemoryPlan`].
#[deprecated(note = "renamed to `MemoryPlan`")]
pub type Budget = MemoryPlan;
