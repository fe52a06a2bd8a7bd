//! Where the scans of a mosaic lie, from their overlaps.

use lamino_findings::{MosaicLayout, Seam, Window};
use lamino_fourier::angles::spread_views;
use lamino_fourier::images::binned;
use lamino_scan::LineIntegrals;
use ndarray::{Array2, Array3, Axis, s};
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::images::Band;
use crate::least_squares::solve_definite;
use crate::registration::{Agreement, Spectra, refined_offset};
use crate::statistics::rounded;

/// Each sees a periodic sample turned otherwise, so together they leave one offset that fits.
const VIEWS: usize = 16;

/// A small overlap is compared in more views, until they have so many pixels.
const PIXELS_OF_SEAM: usize = 300_000;

/// Scans are binned to this side for the search of all offsets, and an overlap is cut to it for the finest.
const SIDE: usize = 128;

/// An overlap has at least so many rows and columns, binned or not.
const LEAST_SHARED: usize = 4;

/// Neighbouring pixels of the detail are alike, so chance alone reaches about half of this somewhere in a search.
const SIGNIFICANT: f64 = 30.0;

/// An offset that is this near a whole pixel is not worth moving the views for.
const NEGLIGIBLE: f64 = 0.025;

/// One scan, with the name that messages give it.
pub struct MosaicScan {
    pub name: String,
    pub scan: LineIntegrals,
}

/// The offset of the second scan from the first.
struct Link {
    windows: [usize; 2],
    agreement: Agreement,
}

/// The memory of [`find_mosaic`] for so many scans, beside that of reading one.
pub fn mosaic_bytes(scans: usize) -> f64 {
    lamino_fourier::bytes([2 * scans * (VIEWS + 2), 2 * SIDE + 16, 2 * SIDE + 16])
}

/// Reads some views of each scan, and again for each of its overlaps. All have the same angles.
pub fn find_mosaic(scans: &mut [MosaicScan]) -> Result<MosaicLayout> {
    let views = shared_views(scans)?;
    let sides: Vec<[usize; 2]> =
        scans.iter().map(|own| [1, 2].map(|axis| own.scan.selection().dim()[axis])).collect();
    let bin = sides.as_flattened().iter().max().map_or(1, |longest| longest.div_ceil(SIDE));
    let mut offsets =
        follow_strongest(&rough_links(scans, &views[..VIEWS.min(views.len())], &sides, bin)?, scans.len());
    let follows_motors: Vec<_> = offsets.iter().map(Option::is_none).collect();
    place_by_motors(scans, &sides, &mut offsets)?;
    let rough: Vec<_> = offsets.into_iter().flatten().collect();

    let mut links = Vec::new();
    for windows in pairs(scans.len()) {
        let [one, other] = windows;
        let apart = [0, 1].map(|axis| (rough[other][axis] - rough[one][axis]).round() as isize);
        let agreement = fine_agreement(scans, windows, &views, [sides[one], sides[other]], apart, 2 * bin)?;
        links.extend(agreement.map(|agreement| Link { windows, agreement }));
    }
    let offsets = best_offsets(&links, &rough);
    let seam = |link: &Link| {
        let [one, other] = link.windows.map(|window| offsets[window]);
        let [down, across] = [0, 1].map(|axis| other[axis] - one[axis] - link.agreement.offset[axis]);
        let [mismatch, correlation] = [down.hypot(across), link.agreement.correlation].map(rounded);
        Seam { windows: link.windows, mismatch, correlation }
    };
    let window = |at: usize| Window {
        name: scans[at].name.clone(),
        offset: offsets[at].map(|offset| {
            if (offset - offset.round()).abs() < NEGLIGIBLE { offset.round() } else { rounded(offset) }
        }),
        sides: sides[at],
        follows_motors: follows_motors[at],
    };
    Ok(MosaicLayout {
        windows: (0..scans.len()).map(window).collect(),
        seams: links.iter().map(seam).collect(),
    })
}

fn pairs(count: usize) -> impl Iterator<Item = [usize; 2]> {
    (0..count).flat_map(move |one| (one + 1..count).map(move |other| [one, other]))
}

/// The numbers of the views that no scan has left out. The first of them are spread over the angles.
fn shared_views(scans: &[MosaicScan]) -> Result<Vec<usize>> {
    let first = scans[0].scan.selection();
    let is_in_all = |view: &usize| {
        scans.iter().all(|own| {
            own.scan.selection().view_numbers().binary_search(&first.view_numbers()[*view]).is_ok()
        })
    };
    let shared: Vec<_> = (0..first.dim()[0]).filter(is_in_all).collect();
    if shared.len() < 2 {
        return Err(Error::Undecided(
            "the scans of the mosaic have fewer than two good views in common".into(),
        ));
    }
    let angles: Vec<_> = shared.iter().map(|&view| first.angles()[view]).collect();
    let spread = spread_views(&angles, 360.0, VIEWS);
    let others = (0..shared.len()).filter(|at| !spread.contains(at));
    Ok(spread.iter().copied().chain(others).map(|at| first.view_numbers()[shared[at]]).collect())
}

