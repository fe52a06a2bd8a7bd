//! Flats whose file says when each was taken.

use lamino_findings::FlatSeries;

use crate::statistics::add;

/// Interpolating must leave less than this share of the error in predicting a flat from the others.
const BETTER: f32 = 0.85;

/// These flats, in groups that were taken at one time. Where there are too many, neighbouring groups are joined.
pub(super) fn grouped(flats: &[usize], times: &[usize]) -> Vec<Vec<usize>> {
    let groups: Vec<_> = flats.chunk_by(|&a, &b| times[a] == times[b]).collect();
    groups.chunks(groups.len().div_ceil(FlatSeries::MOST).max(1)).map(<[_]>::concat).collect()
}

pub(super) fn series_of(groups: &[Vec<usize>], times: &[usize]) -> Vec<FlatSeries> {
    let series = |group: &Vec<usize>| FlatSeries {
        first: group[0],
        time: group.iter().map(|&flat| times[flat]).sum::<usize>() / group.len(),
    };
    groups.iter().map(series).collect()
}

/// Whether a flat that is left out is predicted better by those nearest in time than by all others.
/// `pixels` has the same few pixels of each flat.
pub(super) fn beam_changes(groups: &[Vec<usize>], pixels: &[Vec<f32>]) -> bool {
    let sum_of = |flats: &[usize]| {
        let mut sum = vec![0.0; pixels[0].len()];
        flats.iter().for_each(|&flat| add(&mut sum, 1.0, &pixels[flat]));
        (sum, flats.len())
    };
    let error = |flat: usize, (sum, count): &(Vec<f32>, usize)| {
        let errors = sum.iter().zip(&pixels[flat]).map(|(sum, own)| (sum - own) / (count - 1) as f32 - own);
        errors.map(|error| error * error).sum::<f32>()
    };
    let all = sum_of(&groups.concat());
    let mut errors = [0.0; 2];
    for (at, group) in groups.iter().enumerate() {
        let reach = usize::from(group.len() == 1);
        let nearest = sum_of(&groups[at.saturating_sub(reach)..groups.len().min(at + reach + 1)].concat());
        for &flat in group {
            errors[0] += error(flat, &nearest);
            errors[1] += error(flat, &all);
        }
    }
    errors[0] < BETTER * errors[1]
}
