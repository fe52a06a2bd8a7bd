//! Which slices the result has, and what that cuts away.

use lamino_compute_worker::{Error, Result};
use lamino_findings::{Sample, Slab};
use lamino_fourier::Geometry;

use crate::cone_volume::REACH;
use crate::options::Options;

/// The slices that the solver makes, and the volume that is given back. They differ only for a cone beam.
pub(crate) fn result_and_output(
    whole: &Geometry,
    options: &Options,
    has_slab: bool,
) -> Result<[Geometry; 2]> {
    let Some((perspective, shape)) = options.perspective else {
        let result = picked_result(whole, options)?;
        return Ok([result.clone(), result]);
    };
    let mut output = whole.padded(shape, 0, 0)?;
    if options.slab_only && has_slab {
        output = output.with_slices(perspective.true_slices(&whole.slices()))?;
    }
    let output = picked_result(&output, options)?;
    let needed = perspective.solved_slices(&output.slices());
    let held = whole.slices();
    let start = (needed.start - REACH as isize).clamp(held.start, held.end - 1);
    Ok([whole.with_slices(start..(needed.end + REACH as isize).clamp(start + 1, held.end))?, output])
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
pub(crate) fn cut_away(volume: &Geometry, sample: &Sample) -> Option<String> {
    /// The slab and the shadow both err on the large side by about this many voxels.
    const SLACK: f64 = 2.0;
    let slices = volume.slices();
    if let Some(slab) = &sample.slab {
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
    let shaded = &sample.shadow.columns;
    let reach = (volume.axis() - shaded.start as f64).max(shaded.end as f64 - volume.axis());
    let held = (shape.y as f64).hypot(shape.x as f64) / 2.0;
    let is_narrowed = shape.y.min(shape.x) < volume.columns();
    (is_narrowed && reach > held + SLACK).then(|| {
        format!("the sample reaches {reach:.0} voxels from the axis, but --shape only {held:.0}; give a wider one to keep it all")
    })
}