/// The detail of a part of each view, less what all have in common, which is the detector's own pattern.
fn moving_detail(
    scan: &mut LineIntegrals,
    numbers: &[usize],
    part: impl Fn(ndarray::ArrayView2<f32>) -> Array2<f32>,
) -> Result<Vec<Array2<f32>>> {
    let [_, rows, columns] = scan.selection().dim();
    let mut view = Array3::zeros((1, rows, columns));
    let mut details = Vec::new();
    for number in numbers {
        let index = scan.selection().view_numbers().binary_search(number).expect("every scan has these");
        scan.read_each(&[index], view.view_mut())?;
        details.push(Band::FINE.of(&part(view.index_axis(Axis(0), 0))));
    }
    let mean = details.iter().fold(Array2::<f32>::zeros(details[0].dim()), |sum, detail| sum + detail)
        / details.len() as f32;
    Ok(details.into_iter().map(|detail| detail - &mean).collect())
}

fn rough_links(
    scans: &mut [MosaicScan],
    views: &[usize],
    sides: &[[usize; 2]],
    bin: usize,
) -> Result<Vec<Link>> {
    let longest = [0, 1].map(|axis| sides.iter().map(|sides| sides[axis] / bin).max().unwrap_or(0));
    let mut spectra = Vec::new();
    for own in scans {
        let details = moving_detail(&mut own.scan, views, |view| binned(view, bin))?;
        spectra.push(Spectra::new(
            &details,
            &Array2::ones(details[0].dim()),
            Spectra::grid_for(longest, longest),
        ));
    }
    let link = |windows @ [one, other]: [usize; 2]| {
        let found = spectra[one].best_offset(&spectra[other], LEAST_SHARED, longest)?;
        let agreement = Agreement { offset: found.offset.map(|offset| offset * bin as f64), ..found };
        (found.significance > SIGNIFICANT).then_some(Link { windows, agreement })
    };
    Ok(pairs(sides.len()).collect::<Vec<_>>().into_par_iter().filter_map(link).collect())
}

/// Joins the scans by their surest links, and gives the offsets in the largest group.
fn follow_strongest(links: &[Link], count: usize) -> Vec<Option<[f64; 2]>> {
    let mut links: Vec<_> = links.iter().collect();
    links.sort_by(|one, other| other.agreement.significance.total_cmp(&one.agreement.significance));
    let mut groups: Vec<_> = (0..count).collect();
    let mut offsets = vec![[0.0; 2]; count];
    for &Link { windows: [one, other], agreement } in links {
        let [kept, joined] = [groups[one], groups[other]];
        let by = [0, 1].map(|axis| offsets[one][axis] + agreement.offset[axis] - offsets[other][axis]);
        for (group, offset) in
            groups.iter_mut().zip(&mut offsets).filter(|(group, _)| **group == joined && joined != kept)
        {
            *group = kept;
            *offset = [offset[0] + by[0], offset[1] + by[1]];
        }
    }
    let size = |group: &&usize| groups.iter().filter(|own| own == group).count();
    let largest = groups.iter().rev().max_by_key(size).copied();
    groups.iter().zip(offsets).map(|(&group, offset)| (Some(group) == largest).then_some(offset)).collect()
}

