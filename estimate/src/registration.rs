//! The offset between two pictures of the same thing, from many pairs at once.

use lamino_scan::sample;
use ndarray::{Array2, Axis, Zip, s};
use rustfft::num_complex::Complex32;
use rustfft::{FftDirection, FftPlanner};

use crate::images::slopes;

/// Some pictures that count where their weights are not zero, as spectra on a grid with room for every offset.
pub(crate) struct Spectra {
    sides: [usize; 2],
    pictures: Vec<Array2<Complex32>>,
    /// Of the sum of the pictures' squares, and of the weights.
    squares: Array2<Complex32>,
    weights: Array2<Complex32>,
}

fn transform(grid: &mut Array2<Complex32>, direction: FftDirection) {
    let mut planner = FftPlanner::new();
    let mut line = Vec::new();
    for axis in [Axis(1), Axis(0)] {
        let fft = planner.plan_fft(grid.len_of(axis), direction);
        for mut lane in grid.lanes_mut(axis) {
            line.clear();
            line.extend(&lane);
            fft.process(&mut line);
            lane.assign(&ndarray::aview1(&line));
        }
    }
}

impl Spectra {
    /// The sides of a grid for pictures with up to these sides, at offsets of up to `reach`.
    pub(crate) fn grid_for(sides: [usize; 2], reach: [usize; 2]) -> [usize; 2] {
        [0, 1].map(|axis| (sides[axis] + reach[axis] + 1).next_multiple_of(16))
    }

    pub(crate) fn new(pictures: &[Array2<f32>], weights: &Array2<f32>, grid: [usize; 2]) -> Self {
        let spectrum = |picture: &Array2<f32>| {
            let mut spectrum = Array2::zeros(grid);
            Zip::from(spectrum.slice_mut(s![..picture.nrows(), ..picture.ncols()]))
                .and(picture)
                .and(weights)
                .for_each(|point, value, weight| *point = Complex32::from(value * weight));
            transform(&mut spectrum, FftDirection::Forward);
            spectrum
        };
        let squares = pictures.iter().fold(Array2::zeros(weights.dim()), |sum, picture| sum + picture.pow2());
        Self {
            sides: weights.dim().into(),
            pictures: pictures.iter().map(spectrum).collect(),
            squares: spectrum(&squares),
            weights: spectrum(&Array2::ones(weights.dim())),
        }
    }

    /// The other's first pixel among its own, at which they agree most significantly. They must share at least so
    /// many rows and columns, and lie no further apart than `reach`.
    pub(crate) fn best_offset(
        &self,
        other: &Self,
        least_shared: usize,
        reach: [usize; 2],
    ) -> Option<Agreement> {
        let grid = self.weights.dim();
        let correlation = |pairs: &mut dyn Iterator<Item = (&Array2<Complex32>, &Array2<Complex32>)>| {
            let mut sum = Array2::zeros(grid);
            for (own, its) in pairs {
                Zip::from(&mut sum)
                    .and(own)
                    .and(its)
                    .for_each(|sum: &mut Complex32, own, its| *sum += own * its.conj());
            }
            transform(&mut sum, FftDirection::Inverse);
            sum.mapv(|value| f64::from(value.re) / (grid.0 * grid.1) as f64)
        };
        let products = correlation(&mut self.pictures.iter().zip(&other.pictures));
        let own_energy = correlation(&mut [(&self.squares, &other.weights)].into_iter());
        let its_energy = correlation(&mut [(&self.weights, &other.squares)].into_iter());
        let areas = correlation(&mut [(&self.weights, &other.weights)].into_iter());
        // Rounding leaves about this much where there is nothing.
        let floor = 1e-5
            * own_energy.iter().chain(&its_energy).fold(f64::MIN_POSITIVE, |most, &energy| most.max(energy));
        let at = |offset: [isize; 2]| {
            let place = [
                offset[0].rem_euclid(grid.0 as isize) as usize,
                offset[1].rem_euclid(grid.1 as isize) as usize,
            ];
            let correlation =
                products[place] / (own_energy[place].max(floor) * its_energy[place].max(floor)).sqrt();
            let pixels = areas[place].max(0.0) * self.pictures.len() as f64;
            (correlation, correlation.clamp(-0.999, 0.999).atanh() * pixels.sqrt())
        };
        let offsets = |axis: usize| {
            let [before, after] =
                [other, self].map(|one| one.sides[axis].saturating_sub(least_shared).min(reach[axis]));
            -(before as isize)..=after as isize
        };
        let all = offsets(0).flat_map(|row| offsets(1).map(move |column| [row, column]));
        let best = all.max_by(|&one, &another| at(one).1.total_cmp(&at(another).1))?;
        let (correlation, significance) = at(best);
        let offset = std::array::from_fn(|axis| {
            let [before, after] = [-1, 1]
                .map(|step| at(std::array::from_fn(|own| best[own] + step * isize::from(own == axis))).0);
            let curvature = 2.0 * correlation - before - after;
            best[axis] as f64
                + if curvature > 0.0 { ((after - before) / (2.0 * curvature)).clamp(-0.5, 0.5) } else { 0.0 }
        });
        Some(Agreement { offset, correlation, significance })
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Agreement {
    pub(crate) offset: [f64; 2],
    pub(crate) correlation: f64,
    /// In the standard errors that independent pixels would have.
    pub(crate) significance: f64,
}

/// From an offset within a pixel to the best one, by the pictures' slopes. They must be smooth, and have equal sides.
pub(crate) fn refined_offset(own: &[Array2<f32>], other: &[Array2<f32>], mut offset: [f64; 2]) -> [f64; 2] {
    const STEPS: usize = 6;
    /// The pixels at the edges that the filters have spoilt.
    const RIM: usize = 2;
    let (rows, columns) = own[0].dim();
    for _ in 0..STEPS {
        let margins = offset.map(|offset| RIM + (offset.abs() / 2.0).ceil() as usize);
        let mut normal = [0.0; 3];
        let mut right = [0.0; 2];
        for (own, other) in own.iter().zip(other) {
            // Each moves half of the way, so that interpolation smooths both alike.
            let moved = |picture: &Array2<f32>, share: f64| {
                let at = |(row, column)| {
                    sample(picture, [row as f64 + share * offset[0], column as f64 + share * offset[1]])
                };
                Array2::from_shape_fn(picture.dim(), at)
            };
            let [own, other] = [moved(own, 0.5), moved(other, -0.5)];
            let [across, down] = slopes(&(0.5 * (&own + &other)));
            for row in margins[0]..rows.saturating_sub(margins[0]) {
                for column in margins[1]..columns.saturating_sub(margins[1]) {
                    let [down, across] = [&down, &across].map(|slopes| f64::from(slopes[[row, column]]));
                    let difference = f64::from(other[[row, column]] - own[[row, column]]);
                    normal =
                        [normal[0] + down * down, normal[1] + down * across, normal[2] + across * across];
                    right = [right[0] + down * difference, right[1] + across * difference];
                }
            }
        }
        let determinant = normal[0] * normal[2] - normal[1] * normal[1];
        if !determinant.is_normal() {
            break;
        }
        offset[0] += ((normal[2] * right[0] - normal[1] * right[1]) / determinant).clamp(-1.0, 1.0);
        offset[1] += ((normal[0] * right[1] - normal[1] * right[0]) / determinant).clamp(-1.0, 1.0);
    }
    offset
}
