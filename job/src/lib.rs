//! Turns a laminography scan into a volume, and a record of how that went.
//!
//! ```
//! use lamino_job::{Arrays, Settings, reconstruct};
//!
//! // Line integrals of a rod on the axis, in 18 views of 2 x 15 pixels.
//! let views = ndarray::Array3::from_shape_fn((18, 2, 15), |(_, _, column)| f32::from(column == 7));
//! let degrees = (0..18).map(|view| 10.0 * f64::from(view)).collect();
//!
//! let mut settings = Settings::with_tilt(0.0);
//! settings.preparing.minus_log = false;
//! let volume = reconstruct(Arrays::new(views, degrees), settings)?.to_array()?;
//! assert!((volume.sum() - 2.0).abs() < 0.1);
//! # Ok::<(), lamino_job::Error>(())
//! ```
//!
//! [`reconstruct`] takes these steps, which can also be called apart.
//!
//! | step | what it does |
//! | --- | --- |
//! | [`Job::new`] | Checks the settings. |
//! | [`Job::open`] | Reads the scan's headers, and checks the outputs. |
//! | [`Opened::prepare`] | Averages the flats and darks, leaves out bad frames, and evens out the beam. |
//! | [`Prepared::align`] | Finds what is not given, removes the stripes, and checks the geometry. |
//! | [`Aligned::plan`] | Surveys the scan, and fits the job into memory. |
//! | [`Planned::solve`] | Reconstructs. |
//! | [`Reconstruction::publish`] | Writes the volume, and then the picture, the report and the statistics. |
//!
//! The steps compute on the current rayon pool, and speak only to the job's [`Observer`].
//! In a [`Cluster`], every rank takes the same steps, and a step fails on all ranks if it fails on one.

mod admission;
mod advice;
mod aligning;
mod angles;
mod beamtime;
mod cluster;
pub mod demo;
mod device_copy;
mod dry_run;
mod error;
mod framing;
pub mod gpu_report;
mod input;
mod instrument;
mod job;
mod layers;
mod machine;
mod masks;
mod memo;
mod migrate;
mod mosaic;
mod observer;
mod picture;
mod planning;
mod pose;
mod project;
mod publish;
mod rays;
mod recall;
pub mod record;
mod remedies;
mod report;
mod resolution;
mod resume;
mod room;
mod run;
mod screening;
mod searching;
pub mod settings;
mod steps;
mod sweep;
pub mod train;
mod uploading;
mod views;
mod worker;
mod zingers;

pub use aligning::FoundPose;
pub use beamtime::{Beamtime, ScanRow, Summary};
pub use cluster::{Cluster, Launch};
pub use dry_run::DryRun;
pub use error::{Error, Result};
pub use input::Input;
pub use job::Job;
pub use lamino_findings::{Alignment, Findings, Pose};
pub use lamino_fourier::{Isa, Shape};
pub use lamino_scan::{Arrays, FrameSource};
pub use lamino_solver::Progress;
pub use observer::{CurrentVolume, Observer, Phase, Wish};
pub use project::Projection;
pub use publish::{Outputs, Published};
pub use record::Record;
pub use run::reconstruct;
pub use settings::Settings;
pub use steps::{Aligned, Opened, Planned, Prepared, Reconstruction};
pub use sweep::{Sweep, Swept};
