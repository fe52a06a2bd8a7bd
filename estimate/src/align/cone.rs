//! Where the source of a cone beam lies, and whether views that are taken as parallel have one.

use lamino_scan::{Aim, Cone, LineIntegrals};
use serde::{Deserialize, Serialize};

use super::comparing::{FAR_BETTER, small_thumbnail};
use super::left_out::error_of_steady;
use super::search::{Match, Tilt, search};
use crate::error::Result;
use crate::thumbnail::Thumbnail;

/// The warp depends on the tilt's cotangent, so these degrees are about evenly spaced for it.
const TILTS: [f64; 6] = [13.0, 16.0, 21.0, 28.0, 40.0, 62.0];

/// The degrees to each side of the cones that are tried on a scan that is said to have none.
const OPENINGS: [f64; 4] = [4.0, 8.0, 13.0, 20.0];

/// Each round warps the views with the pose that the last one found.
const ROUNDS: usize = 2;

/// Degrees and a raw column. The tilt's sign says on which side of the plate the source is.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SourcePlace {
    pub tilt: f64,
    pub axis: f64,
}

/// The pose that the shared frequencies show in the views of this cone, whose lengths are prepared pixels.
fn match_in(thumbnail: &Thumbnail, cone: Cone, prior: Tilt) -> Result<Match> {
    let angles: Vec<_> = thumbnail.degrees.iter().map(|angle| angle.to_radians()).collect();
    let mut found = search(&mut thumbnail.made_parallel(cone).to_scan(&angles)?, prior, 0.0)?;
    found.alignment.axis = thumbnail.prepared(found.alignment.axis);
    Ok(found)
}

/// From views that are not aimed yet. It is `None` if they are too few or too small, or no tilt suits the cone.
/// `axis` is a raw column, which may be only a guess.
pub fn find_source(
    scan: &mut LineIntegrals,
    tilt: Tilt,
    axis: f64,
    is_axis_known: bool,
) -> Result<Option<SourcePlace>> {
    let Some(thumbnail) = small_thumbnail(scan)? else { return Ok(None) };
    let pixels = scan.selection().pixels();
    let cone_of = |SourcePlace { tilt, axis }| pixels.cone(Aim { tilt, axis }).expect("the beam is a cone");
    let least_tilt =
        cone_of(SourcePlace { tilt: 0.0, axis }).least_tilt(scan.selection().dim()[1]).to_degrees();
    let sizes = match tilt {
        Tilt::Known(known) | Tilt::Guess(known) => vec![known],
        Tilt::Nominal(_) | Tilt::Unknown => TILTS.into(),
    };
    let tilts = sizes.into_iter().filter(|size| size.abs() > least_tilt).flat_map(|size| [size, -size]);
    let prior = match tilt {
        Tilt::Known(known) => Tilt::Guess(known),
        other => other,
    };
    let mut best: Option<(SourcePlace, Match)> = None;
    for tilt in tilts {
        let place = SourcePlace { tilt, axis };
        let found = match_in(&thumbnail, cone_of(place), prior)?;
        // Unless the views clearly prefer another, the first sign stands.
        if best.is_none_or(|(_, best)| found.agreement - best.agreement > 0.02 * (1.0 - best.agreement)) {
            best = Some((place, found));
        }
    }
    let Some((mut place, mut found)) = best else { return Ok(None) };
    for round in 1..=ROUNDS {
        if let Some(size) = found.alignment.decided_tilt().filter(|_| !matches!(tilt, Tilt::Known(_))) {
            place.tilt = size.abs().max(least_tilt).copysign(place.tilt);
        }
        if let Some(axis) = found.alignment.decided_axis().filter(|_| !is_axis_known) {
            place.axis = pixels.raw_column(axis);
        }
        if round < ROUNDS && !matches!(tilt, Tilt::Known(_)) {
            found = match_in(&thumbnail, cone_of(place), Tilt::Guess(place.tilt))?;
        }
    }
    Ok(Some(place))
}

/// The degrees to each side of a cone that predicts left-out views far better than a parallel beam with this
/// tilt in degrees. `centre` is the prepared row and column of the origin.
pub(super) fn hidden_cone(thumbnail: &Thumbnail, tilt: f64, centre: [f64; 2]) -> Option<f64> {
    let [rows, columns] = thumbnail.sides().map(|side| side * thumbnail.bin);
    let cone_of = |opening: f64, tilt: f64| Cone {
        distance: columns as f64 / 2.0 / opening.to_radians().tan(),
        tilt: tilt.to_radians(),
        centre,
    };
    let parallel = error_of_steady(thumbnail, tilt, centre[1]);
    let mut best = (parallel, None);
    for side in [tilt, -tilt] {
        for opening in OPENINGS {
            let cone = cone_of(opening, side);
            if cone.least_tilt(rows) > cone.tilt.abs() {
                break;
            }
            let error = error_of_steady(&thumbnail.made_parallel(cone), tilt, centre[1]);
            if error >= best.0 {
                break;
            }
            best = (error, Some(opening));
        }
    }
    best.1.filter(|_| best.0 < FAR_BETTER * parallel)
}
