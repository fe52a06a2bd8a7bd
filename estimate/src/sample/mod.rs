//! Finding the sample's shadow, its surfaces, and the weights that suit it.

mod bending;
mod bulk;
mod detail;
mod faces;
mod rings;
mod slab;
mod specks;
mod spline;
mod strip;
mod survey;
mod trial;

use lamino_compute_worker::{Error, Result, Views, Worker};
use lamino_findings::{Noise, Sample, Slab};
use lamino_fourier::{Geometry, bytes};
use lamino_solver::{Coarse, Options, Overview, Plan, Problem, SlabChoice, agree, process_bytes};
use ndarray::{Array3, Axis};

use crate::noise::white_noise_of;
use detail::Detail;
use slab::Search;
use survey::Survey;
pub use trial::{find_weights, trial_bytes};

/// With fewer views, rows or columns than this, the slices cannot be told apart by their detail.
const SMALLEST_SCAN: usize = 16;

/// The sample, and the overview if one was made to find it. The local model can use that again.
/// All ranks take part.
pub fn find_sample(
    worker: &Worker,
    geometry: &Geometry,
    choice: &SlabChoice,
    noise: Noise,
    scan: &mut dyn Views,
) -> Result<(Sample, Option<Coarse>)> {
    let survey = Survey::on_every_rank(worker, geometry, &noise, scan)?;
    let mut slab = choice.given(geometry)?;
    let mut overview = None;
    if searches(geometry, choice) {
        let made = Overview::new(geometry, survey.shadow.overhangs(geometry)).make(worker, scan)?;
        let search =
            Search { worker, geometry, noise: &noise, shadow: &survey.shadow, bounds: choice.bounds() };
        slab = search.in_overview(&made)?;
        overview = Some(made);
    }
    let slab = slab.or_else(|| choice.bounds().map(|bounds| Slab::filling(seen_part(geometry, bounds))));
    let middle = slab.clone().unwrap_or_else(|| Slab::filling(geometry.slices())).middle([0.0; 2]);
    let band = survey.band_at(geometry, middle);
    let shadow = survey.shadow;
    let mut bulk = None;
    if slab.is_some() && shadow.stays_in_view(geometry) {
        bulk = Some(agree(worker, bulk::find_bulk(geometry, &shadow, scan))?);
    }
    Ok((Sample { noise, shadow, slab, band, bulk, weights: None }, overview))
}

fn seen_part(geometry: &Geometry, slices: std::ops::Range<isize>) -> std::ops::Range<isize> {
    let seen = (geometry.rows() as f64 / 2.0 / geometry.tilt().cos()).ceil() as isize;
    slices.start.clamp(-seen, seen - 1)..slices.end.clamp(1 - seen, seen)
}

/// For views whose noise is white, and with the usual weights.
pub fn find_and_plan(
    worker: &Worker,
    geometry: &Geometry,
    options: &Options,
    scan: &mut dyn Views,
) -> Result<Plan> {
    let mut first = Array3::zeros((1, geometry.rows(), geometry.columns()));
    agree(worker, scan.read(0..1, first.view_mut()).map_err(Error::Scan))?;
    let noise = Noise::white(white_noise_of(first.index_axis(Axis(0), 0)));
    let (sample, overview) = find_sample(worker, geometry, &options.slab, noise, scan)?;
    Plan::new(worker, Problem { geometry, options, sample: &sample, recipe: None }, overview, scan)
}

/// The peak memory of [`find_sample`] on one of so many ranks, if it looks for the slab.
pub fn slab_search_bytes(worker: &Worker, geometry: &Geometry, choice: &SlabChoice, ranks: usize) -> f64 {
    if !searches(geometry, choice) {
        return 0.0;
    }
    let overview = Overview::new(geometry, true);
    let solving = bytes(overview.dim()) + Detail::bytes(overview.dim());
    process_bytes(worker, ranks) + overview.bytes(ranks).max(solving)
}

fn searches(geometry: &Geometry, choice: &SlabChoice) -> bool {
    choice.is_searched_for()
        && geometry.views_dim().iter().all(|&side| side >= SMALLEST_SCAN)
        // A steep tilt sees so tall a volume that few columns are left after binning.
        && Overview::new(geometry, true).dim()[0] >= SMALLEST_SCAN
}
