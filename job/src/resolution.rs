//! Measuring the resolution, and telling of it.

use lamino_compute_worker::Worker;
use lamino_estimate::{Correlation, Resolution, ResolutionBlock};
use lamino_scan::LineIntegrals;
use lamino_solver::Plan;

use crate::error::Result;
use crate::job::Job;
use crate::record::short;
use crate::views::ScanViews;

impl Job {
    /// If it is asked for. Every rank must ask.
    pub(crate) fn measure_resolution(
        &mut self,
        worker: &Worker,
        plan: &Plan,
        scan: &mut LineIntegrals,
    ) -> Result<()> {
        if !self.settings.figure.resolution {
            return Ok(());
        }
        let block = ResolutionBlock::new(&plan.measured, &plan.sample, plan.output.centre())?;
        self.admit_remedy(
            "measuring the resolution",
            scan,
            block.bytes(self.cluster.ranks()),
            "no --resolution",
        )?;
        if self.is_dry_run {
            return Ok(());
        }
        let resolution =
            self.on_every_rank(|| Ok(block.measure(worker, &mut ScanViews::new(self, scan))?))?;
        self.note(format!("the resolution is {}", in_words(&resolution, scan.selection().voxel_size())));
        self.resolution = Some(resolution);
        Ok(())
    }
}

pub(crate) fn in_words(resolution: &Resolution, voxel_size: Option<f64>) -> String {
    let period = |correlation: &Correlation| match (correlation.period, voxel_size) {
        (None, _) => "not measurable".into(),
        (Some(period), None) => format!("a period of {period:.1} voxels"),
        (Some(period), Some(size)) => format!("a period of {} µm ({period:.1} voxels)", short(period * size)),
    };
    format!("{} in the plane, and {} in depth", period(&resolution.in_plane), period(&resolution.in_depth))
}
