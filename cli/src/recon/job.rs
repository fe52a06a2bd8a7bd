//! A reconstruction that has been checked, and found to fit in this rank's memory.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use bytesize::ByteSize;
use lamino_compute_worker::{Cause, Views, Worker};
use lamino_fourier::Geometry;
use lamino_scan::{LineIntegrals, Scan};
use lamino_solver::Plan;
use ndarray::ArrayViewMut3;

use crate::arguments::{Method, Recon};
use crate::cluster::Seat;
use crate::failure::{Result, say};
use crate::memo::Session;

/// A scan as the solver reads it.
pub(crate) struct Source(pub(crate) LineIntegrals);

impl Views for Source {
    fn read(&mut self, views: Range<usize>, out: ArrayViewMut3<f32>) -> std::result::Result<(), Cause> {
        Ok(self.0.read(views, out)?)
    }
}

pub(super) struct Job {
    pub(super) geometry: Geometry,
    pub(super) source: Source,
    pub(super) plan: Plan,
    pub(super) session: Option<Session>,
    /// This rank's peak memory.
    pub(super) bytes: f64,
    /// What had to be assumed about the file.
    pub(super) notes: Vec<String>,
}

impl Job {
    pub(super) fn new(arguments: &Recon, worker: &Worker, seat: Seat, supervised: bool) -> Result<Self> {
        const REMEDY: &str = "try more ranks, a smaller --shape with --pad none, or --method fbp";
        let (scan, room) = (Scan::open(&arguments.input)?, arguments.machine.room(seat));
        let geometry = arguments.alignment.geometry(&scan, arguments.shape)?;
        let (options, reading, notes) = (arguments.solver.options(), scan.bytes(), scan.notes().to_vec());
        let admit = |geometry: &Geometry, bytes| {
            room.admit(&format!("solving for {} voxels", geometry.shape()), bytes, REMEDY)
        };
        admit(&geometry, reading + Plan::least_bytes(worker, &geometry, &options)?)?;
        let mut source = Source(LineIntegrals::new(scan, arguments.minus_log)?);
        let plan = Plan::new(&geometry, &options, &mut source)?;
        let mut bytes = reading + plan.bytes(worker);
        admit(plan.geometry(), bytes)?;
        let session = match arguments.solver.method {
            Method::Tv => {
                arguments.memoization.start(worker, plan.geometry(), room.bytes as f64 - bytes, supervised)?
            }
            Method::Fbp => None,
        };
        bytes += session.as_ref().map_or(0.0, |session| session.bytes);
        room.admit("solving with memoization", bytes, "lower --memo-cache, or use --memo off")?;
        Ok(Self { geometry, source, plan, session, bytes, notes })
    }

    /// Ranks whose fingerprints differ would not take the same steps.
    pub(super) fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        (format!("{:?}", self.plan), self.session.is_some()).hash(&mut hasher);
        hasher.finish()
    }

    pub(super) fn announce(&self) {
        let Self { geometry, plan, bytes, .. } = self;
        let [views, rows, columns] = geometry.views_dim();
        let (tilt, axis, shape) = (geometry.tilt().to_degrees(), geometry.axis(), geometry.shape());
        say(format_args!(
            "{views} views of {rows} x {columns}, tilt {tilt:.2}°, axis {axis}, volume {shape}"
        ));
        if plan.overhangs() {
            say(
                "the sample leaves the view, so the edges of the views are continued (--pad none turns this off)",
            );
        }
        let memory = ByteSize(*bytes as u64);
        match plan.alpha() {
            Some(alpha) => say(format_args!(
                "solving for {} voxels in {memory}, noise {:.2e}, α {alpha:.3e}",
                plan.geometry().shape(),
                plan.noise()
            )),
            None => say(format_args!("back-projecting in {memory}")),
        }
    }
}
