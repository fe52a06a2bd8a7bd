//! Finding the noise, the sample's shadow and the slices that hold it.

mod bulk;
mod detail;
mod slab;
mod surfaces;
mod survey;

use lamino_compute_worker::{Result, Views, Worker};
use lamino_findings::{Sample, Slab};
use lamino_fourier::Geometry;
use lamino_solver::{Coarse, Options, Overview, Plan, Problem, SlabChoice, agree, process_bytes};

use survey::Survey;

/// With fewer views, rows or columns than this, the slices cannot be told apart by their detail.
const SMALLEST_SCAN: usize = 16;

/// The sample, and the overview if one was made to find it. The local model can use that again.
/// All ranks take part.
pub fn find_sample(
    worker: &Worker,
    geometry: &Geometry,
    choice: &SlabChoice,
    scan: &mut dyn Views,
) -> Result<(Sample, Option<Coarse>)> {
    let survey = Survey::on_every_rank(worker, geometry, scan)?;
    let mut slab = choice.given(geometry)?;
    let mut overview = None;
    if searches(geometry, choice) {
        let made = Overview::new(geometry, survey.shadow.overhangs(geometry)).make(worker, scan)?;
        slab = slab::find_slab(worker, &made, geometry)?;
        overview = Some(made);
    }
    let middle = slab.clone().unwrap_or_else(|| Slab::filling(geometry.slices())).middle();
    let band = survey.band_at(geometry, middle);
    let Survey { noise, shadow, .. } = survey;
    let mut bulk = None;
    if slab.is_some() && shadow.stays_in_view(geometry) {
        bulk = Some(agree(worker, bulk::find_bulk(geometry, &shadow, scan))?);
    }
    Ok((Sample { noise, shadow, slab, band, bulk }, overview))
}

pub fn find_and_plan(
    worker: &Worker,
    geometry: &Geometry,
    options: &Options,
    scan: &mut dyn Views,
) -> Result<Plan> {
    let (sample, overview) = find_sample(worker, geometry, &options.slab, scan)?;
    Plan::new(worker, Problem { geometry, options, sample: &sample, recipe: None }, overview, scan)
}

/// The peak memory of [`find_sample`] on one of so many ranks, if it looks for the slab.
pub fn slab_search_bytes(worker: &Worker, geometry: &Geometry, choice: &SlabChoice, ranks: usize) -> f64 {
    match searches(geometry, choice) {
        true => process_bytes(worker, ranks) + Overview::new(geometry, true).bytes(ranks),
        false => 0.0,
    }
}

fn searches(geometry: &Geometry, choice: &SlabChoice) -> bool {
    *choice == SlabChoice::Auto
        && geometry.views_dim().iter().all(|&side| side >= SMALLEST_SCAN)
        // A steep tilt sees so tall a volume that few columns are left after binning.
        && Overview::new(geometry, true).side() >= SMALLEST_SCAN
}
