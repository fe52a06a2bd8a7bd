//! Finding the slab in an overview.

use lamino_compute_worker::{Result, Worker};
use lamino_findings::Slab;
use lamino_fourier::Geometry;
use lamino_solver::Coarse;

use super::detail::Detail;
use super::surfaces;
use crate::statistics::place_of_largest;

/// Detail that stands this many standard deviations above that of the air shows its surfaces well.
const CLEAR: f64 = 25.0;

/// The fewest voxels across in which detail can be measured.
const NARROWEST: usize = 20;

/// The further binnings under which detail may be measured.
const STEPS: [usize; 2] = [2, 4];

/// An overview with fewer views for each voxel across has streaks.
const FEWEST_VIEWS_PER_VOXEL: f64 = 0.6;

/// `None` if no slices stand out from the rest, as when the sample fills the height.
/// All ranks take part.
pub(super) fn find_slab(worker: &Worker, overview: &Coarse, geometry: &Geometry) -> Result<Option<Slab>> {
    let side = overview.values.dim().0;
    let steps = STEPS.into_iter().filter(|step| side / step >= NARROWEST);
    let fine = Detail::new(worker, overview, geometry, 1)?;
    let mut coarser = None;
    let mut best = fine.clarity();
    // Finer detail shows the surfaces more sharply, so coarser is taken only where the noise calls for it.
    for step in steps.clone() {
        if best < CLEAR {
            let detail = Detail::new(worker, overview, geometry, step)?;
            if detail.clarity() > best {
                best = detail.clarity();
                coarser = Some(detail);
            }
        }
    }
    let slab_in = |detail: &Detail| -> Result<Option<Slab>> {
        let slope = if detail.clarity() >= CLEAR { detail.slope(worker)? } else { [0.0; 2] };
        Ok(read_off(detail, slope, &fine, overview, geometry))
    };
    let mut found = slab_in(coarser.as_ref().unwrap_or(&fine))?;
    // Few views fill the air with fine streaks, which coarser detail does not see.
    let has_streaks = (geometry.angles().len() as f64) < FEWEST_VIEWS_PER_VOXEL * side as f64;
    for step in steps {
        if has_streaks && found.is_none() {
            found = slab_in(&Detail::new(worker, overview, geometry, step)?)?;
        }
    }
    Ok(found)
}

/// The surfaces come from `detail`, and specks from the `fine` detail.
fn read_off(
    detail: &Detail,
    slope: [f64; 2],
    fine: &Detail,
    overview: &Coarse,
    geometry: &Geometry,
) -> Option<Slab> {
    let profile = detail.profile(slope);
    let found = surfaces::find(&profile, detail.scatter, &fine.peaks)?;
    let richest = overview.height(place_of_largest(&profile) as f64).round() as isize;
    let height = |surfaces: [f64; 2]| surfaces.map(|slice| overview.height(slice));
    let plates: Vec<_> = found.plates.into_iter().map(height).collect();

    let rise = (slope[0].abs() + slope[1].abs()) * geometry.columns() as f64 / 2.0;
    let [lowest, highest] = height(found.extent);
    let lowest = lowest.min(plates[0][0] - rise);
    let highest = highest.max(plates[plates.len() - 1][1] + rise);
    let margin = overview.bin as f64 / 2.0;
    Some(Slab {
        slices: (lowest - margin).ceil() as isize..(highest + margin).floor() as isize + 1,
        surfaces: plates,
        richest,
        slope,
    })
}
