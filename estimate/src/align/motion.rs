//! Finds each view's shift, the roll, the axis and the tilt together, from coarse to fine.

use lamino_scan::{LineIntegrals, Selection, batch};

use super::centroids::follow_centroids;
use super::search::{Tilt, search, search_bytes};
use super::shifts::centre_shifts;
use crate::error::Result;
use crate::images::Band;
use crate::miniature::{Fit, Free, Placement};
use crate::thumbnail::Thumbnail;

/// What is known of a scan. What is `None` or `true` is to be found.
#[derive(Clone, Copy, Debug)]
pub struct Unknowns {
    pub tilt: Tilt,
    /// A raw column.
    pub axis: Option<f64>,
    pub roll: bool,
    pub motion: bool,
    /// Whether a known tilt may have the other sign, as it has if the stage turns the other way.
    pub sense: bool,
}

/// About 96 columns up to a detector of 256, and then few enough that the work grows more slowly than the scan.
pub(crate) fn finest_bin(columns: usize) -> usize {
    columns.div_ceil(96).min((0.1875 * (columns as f64).sqrt()).ceil().max(3.0) as usize)
}

/// The memory for finding the roll, and the motion too if it is sought.
pub fn registering_bytes(selection: &Selection, motion: bool) -> f64 {
    let dim = selection.dim();
    let fitting = |(bin, views)| fitting_bytes([views, dim[1], dim[2]], bin);
    search_bytes(dim).max(size(dim, motion).map_or(0.0, fitting))
}

/// The memory for fitting a volume to a thumbnail of these views, and for searching it.
pub(super) fn fitting_bytes([views, rows, columns]: [usize; 3], bin: usize) -> f64 {
    let reading = lamino_fourier::bytes([batch(), rows, columns]);
    reading + Fit::bytes([views, rows, columns], bin) + search_bytes([views, rows / bin, columns / bin])
}

/// The bin and the count of views.
fn size(dim: [usize; 3], motion: bool) -> Option<(usize, usize)> {
    let bin = Thumbnail::bin_for(dim, finest_bin(dim[2]))?;
    Some((bin, if motion { dim[0] } else { dim[0].min(2 * dim[2] / bin) }))
}

/// Whether a scan has enough views and pixels for its roll and its motion to be found.
pub fn can_register(selection: &Selection) -> bool {
    size(selection.dim(), false).is_some()
}

/// Where the views of the finest thumbnail lie. It reads the scan once, or a part of it if no motion is sought.
/// The search begins at this tilt in degrees and this prepared axis, and unless it `is_sure` of them at others too.
pub(super) fn register(
    scan: &mut LineIntegrals,
    unknowns: Unknowns,
    (tilt, axis): (f64, f64),
    is_sure: bool,
) -> Result<(Thumbnail, Placement)> {
    let (bin, count) = size(scan.selection().dim(), unknowns.motion).expect("the scan can be registered");
    let mut levels = vec![Thumbnail::read(scan, count, bin)?];
    while let Some(coarser) = levels[0].halved() {
        levels.insert(0, coarser);
    }
    let free = Free {
        axis: true,
        tilt: !matches!(unknowns.tilt, Tilt::Known(_)),
        roll: unknowns.roll,
        motion: unknowns.motion,
    };
    let starts = match is_sure {
        true => vec![Placement::steady(&levels[0], tilt, axis)],
        false => starts(&levels, unknowns, axis)?,
    };
    let settled = starts.into_iter().map(|start| {
        let fit = settle(&levels[0], start, free);
        (fit.misfit().share(), fit.placement)
    });
    let (_, mut placement) =
        settled.reduce(|best, other| if other.0 < best.0 { other } else { best }).expect("there is a start");
    // What changes slowly with the angle settles slowly, so the cheaper levels take more steps.
    let (finest, coarser) = levels.split_last().expect("there is a level");
    for level in coarser.iter().skip(1) {
        placement = polish(level, placement, free, 2, 6).placement;
    }
    placement = polish(finest, placement, free, 1, 4).placement;
    centre_shifts(&mut placement);
    if unknowns.motion {
        follow_centroids(finest, &mut placement);
    }
    Ok((levels.pop().expect("there is a level"), placement))
}

/// `start` with the likeliest axis and tilt by the views' shared frequencies, however weak the evidence.
pub(super) fn guess(thumbnail: &Thumbnail, start: Placement, tilt: Tilt) -> Result<Placement> {
    let found = search(&mut thumbnail.to_scan(&start.angles)?, tilt, 0.0)?.alignment;
    Ok(Placement { tilt: found.tilt.to_radians(), axis: thumbnail.prepared(found.axis), ..start })
}

/// `axis` is the best that is known of it.
fn starts(levels: &[Thumbnail], unknowns: Unknowns, axis: f64) -> Result<Vec<Placement>> {
    let width = (levels[0].sides()[1] * levels[0].bin) as f64;
    let tilts = match unknowns.tilt {
        Tilt::Known(tilt) if unknowns.sense => vec![Tilt::Known(tilt), Tilt::Known(-tilt)],
        other => vec![other],
    };
    let mut starts: Vec<Placement> = Vec::new();
    for tilt in tilts {
        // Motion hides the fine detail, and the coarse detail may be too little.
        for level in levels.iter().take(2) {
            let mut start = guess(level, Placement::steady(level, 0.0, 0.0), tilt)?;
            // Any views fit an axis at their edge, since they then overlap so little.
            if unknowns.axis.is_some() || (start.axis - axis).abs() > width / 4.0 {
                start.axis = axis;
            }
            let is_near = |other: &Placement| {
                (other.tilt - start.tilt).abs() < 0.07
                    && (other.axis - start.axis).abs() < levels[0].bin as f64
            };
            if !starts.iter().any(is_near) {
                starts.push(start);
            }
        }
    }
    Ok(starts)
}

/// From a placement that may be some pixels off. Each new fit finds the slab again, which sharpens with the views.
pub(super) fn settle(thumbnail: &Thumbnail, mut placement: Placement, free: Free) -> Fit<'_> {
    for _ in 0..2 {
        let mut fit = Fit::new(thumbnail, placement, Band::BROAD);
        for _ in 0..2 {
            fit.improve(free, 2);
        }
        placement = fit.placement;
    }
    polish(thumbnail, placement, free, 2, 6)
}

/// From a placement that is within a pixel.
pub(super) fn polish(
    thumbnail: &Thumbnail,
    placement: Placement,
    free: Free,
    rounds: usize,
    iterations: usize,
) -> Fit<'_> {
    let mut fit = Fit::new(thumbnail, placement, Band::FINE);
    for _ in 0..rounds {
        fit.improve(free, iterations);
    }
    fit
}
