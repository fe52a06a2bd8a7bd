//! The frequencies that two views of a scan have in common.

use std::f64::consts::{PI, TAU};

use lamino_fourier::angles::{by_angle, widest_gap};
use lamino_scan::{LineIntegrals, batch};
use ndarray::{Array1, Array3, ArrayView2, Axis, Zip};
use rayon::prelude::*;
use rustfft::FftPlanner;
use rustfft::num_complex::{Complex32, Complex64};

use crate::error::Result;

/// The most views that are looked at.
const VIEWS: usize = 256;

/// The share of each half of a view over which it fades out.
const TAPER: f64 = 0.3;

/// Fewer rows than this are summed, and say nothing about the tilt.
pub(super) const FEWEST_ROWS: usize = 16;

/// Frequencies in cycles per pixel beyond which there is mostly noise.
const HIGHEST: f64 = 0.32;

/// In cycles per view.
#[derive(Clone, Copy)]
pub(super) struct KeptFrequencies {
    /// Up to this in both directions.
    pub(super) square: usize,
    /// And every ku for so many kv, which pins the axis to a raw pixel of a large detector.
    pub(super) strip: usize,
    /// The factor by which rows are lengthened. Without it, axes half a view apart look alike.
    pub(super) padding: usize,
    /// Whether what all views have in common is left out.
    pub(super) moving_only: bool,
    /// Whether the local mean is that of a square, and not of a part of the row. The window mixes neighbouring
    /// frequencies, so a spectrum that falls more steeply along kv than along ku gives too small a tilt.
    pub(super) has_square_mean: bool,
}

impl KeptFrequencies {
    pub(super) const FINE: Self =
        Self { square: 64, strip: 8, padding: 1, moving_only: false, has_square_mean: true };

    pub(super) fn coarse(rows: usize) -> Self {
        Self {
            square: if rows < FEWEST_ROWS { 96 } else { 32 },
            strip: 0,
            padding: 2,
            moving_only: false,
            has_square_mean: false,
        }
    }

    /// Each ku that is kept, with its count of kv.
    fn listed(self, rows: usize, columns: usize) -> Vec<(usize, usize)> {
        let most_ku = (HIGHEST * (self.padding * columns) as f64) as usize;
        let most_kv = if rows >= FEWEST_ROWS { self.square.min((HIGHEST * rows as f64) as usize) } else { 0 };
        let square = (self.square * self.padding).min(most_ku);
        (1..=most_ku)
            .map(|ku| (ku, if ku <= square { most_kv + 1 } else { self.strip.min(most_kv + 1) }))
            .filter(|kept| kept.1 > 0)
            .collect()
    }

    /// The memory of the [`Spectra`] of so many views, rows and columns.
    pub(super) fn held_bytes(self, [views, rows, columns]: [usize; 3]) -> f64 {
        let frequencies: usize = self.listed(rows, columns).iter().map(|kept| kept.1).sum();
        let values = views.min(VIEWS) + 2 * batch();
        (frequencies * (2 * size_of::<Frequency>() + values * size_of::<[Complex32; 2]>())) as f64
    }

    /// What making them takes beside.
    pub(super) fn transforming_bytes(self, [_, rows, columns]: [usize; 3]) -> f64 {
        let complex_views = rayon::current_num_threads() * self.padding;
        lamino_fourier::bytes([batch() + 2 * complex_views + rayon::current_num_threads(), rows, columns])
    }
}

struct Frequency {
    /// In steps of [`Spectra::step`], and in cycles per pixel.
    ku: usize,
    kv: f64,
    /// At `ku` and at `-ku` for each view, scaled to unit power.
    values: Vec<[Complex32; 2]>,
}

pub(super) struct Spectra {
    frequencies: Vec<Frequency>,
    /// The step of ku in cycles per pixel.
    step: f64,
    /// The views' angles in increasing order, for two turns and one view more.
    angles: Vec<f64>,
    /// Views this close are interpolated between, and a lone view stands for angles this close to it.
    gap: f64,
    reach: f64,
}

/// How well views agree at one tilt, for any axis.
pub(super) struct Agreement {
    by_ku: Vec<Complex64>,
    step: f64,
    pub(super) pairs: f64,
}

impl Agreement {
    /// The mean correlation of the pairs, from -1 to 1.
    pub(super) fn at(&self, axis: f64) -> f64 {
        let turn = Complex64::cis(-2.0 * TAU * axis * self.step);
        self.by_ku.iter().rev().fold(Complex64::ZERO, |sum, term| sum * turn + term).re / self.pairs.max(1.0)
    }
}

