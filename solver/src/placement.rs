//! Which voxels the result has, and what that cuts away.

use std::ops::Range;

use lamino_compute_worker::{Error, Result};
use lamino_findings::{Sample, Slab, TrueSurfaces};
use lamino_fourier::planes::Region;
use lamino_fourier::{Geometry, Shape};

use crate::cone_volume::REACH;
use crate::options::{Cutout, Options};
use crate::unbent::Unbending;

/// The volumes on the way from the solver to the caller.
pub(crate) struct Placement {
    /// The slices that the solver makes, with all their rows and columns.
    pub(crate) solved: Geometry,
    pub(crate) output: Geometry,
    pub(crate) unbending: Option<Unbending>,
}

impl Placement {
    pub(crate) fn new(
        geometry: &Geometry,
        options: &Options,
        surfaces: Option<&TrueSurfaces>,
    ) -> Result<Self> {
        let mut output =
            options.perspective.map_or(Ok(geometry.clone()), |(_, shape)| geometry.padded(shape, 0, 0))?;
        if let Some(surfaces) = surfaces.filter(|_| options.slab_only) {
            output = output.with_slices(surfaces.slices())?;
        }
        let mut unbending = None;
        if options.flatten || options.needs_unbent {
            unbending =
                Some(Unbending::new(surfaces.ok_or_else(|| Error::Unusable(NO_SURFACES.into()))?, &output));
        }
        if let Some(unbending) = unbending.as_ref().filter(|_| options.flatten) {
            output = output.with_slices(unbending.slices())?;
        }
        if let Some(cutout) = options.cutout {
            output = cut_out(&output, cutout)?;
        }
        let output = picked_result(&output, options)?;

        let needed = match &unbending {
            None => output.slices(),
            Some(unbending) if options.flatten => unbending.bent_slices(),
            Some(unbending) => spanning(unbending.bent_slices(), output.slices()),
        };
        let slices = match options.perspective {
            None => needed,
            Some((perspective, _)) => {
                let needed = perspective.solved_slices(&needed);
                let held = match surfaces.filter(|_| options.slab_only) {
                    Some(surfaces) => surfaces.slab.slices.clone(),
                    None => geometry.slices(),
                };
                let start = (needed.start - REACH as isize).clamp(held.start, held.end - 1);
                start..(needed.end + REACH as isize).clamp(start + 1, held.end)
            }
        };
        Ok(Self { solved: geometry.with_slices(slices)?, output, unbending })
    }
}

const NO_SURFACES: &str = "--flatten and --layers need the plate's surfaces, and none were found; \
    give --bounds Z0:Z1, or --slab Z0:Z1 for a level plate";

fn spanning(one: Range<isize>, other: Range<isize>) -> Range<isize> {
    one.start.min(other.start)..one.end.max(other.end)
}

/// The lowest and the highest Y of a volume, and the same for X.
fn ends_of(volume: &Geometry) -> [[isize; 2]; 2] {
    let Region { corner: [top, left], sides: [rows, columns], .. } = Region::of(volume);
    [[top + 1 - rows as isize, top], [left, left + columns as isize - 1]]
}

fn cut_out(whole: &Geometry, Cutout { centre: [z, y, x], shape }: Cutout) -> Result<Geometry> {
    let first = z - (shape.z / 2) as isize;
    let part = whole.padded(shape, 0, 0)?.with_slices(first..first + shape.z as isize)?.with_centre([y, x]);
    for ((name, [from, to]), [lowest, highest]) in
        ["Y", "X"].into_iter().zip(ends_of(&part)).zip(ends_of(whole))
    {
        if from < lowest || to > highest {
            let problem = format!(
                "--shape and --centre give {name} = {from} to {to}, but the detector sees only {lowest} to {highest}; \
                 --centre counts from the axis"
            );
            return Err(Error::Unusable(problem.into()));
        }
    }
    Ok(part)
}

/// The rows and columns of the solver's volume that a cutout is made from.
pub(crate) fn part_under_cutout(geometry: &Geometry, options: &Options, slab: &Slab) -> Option<Geometry> {
    let Cutout { centre: [_, y, x], shape } = options.cutout?;
    let part = geometry.padded(Shape { z: geometry.shape().z, ..shape }, 0, 0).ok()?.with_centre([y, x]);
    let Some((perspective, _)) = options.perspective else { return Some(part) };
    let scales =
        [slab.slices.start, slab.slices.end].map(|z| perspective.scale(perspective.true_z(z as f64)));
    let [(y, rows), (x, columns)] = ends_of(&part).map(|ends| {
        let places = ends.into_iter().flat_map(|end| scales.map(|scale| (scale * end as f64) as isize));
        let (lowest, highest) =
            places.fold((isize::MAX, isize::MIN), |(low, high), at| (low.min(at), high.max(at)));
        ((lowest + highest) / 2, lowest.abs_diff(highest) + 2 * (REACH + 1))
    });
    Some(part.padded(Shape::new(geometry.shape().z, rows, columns), 0, 0).ok()?.with_centre([y, x]))
}

/// The slices that are kept of a volume.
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
pub(crate) fn cut_away(volume: &Geometry, options: &Options, sample: &Sample) -> Option<String> {
    /// The slab and the shadow both err on the large side by about this many voxels.
    const SLACK: f64 = 2.0;
    let slices = volume.slices();
    if let Some(slab) = sample.slab.as_ref().filter(|_| !options.slab_only) {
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
