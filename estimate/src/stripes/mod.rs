//! Stripes: errors of the detector that stay put while the sample turns, and become rings.
//!
//! At a tilt the rows mix, so both methods work on the detector's plane and not on sinograms. They see
//! only the means of a few sectors of the turn, and give one offset for each pixel. docs/preparing.md has more.

mod need;
mod offsets;

use lamino_fourier::angles::{by_angle, widest_gap};
use lamino_scan::{LineIntegrals, Selection, batch};
use ndarray::{Array2, Zip};

use crate::error::Result;
pub use need::has_stripes;
pub use offsets::Stripes;
use offsets::{TurnStatistics, offsets};

const SECTORS: usize = 12;

/// With a wider gap between the views, in degrees, their mean is not symmetric.
const ALL_ROUND: f64 = 20.0;

/// The memory of the most frames that the search holds at once.
pub fn stripes_bytes(selection: &Selection) -> f64 {
    let [rows, columns] = selection.pixels().cropped_sides();
    lamino_fourier::bytes([SECTORS + 16, rows, columns])
}

/// The offset of each pixel of the crop, from one reading of every view.
/// `axis` is the raw column of the rotation axis, about which real features are spared.
pub fn find_stripes(scan: &mut LineIntegrals, method: Stripes, axis: f64) -> Result<Array2<f32>> {
    let order = by_angle(scan.selection().angles(), 360.0);
    let (start, gap) = widest_gap(&order);
    let count = SECTORS.min(order.len());
    let mut sector_of = vec![0; order.len()];
    let mut sizes = vec![0.0; count];
    for (place, &(_, view)) in order[start..].iter().chain(&order[..start]).enumerate() {
        sector_of[view] = place * count / order.len();
        sizes[sector_of[view]] += 1.0;
    }
    let zeros = Array2::zeros(scan.selection().pixels().cropped_sides());
    let mut sectors = vec![zeros.clone(); count];
    let mut fluctuation = zeros;
    let mut previous = None;
    for views in (0..order.len()).collect::<Vec<_>>().chunks(batch()) {
        for (&view, frame) in views.iter().zip(scan.read_on_detector(views)?) {
            let sector = sector_of[view];
            let before = previous.as_ref().unwrap_or(&frame);
            Zip::from(&mut sectors[sector]).and(&mut fluctuation).and(&frame).and(before).par_for_each(
                |mean: &mut f32, total: &mut f32, now, before| {
                    *mean += now / sizes[sector];
                    *total += (now - before).abs();
                },
            );
            previous = Some(frame);
        }
    }

    let statistics = TurnStatistics { sectors, fluctuation, is_all_round: gap.to_degrees() < ALL_ROUND };
    Ok(offsets(method, statistics, scan.selection().pixels().mirror(axis)))
}
