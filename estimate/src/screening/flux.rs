//! How bright the beam was in each view. A loss is `-log` of the flux, and adds to every line integral.

use lamino_fourier::angles::Turn;

use super::bad_views::along_the_turn;
use crate::least_squares;
use crate::statistics::{difference, mean, quantile, spread};

/// Air must fill this share of the cells in every view.
const LEAST_AIR: f32 = 0.2;

/// Cells of air are equal within this share of the sample's shadow.
const EVEN: f32 = 0.03;

/// Flats are taken to show the beam. What is darker than them by this much in every view is no air, however even.
const DARKEST_AIR: f32 = 0.2;

/// A change of the beam is real beyond this many standard errors.
const SIGNIFICANT: f32 = 6.0;

/// Smaller losses are left alone: with air to measure them in, and without.
const LEAST_LOSS: f32 = 0.004;
const LEAST_JUMP: f32 = 0.015;

const MOST_REFILLS: usize = 32;

/// Fewer views do not tell the beam from the sample.
const FEWEST: usize = 16;

pub(super) struct Losses {
    pub(super) of_views: Vec<f32>,
    pub(super) need_correcting: bool,
}

/// From the line integrals in the cells of each view, in the order in which the views were taken.
/// Air is trusted most, and then the losses that the file has `recorded`.
pub(super) fn losses(pictures: &[Vec<f32>], degrees: &[f64], recorded: Option<Vec<f32>>) -> Losses {
    if pictures.len() < FEWEST {
        return Losses { of_views: vec![0.0; pictures.len()], need_correcting: false };
    }
    in_air(pictures)
        .or_else(|| as_recorded(pictures, recorded?))
        .unwrap_or_else(|| through_the_sample(pictures, degrees))
}

/// A record that shows no loss, or makes the views less alike, is of no use.
fn as_recorded(pictures: &[Vec<f32>], of_views: Vec<f32>) -> Option<Losses> {
    let roughness = |means: &[f32]| spread(&difference(&means[1..], means));
    let means: Vec<_> = pictures.iter().map(|cells| mean(cells)).collect();
    let agrees = roughness(&difference(&means, &of_views)) < 1.1 * roughness(&means) + 1e-4;
    let matters = of_views.iter().any(|loss| loss.abs() > LEAST_JUMP);
    (agrees && matters).then_some(Losses { of_views, need_correcting: true })
}

fn in_air(pictures: &[Vec<f32>]) -> Option<Losses> {
    let cells = pictures[0].len();
    let bright: Vec<_> =
        pictures.iter().map(|cells| quantile(cells.iter().copied(), LEAST_AIR / 2.0)).collect();
    let history = |cell: usize| {
        pictures.iter().zip(&bright).map(|(cells, level)| cells[cell] - level).collect::<Vec<_>>()
    };
    let levels: Vec<_> = (0..cells).map(|cell| mean(&history(cell))).collect();
    let lowest = quantile(levels.iter().copied(), LEAST_AIR / 2.0);
    let shadow = quantile(levels.iter().copied(), 0.98) - lowest;
    // Noise changes from each view to the next, and the shadow of a sample more slowly.
    let noise = |history: &[f32]| spread(&difference(&history[1..], history)) / 2_f32.sqrt();
    let is_air = |&cell: &usize| {
        let history = &history(cell);
        let is_steady = spread(history) < (1.3 * noise(history)).max(0.2 * EVEN * shadow);
        is_steady && (levels[cell] - lowest).abs() < EVEN * shadow
    };
    let air: Vec<_> = (0..cells).filter(is_air).collect();
    let noise = quantile(air.iter().map(|&cell| noise(&history(cell))), 0.5);
    if (air.len() as f32) < LEAST_AIR * cells as f32 || shadow < 3.0 * noise {
        return None;
    }
    let in_air = |cells: &Vec<f32>| air.iter().map(|&cell| cells[cell]).sum::<f32>() / air.len() as f32;
    let of_views: Vec<_> = pictures.iter().map(in_air).collect();
    if of_views.iter().all(|&loss| loss > DARKEST_AIR) {
        return None;
    }
    let error = noise / (air.len() as f32).sqrt();
    let least = LEAST_LOSS.max(SIGNIFICANT * error).max(EVEN * shadow);
    let need_correcting = of_views.iter().any(|loss| loss.abs() > least);
    Some(Losses { of_views, need_correcting })
}