fn taper(offset: f64, half: f64) -> f32 {
    (0.5 - 0.5 * (PI * ((1.0 - offset.abs() / half) / TAPER).clamp(0.0, 1.0)).cos()) as f32
}

/// Each row, less the mean of the pixels within so many rows and columns. The edges continue outward.
fn less_local_mean(rows: &[Array1<f32>], [down, across]: [usize; 2]) -> impl Iterator<Item = Array1<f32>> {
    let clamped = |place: usize, reach: usize, len: usize| place.saturating_sub(reach).min(len - 1);
    let row_at = move |place: usize| &rows[clamped(place, down, rows.len())];
    let mut around = Array1::<f64>::zeros(rows[0].len());
    for place in 0..=2 * down {
        around.zip_mut_with(row_at(place), |sum, &value| *sum += f64::from(value));
    }
    let share = ((2 * down + 1) as f64 * (2 * across + 1) as f64).recip();
    rows.iter().enumerate().map(move |(at, row)| {
        let column_at = |place: usize| around[clamped(place, across, row.len())];
        let mut sum: f64 = (0..=2 * across).map(column_at).sum();
        let detail = Array1::from_shape_fn(row.len(), |column| {
            let value = row[column] - (share * sum) as f32;
            sum += column_at(column + 2 * across + 1) - column_at(column);
            value
        });
        Zip::from(&mut around)
            .and(row_at(at + 2 * down + 1))
            .and(row_at(at))
            .for_each(|sum, &entering, &leaving| *sum += f64::from(entering) - f64::from(leaving));
        detail
    })
}

impl Spectra {
    /// Reads some views, through a window that is symmetric about `centre`.
    pub(super) fn new(scan: &mut LineIntegrals, centre: f64, band: KeptFrequencies) -> Result<Self> {
        let [_, rows, columns] = scan.selection().dim();
        let mut order = by_angle(scan.selection().angles(), 360.0);
        order.dedup_by(|a, b| a.0 - b.0 < 1e-6);
        // The ends of a partial turn may be its only opposite views, so both are kept.
        let (start, widest) = widest_gap(&order);
        let count = VIEWS.min(order.len());
        let spacing = (TAU - widest) / (order.len() - 1).max(1) as f64;
        let span =
            if widest < 1.5 * spacing { [order.len(), count] } else { [order.len() - 1, (count - 1).max(1)] };
        let mut chosen: Vec<_> =
            (0..count).map(|i| order[(start + i * span[0] / span[1]) % order.len()]).collect();
        chosen.sort_by(|a, b| a.0.total_cmp(&b.0));

        let len = band.padding * columns;
        let tall = rows >= FEWEST_ROWS;
        let kept = band.listed(rows, columns);
        // Only the lowest frequencies along the rows are kept, so a tall view is binned first.
        let bin = (rows / (4 * band.square)).max(1);
        let binned_rows = rows / bin;
        let mut planner = FftPlanner::new();
        let across = planner.plan_fft_forward(len);
        let down = planner.plan_fft_forward(binned_rows);
        let half = (centre + 0.5).min(columns as f64 - 0.5 - centre);
        let blur = (columns / 28).max(2);
        let window: Array1<_> = (0..columns).map(|column| taper(column as f64 - centre, half)).collect();
        let transform = |view: ArrayView2<f32>| {
            let mut lines = vec![Complex32::ZERO; binned_rows * len];
            let sums: Vec<_> = view
                .axis_chunks_iter(Axis(0), bin)
                .take(binned_rows)
                .map(|rows| rows.sum_axis(Axis(0)))
                .collect();
            let reach = [if tall && band.has_square_mean { blur.div_ceil(bin) } else { 0 }, blur];
            for (at, (detail, line)) in less_local_mean(&sums, reach).zip(lines.chunks_mut(len)).enumerate() {
                let half = binned_rows as f64 / 2.0;
                let weight = if tall { taper(at as f64 + 0.5 - half, half) } else { 1.0 };
                // What is even along a row would show the window's own shape, which all views have in common.
                let even = if reach[0] > 0 { detail.dot(&window) / window.sum() } else { 0.0 };
                for ((out, value), window) in line.iter_mut().zip(&detail).zip(&window) {
                    out.re = weight * window * (value - even);
                }
            }
            across.process(&mut lines);
            let pairs = kept.iter().flat_map(|&(ku, count)| {
                let [up, back] = [ku, len - ku].map(|at| {
                    let mut column: Vec<_> = lines[at..].iter().step_by(len).copied().collect();
                    down.process(&mut column);
                    column
                });
                (0..count).map(move |kv| [up[kv], back[kv]])
            });
            pairs.collect::<Vec<_>>()
        };

        let places = kept
            .iter()
            .flat_map(|&(ku, count)| (0..count).map(move |kv| (ku, kv as f64 / (bin * binned_rows) as f64)));
        let mut frequencies: Vec<_> =
            places.map(|(ku, kv)| Frequency { ku, kv, values: Vec::with_capacity(count) }).collect();
        let mut buffer = Array3::zeros((batch().min(count), rows, columns));
        for views in chosen.chunks(batch()) {
            let mut read = buffer.slice_axis_mut(Axis(0), (..views.len()).into());
            scan.read_each(&views.iter().map(|view| view.1).collect::<Vec<_>>(), read.view_mut())?;
            for spectrum in read.outer_iter().into_par_iter().map(transform).collect::<Vec<_>>() {
                for (frequency, pair) in frequencies.iter_mut().zip(spectrum) {
                    frequency.values.push(pair);
                }
            }
        }
        for Frequency { values, .. } in &mut frequencies {
            if band.moving_only {
                let means =
                    [0, 1].map(|side| values.iter().map(|pair| pair[side]).sum::<Complex32>() / count as f32);
                values.iter_mut().for_each(|pair| *pair = [pair[0] - means[0], pair[1] - means[1]]);
            }
            let energy = |value: &Complex32| Complex64::new(value.re.into(), value.im.into()).norm_sqr();
            let power = values.iter().flatten().map(energy).sum::<f64>() / (2 * count) as f64;
            let scale = if power.is_normal() { power.sqrt().recip() as f32 } else { 0.0 };
            values.iter_mut().flatten().for_each(|value| *value *= scale);
        }
        let angles = (0..=2 * count).map(|at| chosen[at % count].0 + TAU * (at / count) as f64).collect();
        let gap = 2.5 * spacing * span[0] as f64 / span[1] as f64;
        let reach = (1.5 * spacing).clamp(1_f64.to_radians(), 5_f64.to_radians());
        Ok(Self { frequencies, step: 1.0 / len as f64, angles, gap, reach })
    }