/// Places the scans whose overlaps show nothing. The others tell which way each motor runs.
fn place_by_motors(
    scans: &[MosaicScan],
    sides: &[[usize; 2]],
    offsets: &mut [Option<[f64; 2]>],
) -> Result<()> {
    let motors = |at: usize| {
        let scan = scans[at].scan.scan();
        let pixel = scan.pixel_size()?;
        Some(scan.recorded().stage_place?.map(|place| place / pixel))
    };
    let known: Vec<_> = (0..scans.len()).filter_map(|at| Some((motors(at)?, offsets[at]?))).collect();
    let along = |axis: usize, motor: f64| {
        let (first_motor, first_offset) = known.first()?;
        let agreeing = |(motor, offset): &([f64; 2], [f64; 2])| {
            (motor[axis] - first_motor[axis]) * (offset[axis] - first_offset[axis])
        };
        let sense: f64 = known.iter().map(agreeing).sum();
        let travel = motor - first_motor[axis];
        let is_slight = |pixels: f64| pixels.abs() < LEAST_SHARED as f64;
        (is_slight(travel) || !is_slight(sense.abs().sqrt()))
            .then(|| first_offset[axis] + sense.signum() * travel)
    };
    let guessed = |at: usize| Some([along(0, motors(at)?[0])?, along(1, motors(at)?[1])?]);
    let all: Vec<_> = (0..scans.len()).map(|at| offsets[at].or_else(|| guessed(at))).collect();
    let touches = |one: usize, other: usize| {
        let Some((own, its)) = all[one].zip(all[other]).filter(|_| one != other) else { return false };
        (0..2).all(|axis| {
            own[axis] < its[axis] + sides[other][axis] as f64
                && its[axis] < own[axis] + sides[one][axis] as f64
        })
    };
    let is_apart = |&at: &usize| offsets[at].is_none() && !(0..scans.len()).any(|other| touches(at, other));
    let apart: Vec<_> = (0..scans.len()).filter(is_apart).map(|at| scans[at].name.as_str()).collect();
    if let Some(placed) = offsets.iter().position(Option::is_some).filter(|_| !apart.is_empty()) {
        return Err(Error::Undecided(format!(
            "no overlap was found that joins {} to {}; the scans of a mosaic must share some of the sample, \
             in about a tenth of their width",
            apart.join(", "),
            scans[placed].name
        )));
    }
    offsets.copy_from_slice(&all);
    Ok(())
}

/// In the middle of the overlap of two scans that lie about so far `apart`, give or take `reach`.
fn fine_agreement(
    scans: &mut [MosaicScan],
    windows: [usize; 2],
    views: &[usize],
    sides: [[usize; 2]; 2],
    apart: [isize; 2],
    reach: usize,
) -> Result<Option<Agreement>> {
    let shared = [0, 1]
        .map(|axis| apart[axis].max(0)..(sides[0][axis] as isize).min(apart[axis] + sides[1][axis] as isize));
    if shared.iter().any(|shared| shared.len() < 2 * LEAST_SHARED) {
        return Ok(None);
    }
    let lens = shared.each_ref().map(|shared| shared.len().min(2 * SIDE));
    let corner = [0, 1].map(|axis| shared[axis].start + (shared[axis].len() - lens[axis]) as isize / 2);
    let views = &views[..(PIXELS_OF_SEAM / (lens[0] * lens[1])).max(VIEWS).min(views.len())];
    let mut detail_of = |window: usize, origin: [isize; 2]| {
        let [top, left] = [0, 1].map(|axis| (corner[axis] - origin[axis]) as usize);
        let part = |view: ndarray::ArrayView2<f32>| {
            view.slice(s![top..top + lens[0], left..left + lens[1]]).to_owned()
        };
        moving_detail(&mut scans[window].scan, views, part)
    };
    let details = [detail_of(windows[0], [0; 2])?, detail_of(windows[1], apart)?];
    let grid = Spectra::grid_for(lens, [reach; 2]);
    let [own, other] = details
        .each_ref()
        .map(|details| Spectra::new(&details[..VIEWS.min(details.len())], &Array2::ones(lens), grid));
    let found =
        own.best_offset(&other, LEAST_SHARED, [reach; 2]).filter(|found| found.significance > SIGNIFICANT);
    Ok(found.map(|found| {
        let rest = refined_offset(&details[0], &details[1], found.offset);
        Agreement { offset: [0, 1].map(|axis| apart[axis] as f64 + rest[axis]), ..found }
    }))
}

/// By least squares. A scan with no link keeps its `rough` place. The least offset along each axis is 0.
fn best_offsets(links: &[Link], rough: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let along = |axis: usize| {
        let mut matrix = Array2::eye(rough.len()) * 1e-3;
        let mut right = vec![0.0; rough.len()];
        for &Link { windows: [one, other], agreement } in links {
            let weight = agreement.significance.powi(2);
            let lacking = agreement.offset[axis] - (rough[other][axis] - rough[one][axis]);
            for (own, its, sign) in [(one, other, -1.0), (other, one, 1.0)] {
                matrix[[own, own]] += weight;
                matrix[[own, its]] -= weight;
                right[own] += sign * weight * lacking;
            }
        }
        let offsets: Vec<_> = solve_definite(matrix, &right)
            .iter()
            .zip(rough)
            .map(|(more, rough)| rough[axis] + more)
            .collect();
        let least = offsets.iter().copied().fold(f64::MAX, f64::min);
        offsets.into_iter().map(move |offset| offset - least)
    };
    along(0).zip(along(1)).map(Into::into).collect()
}