/// A wide sample's mean shadow changes smoothly, with the angle alone. The rest is the beam.
fn through_the_sample(pictures: &[Vec<f32>], degrees: &[f64]) -> Losses {
    let count = pictures.len();
    let means: Vec<_> = pictures.iter().map(|cells| f64::from(mean(cells))).collect();
    let harmonic = |order: f64, phase: f64| {
        degrees.iter().map(|angle| (order * angle + phase).to_radians().cos()).collect::<Vec<_>>()
    };
    let mut curves = vec![harmonic(0.0, 0.0)];
    curves.extend([2.0, 4.0].into_iter().flat_map(|order| [harmonic(order, 0.0), harmonic(order, 90.0)]));
    let of_level_plate = curves.len();
    curves.extend([harmonic(1.0, 0.0), harmonic(1.0, 90.0)]);
    let mut time: Vec<_> = (0..count).map(|view| view as f64 / count as f64).collect();
    let step_at = |refill: usize| (0..count).map(|view| f64::from(view >= refill)).collect();
    let steps: Vec<Vec<_>> = refills(&means).into_iter().map(step_at).collect();
    let misfit_with =
        |curves: &[Vec<f64>], time: &[f64]| misfit(&[curves, &[time.into()], &steps].concat(), &means);
    // Over part of a turn, a plate that leans looks so much like a beam that decays that only one can be fitted.
    // Over a full turn the lean is one curve more, which a beam that flickers always fits a little.
    let (time_of_leaning, by_chance) = match Turn::of_degrees(degrees).is_full() {
        true => (time.clone(), 1.0 + f64::from(SIGNIFICANT).powi(2) / count as f64),
        false => (vec![0.0; count], 1.0),
    };
    if by_chance * misfit_with(&curves, &time_of_leaning) < misfit_with(&curves[..of_level_plate], &time) {
        time = time_of_leaning;
    } else {
        curves.truncate(of_level_plate);
    }
    let of_sample = curves.len();
    curves.push(time);
    curves.extend(steps);
    let weights = least_squares::weights(&curves, &means);
    let without = |used: usize| {
        let rest = least_squares::without(&means, &curves, &weights[..used]);
        rest.into_iter().map(|loss| loss as f32).collect::<Vec<_>>()
    };
    let mut of_views = without(of_sample);
    // The flats are most often taken just before the first views.
    let start = quantile(of_views[..3].iter().copied(), 0.5);
    of_views.iter_mut().for_each(|loss| *loss -= start);

    let decay = weights[of_sample].abs() as f32;
    let decays = decay > (4.0 * LEAST_JUMP).max(20.0 * spread(&without(curves.len())));
    // A plate that is seen edge-on darkens the whole view at once.
    let swing = weights[1..of_sample].iter().map(|weight| weight.abs()).fold(0.0, f64::max);
    let is_even = swing < 0.05 + 0.15 * weights[0].abs();
    Losses { of_views, need_correcting: is_even && (decays || jumps(pictures, degrees)) }
}

fn misfit(curves: &[Vec<f64>], values: &[f64]) -> f64 {
    let rest = least_squares::without(values, curves, &least_squares::weights(curves, values));
    rest.iter().map(|rest| rest * rest).sum()
}

/// The views at which the mean makes one of a few large steps.
fn refills(means: &[f64]) -> Vec<usize> {
    let steps: Vec<_> = means.windows(2).map(|pair| (pair[1] - pair[0]).abs() as f32).collect();
    let least = LEAST_JUMP.max(2.0 * SIGNIFICANT * quantile(steps.iter().copied(), 0.5));
    (1..means.len()).filter(|&view| steps[view - 1] > least).take(MOST_REFILLS).collect()
}

/// Whether all cells somewhere change together from one angle to the next, and not in the steps beside it.
fn jumps(pictures: &[Vec<f32>], degrees: &[f64]) -> bool {
    let turn = along_the_turn(&(0..pictures.len()).collect::<Vec<_>>(), degrees);
    let step = |at: usize| {
        let (view, gap) = turn[at % turn.len()];
        let before = turn[(at + turn.len() - 1) % turn.len()].0;
        let change = difference(&pictures[view], &pictures[before]);
        // Neighbouring cells see the same features, so only about a quarter of them count.
        let error = 2.0 * spread(&change) / (change.len() as f32).sqrt();
        (gap < 2.5).then(|| (quantile(change, 0.5), error))
    };
    let steps: Vec<_> = (0..turn.len() + 2).map(step).collect();
    steps.windows(3).any(|steps| match *steps {
        [Some((before, _)), Some((change, error)), Some((after, _))] => {
            let sudden = change.abs().min((change - (before + after) / 2.0).abs());
            sudden > LEAST_JUMP.max(SIGNIFICANT * error)
        }
        _ => false,
    })
}
