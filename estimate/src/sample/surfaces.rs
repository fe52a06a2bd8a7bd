//! Reading a sample's surfaces off the detail of its slices.

use lamino_scan::median;

/// Slices that have this share of the strongest detail, beyond that of the air, are certainly sample.
const CERTAIN: f64 = 0.25;

/// Detail is believed if it stands this many standard deviations above that of the air.
const SIGNIFICANT: f64 = 5.0;

/// A sample in more than this share of the slices leaves too little air to tell the two apart.
const FULLEST: f64 = 0.68;

/// The emptiest slices are no air if they have this share of the strongest detail.
const BUSIEST_AIR: f64 = 0.2;

/// Streaks fade slowly. Detail that falls by this factor within [`EDGE`] slices either way has met a surface.
const SURFACE_DROP: f64 = 2.0;
const EDGE: usize = 2;

/// Streaks alone give the air up to this share of the strongest detail.
const STREAKS: f64 = 0.04;

/// A surface is where the detail has this share of what it gains there. Half the amplitude is a quarter of the
/// energy, and half the voxels are half of it.
const AT_SURFACE: f64 = 0.33;

/// A voxel belongs to a speck if it has this many times the energy that is usual for the strongest of a slice.
const SPECK: f64 = 5.0;

/// A faint speck is compared with the slices this near to it.
const NEARBY: usize = 6;

/// A run of slices is a gap between two plates if it is this empty and takes this share of both together.
const EMPTY: f64 = 0.02;
const WIDE_GAP: f64 = 0.15;

/// In widths of the gap.
const THINNEST_PLATE: f64 = 0.65;

/// Places among the slices.
pub(super) struct Surfaces {
    /// The lower and the upper surface of each plate.
    pub(super) plates: Vec<[f64; 2]>,
    /// Of everything, specks included.
    pub(super) extent: [f64; 2],
}

/// The detail of a slice that holds nothing. At least a third of them do.
pub(super) fn air_level(profile: &[f64]) -> f64 {
    let mut sorted = profile.to_vec();
    *sorted.select_nth_unstable_by(profile.len() / 4, f64::total_cmp).1
}

pub(super) fn strongest(profile: &[f64]) -> f64 {
    profile.iter().copied().fold(f64::MIN, f64::max)
}

fn reversed(values: &[f64]) -> Vec<f64> {
    values.iter().rev().copied().collect()
}

/// From the energy of detail in each slice, its standard deviation, and the largest energy of a voxel in each.
pub(super) fn find(profile: &[f64], scatter: f64, peaks: &[f64]) -> Option<Surfaces> {
    let air = air_level(profile);
    let excess: Vec<_> = profile.iter().map(|detail| detail - air).collect();
    let believed = SIGNIFICANT * scatter;
    let floor = believed.max(air).max(STREAKS * strongest(&excess));
    if strongest(&excess) <= believed || air > BUSIEST_AIR * strongest(profile) {
        return None;
    }
    let mirrored = |place: f64| (profile.len() - 1) as f64 - place;
    let upper = upper_surface(&excess, believed, floor);
    let lower = mirrored(upper_surface(&reversed(&excess), believed, floor));
    if upper - lower > FULLEST * profile.len() as f64 {
        return None;
    }
    let extent = [mirrored(beyond_specks(&reversed(peaks), mirrored(lower))), beyond_specks(peaks, upper)];
    let plates = match gap(&excess, believed, [lower, upper]) {
        Some(middle) => {
            let below = upper_surface(&excess[..=middle], believed, floor);
            let above = mirrored(upper_surface(&reversed(&excess[middle..]), believed, floor));
            vec![[lower, below], [above, upper]]
        }
        None => vec![[lower, upper]],
    };
    Some(Surfaces { plates, extent })
}

/// The place of the last fall of the detail toward that of the air. Streaks may fall by as much as `floor`.
fn upper_surface(excess: &[f64], believed: f64, floor: f64) -> f64 {
    let last = excess.len() - 1;
    let most = strongest(excess);
    let certain = excess.iter().rposition(|&detail| detail >= (CERTAIN * most).max(believed)).unwrap_or(last);
    let drop_at = |z: usize| (excess[z - EDGE] + floor) / (excess[last.min(z + EDGE)].max(0.0) + floor);
    // A faint layer further out ends in a fall that is steeper than that of some slice before it.
    let is_surface = |z: usize| {
        let gentlest = (certain + EDGE..z).map(drop_at).fold(f64::INFINITY, f64::min);
        drop_at(z) > SURFACE_DROP * gentlest.max(1.0)
    };
    // In the last slices all detail falls, as they leave the view.
    let inside =
        (certain + EDGE + 1..last - last / 10).rfind(|&z| is_surface(z)).map_or(certain, |z| z - EDGE);
    let level = AT_SURFACE * strongest(&excess[inside.saturating_sub(2 * EDGE)..=inside]);
    let from = (0..=inside).rfind(|&z| excess[z] >= level).unwrap_or(inside);
    match (from + 1..excess.len()).find(|&z| excess[z] < level) {
        Some(z) => z as f64 - ((level - excess[z]) / (excess[z - 1] - excess[z])).clamp(0.0, 1.0),
        None => excess.len() as f64 - 0.5,
    }
}

/// The top of the last speck above a surface, or else that surface.
fn beyond_specks(peaks: &[f64], surface: f64) -> f64 {
    let usual = air_level(peaks);
    let strong = (SPECK * usual).max(STREAKS * strongest(peaks));
    let stands_out = |z: usize| {
        let nearby = &peaks[z.saturating_sub(NEARBY)..peaks.len().min(z + NEARBY + 1)];
        peaks[z] > SPECK * median(nearby.iter().copied()).max(usual)
    };
    let mut lowest = f64::INFINITY;
    let mut top = surface;
    for z in (surface.ceil() as usize).max(1)..peaks.len() {
        // The streaks of the plate fade outward, so a speck rises above a slice nearer the plate.
        if peaks[z] > SPECK * lowest && (peaks[z] > strong || stands_out(z)) {
            top = (z + EDGE).min(peaks.len() - 1) as f64;
        }
        lowest = lowest.min(peaks[z].max(peaks[z - 1]));
    }
    top
}

/// The middle of the gap between two plates, if the sample has one.
fn gap(excess: &[f64], believed: f64, [lower, upper]: [f64; 2]) -> Option<usize> {
    let inside = lower.ceil().max(0.0) as usize..upper.ceil() as usize;
    let is_empty = |z: usize| {
        let weaker_side = strongest(&excess[inside.start..z]).min(strongest(&excess[z..inside.end]));
        // Under noise, a board with no detail between its layers cannot be told from two plates.
        excess[z] < EMPTY * weaker_side && weaker_side > 8.0 * believed
    };
    let empty: Vec<_> = inside.clone().filter(|&z| is_empty(z)).collect();
    let mut runs: Vec<_> = empty.chunk_by(|a, b| a + 1 == *b).collect();
    runs.sort_by_key(|run| run.len());
    let widest = runs.pop()?;
    let width = widest.len() as f64;
    let thinner_plate = (widest[0] as f64 - lower).min(upper - widest[widest.len() - 1] as f64);
    // Several such runs, or thin sheets on either side of one, are more likely the layers of one board.
    let is_alone = runs.last().is_none_or(|next| 2 * next.len() < widest.len());
    let is_wide = width >= (WIDE_GAP * (upper - lower)).max(3.0);
    (is_alone && is_wide && thinner_plate >= THINNEST_PLATE * width).then(|| widest[widest.len() / 2])
}