    /// What a view has at `(ku, kv)`, another has at `(-ku, kv)`, further round by `π + 2 atan(kv sin λ / ku)`.
    pub(super) fn agreement(&self, tilt: f64) -> Agreement {
        let one = |Frequency { ku, kv, values }: &Frequency| {
            let skew = 2.0 * (kv * tilt.to_radians().sin()).atan2(*ku as f64 * self.step);
            let mut sum = Complex32::ZERO;
            let mut pairs = 0.0;
            let mut before = 0;
            // Cheaper than a remainder.
            let turn_back = |at: usize| at.checked_sub(values.len()).unwrap_or(at);
            // Neighbouring views agree whatever the geometry.
            for (angle, [own, _]) in self.angles.iter().zip(values).filter(|_| skew.abs() < TAU / 3.0) {
                let wanted = angle + PI + skew;
                while self.angles[before + 1] <= wanted {
                    before += 1;
                }
                let below = wanted - self.angles[before];
                let above = self.angles[before + 1] - wanted;
                let along = match below + above {
                    gap if gap <= self.gap => (below / gap) as f32,
                    _ if below.min(above) <= self.reach => f32::from(above < below),
                    _ => continue,
                };
                let other = |at: usize| values[turn_back(turn_back(at))][1];
                sum += own.conj() * (other(before) * (1.0 - along) + other(before + 1) * along);
                pairs += 1.0;
            }
            (*ku, Complex64::new(sum.re.into(), sum.im.into()), pairs)
        };
        let highest_ku = self.frequencies.last().map_or(0, |last| last.ku);
        let mut agreement =
            Agreement { by_ku: vec![Complex64::ZERO; highest_ku + 1], step: self.step, pairs: 0.0 };
        for (ku, sum, pairs) in self.frequencies.par_iter().map(one).collect::<Vec<_>>() {
            agreement.by_ku[ku] += sum;
            agreement.pairs += pairs;
        }
        agreement
    }
}
