//! Looking at every frame once, to find what the plain correction would get wrong.

mod bad_views;
mod beam_creep;
mod blur;
mod flat_times;
mod flux;
mod references;
mod sudden_step;
mod summary;
mod views;
mod zingers;

pub use references::{ReferenceProfiles, judge_references};
pub use summary::ViewSummary;
pub use views::{find_blur, judge_views};
pub use zingers::{find_zingers, zinger_threshold};

/// The memory of what is kept of each frame.
pub fn screening_bytes(scan: &lamino_scan::Scan, selection: &lamino_scan::Selection) -> f64 {
    ReferenceProfiles::bytes(scan, selection) + (selection.dim()[0] * ViewSummary::BYTES) as f64
}
