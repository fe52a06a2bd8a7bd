//! Where the sample lies, which slices the result has, and what that cuts away.

use std::ops::Range;

use lamino_compute_worker::{Error, Result, Views, Worker};
use lamino_fourier::Geometry;

use crate::options::{Options, SlabChoice};
use crate::plate::{Coarse, Overview};
use crate::slab::Slab;
use crate::survey::Survey;

/// With fewer views, rows or columns than this, the slices cannot be told apart by their detail.
const SMALLEST_SCAN: usize = 16;

/// Whether the slab will be looked for.
pub(crate) fn searches(geometry: &Geometry, options: &Options) -> bool {
    options.slab == SlabChoice::Auto
        && geometry.views_dim().iter().all(|&side| side >= SMALLEST_SCAN)
        // A steep tilt sees so tall a volume that few columns are left after binning.
        && Overview::new(geometry, true).side() >= SMALLEST_SCAN
}

/// The slab if it is known, and the overview if that was needed to find it.
pub(crate) fn locate(
    worker: &Worker,
    geometry: &Geometry,
    options: &Options,
    survey: &Survey,
    scan: &mut dyn Views,
) -> Result<(Option<Slab>, Option<Coarse>)> {
    if let SlabChoice::Given(slices) = &options.slab {
        return Ok((Some(given_slab(geometry, slices)?), None));
    }
    if !searches(geometry, options) {
        return Ok((None, None));
    }
    let overview = Overview::new(geometry, survey.overhangs(geometry)).make(worker, scan)?;
    Ok((Slab::find(worker, &overview, geometry)?, Some(overview)))
}

pub(crate) fn given_slab(geometry: &Geometry, slices: &Range<isize>) -> Result<Slab> {
    let seen = (geometry.rows() as f64 / 2.0 / geometry.tilt().cos()).ceil() as isize + 1;
    if slices.is_empty() || slices.start < -seen || slices.end > seen {
        let problem = format!(
            "--slab {}:{} is no range of the slices that the detector sees; Z counts from the middle slice, \
             and runs from {} to {}",
            slices.start,
            slices.end - 1,
            1 - seen,
            seen - 2
        );
        return Err(Error::Unusable(problem.into()));
    }
    Ok(Slab::filling(slices.clone()))
}

/// The volume before any slices are picked from it.
pub(crate) fn whole_result(geometry: &Geometry, options: &Options, slab: Option<&Slab>) -> Result<Geometry> {
    Ok(match slab {
        Some(slab) if options.slab_only => geometry.with_slices(slab.slices.clone())?,
        _ => geometry.clone(),
    })
}

/// The volume that is given back.
pub(crate) fn picked_result(whole: &Geometry, options: &Options) -> Result<Geometry> {
    let Some(kept) = &options.kept_slices else { return Ok(whole.clone()) };
    let slices = whole.shape().z;
    let end = kept.end.min(slices);
    if kept.start >= end {
        let problem =
            format!("--lamino-start-row and --lamino-end-row pick none of the volume's {slices} slices");
        return Err(Error::Unusable(problem.into()));
    }
    let first = whole.slices().start;
    Ok(whole.with_slices(first + kept.start as isize..first + end as isize)?)
}

/// Says so if the volume misses part of the sample.
pub(crate) fn cut_away(volume: &Geometry, survey: &Survey, slab: Option<&Slab>) -> Option<String> {
    /// The slab and the shadow both err on the large side by about this many voxels.
    const SLACK: f64 = 2.0;
    let slices = volume.slices();
    if let Some(slab) = slab {
        let slack = SLACK as isize + volume.columns() as isize / 256;
        if slab.slices.start < slices.start - slack || slab.slices.end > slices.end + slack {
            return Some(format!(
                "the sample lies at Z = {} to {}, but --shape holds only Z = {} to {}; \
                 --shape slab moves the volume to the sample",
                slab.slices.start,
                slab.slices.end - 1,
                slices.start,
                slices.end - 1
            ));
        }
    }
    let shape = volume.shape();
    let reach = (volume.axis() - survey.columns.start as f64).max(survey.columns.end as f64 - volume.axis());
    let held = (shape.y as f64).hypot(shape.x as f64) / 2.0;
    let is_narrowed = shape.y.min(shape.x) < volume.columns();
    (is_narrowed && reach > held + SLACK).then(|| {
        format!("the sample reaches {reach:.0} voxels from the axis, but --shape only {held:.0}; give a wider one to keep it all")
    })
}
