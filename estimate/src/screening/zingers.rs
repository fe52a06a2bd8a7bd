//! Whether a scan has zingers, and how bright a pixel must be to count as one.

use lamino_fourier::angles::by_angle;
use lamino_scan::{Scan, Selection, median};
use ndarray::{Array2, ArrayView2, s};

use crate::error::Result;
use crate::statistics::quantile;

/// Zingers are looked for in about so many pixels, and in this range of views.
const PIXELS: usize = 1 << 18;
const VIEWS: [usize; 2] = [2, 24];

/// A feature of the sample is in the views before and after too, with at least this share of its height.
const LASTING: f32 = 0.3;

/// A threshold may let this share of what it catches be the sample's, and must catch at least so many zingers.
const MISTAKEN: f32 = 0.1;
const FEWEST: usize = 3;

/// No feature is followed over more pixels than these.
const FURTHEST: usize = 6;

/// A threshold that catches zingers and spares the sample, if the views have any.
pub fn find_zingers(scan: &mut Scan, selection: &Selection) -> Result<Option<f32>> {
    let order = by_angle(selection.angles(), 360.0);
    let [rows, columns] = selection.pixels().cropped_sides();
    if order.len() < 2 * VIEWS[1] / 3 || rows.min(columns) < 3 {
        return Ok(None);
    }
    let least = zinger_threshold(scan, selection)?;
    let count = (PIXELS / (rows * columns)).clamp(VIEWS[0], VIEWS[1]).min(order.len() / 3);
    let mut spikes = Vec::new();
    for middle in (0..count).map(|at| 1 + at * (order.len() - 2) / count) {
        let mut read =
            |at: usize| scan.cropped_view(selection.view_numbers()[order[at].1], selection.pixels());
        let view = read(middle)?;
        let bright = spikes_in(&view, least);
        if bright.is_empty() {
            continue;
        }
        let neighbours = [read(middle - 1)?, read(middle + 1)?];
        let step = (order[middle + 1].0 - order[middle - 1].0) / 2.0;
        let reach = FURTHEST.min(2 + (step * columns as f64 / 2.0) as usize);
        for (place, height) in bright {
            let has_it = |other: &Array2<f32>| {
                let near = around(other.dim(), place, reach);
                ndarray::indices((near[0].len(), near[1].len())).into_iter().any(|(row, column)| {
                    height_at(other.view(), [near[0].start + row, near[1].start + column]) > LASTING * height
                })
            };
            // A hot pixel is in the flats too, and removing it from both does no harm.
            let is_hot = neighbours.iter().all(|other| height_at(other.view(), place) > LASTING * height);
            if !is_hot {
                spikes.push((height, neighbours.iter().all(has_it)));
            }
        }
    }
    Ok(lowest_safe_threshold(spikes, least))
}

/// For spikes with their heights, and whether each lasts.
fn lowest_safe_threshold(mut spikes: Vec<(f32, bool)>, least: f32) -> Option<f32> {
    spikes.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut lasting = 0;
    let mut caught = 0;
    for (count, &(_, lasts)) in (1..).zip(&spikes) {
        lasting += usize::from(lasts);
        if lasting as f32 > MISTAKEN * count.max(2 * FEWEST) as f32 + 1.0 {
            break;
        }
        if !lasts && lasting as f32 <= MISTAKEN * count as f32 {
            caught = count;
        }
    }
    let next = spikes.get(caught).map_or(least, |spike| spike.0);
    // The sample has spikes in other views that are a little higher than these.
    (caught >= FEWEST).then(|| (next * spikes[caught - 1].0).sqrt())
}

/// The places that are so much above the median around them, with their heights. There are no more
/// than zingers could explain.
fn spikes_in(view: &Array2<f32>, least: f32) -> Vec<([usize; 2], f32)> {
    let mut spikes = Vec::new();
    for ((row, column), &value) in view.indexed_iter() {
        // Nearly every pixel is cleared by its neighbours in the row.
        let beside = [column.saturating_sub(1), column + 1]
            .map(|at| view.get([row, at]).map_or(value, |&other| other));
        if value - beside[0].min(beside[1]) > least / 2.0 {
            let height = height_at(view.view(), [row, column]);
            spikes.extend((height > least && height.is_finite()).then_some(([row, column], height)));
        }
    }
    spikes.truncate(view.len() / 20 + FEWEST);
    spikes
}

fn around((rows, columns): (usize, usize), place: [usize; 2], reach: usize) -> [std::ops::Range<usize>; 2] {
    [0, 1].map(|axis| place[axis].saturating_sub(reach)..[rows, columns][axis].min(place[axis] + reach + 1))
}

fn height_at(view: ArrayView2<f32>, place: [usize; 2]) -> f32 {
    let [rows, columns] = around(view.dim(), place, 1);
    view[place] - median(view.slice(s![rows, columns]).iter().copied())
}

/// A threshold that noise, the pixels' gains and the sample's edges seldom reach, judged from three views and a flat.
pub fn zinger_threshold(scan: &mut Scan, selection: &Selection) -> Result<f32> {
    let mut threshold = f32::MIN_POSITIVE;
    let mut raise_for = |frame: Array2<f32>| {
        let counts = || frame.iter().copied().filter(|counts| counts.is_finite());
        let steps = counts().zip(counts().skip(1)).map(|(a, b)| (a - b).abs());
        threshold = threshold.max(4.0 * quantile(steps, 0.9)).max(0.15 * quantile(counts(), 0.9));
    };
    for quarter in 1..4 {
        let view = selection.view_numbers()[quarter * selection.dim()[0] / 4];
        raise_for(scan.cropped_view(view, selection.pixels())?);
    }
    if let Some(flat) = scan.cropped_flat(selection.pixels())? {
        raise_for(flat);
    }
    Ok(threshold.min(f32::MAX))
}
