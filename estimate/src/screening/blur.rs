//! The detector's blur, from the noise of its flats. That noise is the same whatever the sample is.

use std::f32::consts::PI;

use lamino_findings::Blur;
use lamino_fourier::images::{blurred, transposed};
use lamino_scan::median;
use ndarray::{Array2, s};
use rustfft::FftPlanner;
use rustfft::num_complex::Complex32;

use crate::images::{dot, values};
use crate::least_squares;
use crate::statistics::mean;

/// The noise is measured in a window this wide, and in no more pairs of frames than these.
const WINDOW: usize = 128;
const MOST_PAIRS: usize = 10;

/// One pair could not tell the noise from a beam that has moved.
const FEWEST_PAIRS: usize = 2;
const NARROWEST: usize = 16;

/// The rings of frequencies. Below the first, the beam's own unrest outweighs the noise.
const RINGS: usize = 16;
const LOWEST: f64 = 0.04;
const RING_WIDTH: f64 = 0.04;

/// The widths of blur that are tried, in hundredths of a pixel. A wider one shows only among the lowest frequencies.
const WIDTHS: std::ops::RangeInclusive<u32> = 30..=250;

/// Blur must lower the misfit by so many variances, which white noise does not do by chance.
const SIGNIFICANT: f64 = 40.0;

/// Undoing less than this gain at the finest detail is not worth a pass over the views.
const WORTHWHILE: f64 = 1.1;

/// The differences within pairs of frames of one kind.
#[derive(Default)]
pub(super) struct Differences {
    unpaired: Option<Array2<f32>>,
    found: Vec<Array2<f32>>,
    /// The mean count of each pair.
    levels: Vec<f32>,
}

/// The power in one ring of frequencies.
struct Ring {
    frequency: f64,
    power: f64,
    /// The independent numbers that it is the mean of.
    count: f64,
}

impl Differences {
    pub(super) fn bytes([rows, columns]: [usize; 2]) -> f64 {
        lamino_fourier::bytes([MOST_PAIRS + 6, rows.min(WINDOW), columns.min(WINDOW)])
    }

    /// The next frame is not paired with the last.
    pub(super) fn start_afresh(&mut self) {
        self.unpaired = None;
    }

    pub(super) fn add(&mut self, frame: &Array2<f32>) {
        let [rows, columns] = [frame.nrows(), frame.ncols()].map(|side| {
            let len = side.min(WINDOW);
            (side - len) / 2..(side + len) / 2
        });
        if self.found.len() == MOST_PAIRS || rows.len().min(columns.len()) < NARROWEST {
            return;
        }
        let window =
            frame.slice(s![rows, columns]).mapv(|value| if value.abs() < 1e15 { value } else { 0.0 });
        let Some(earlier) = self.unpaired.take() else {
            self.unpaired = Some(window);
            return;
        };
        self.levels.push(mean(values(&window)));
        let flux = mean(values(&window)) / mean(values(&earlier));
        let mut difference = window - earlier * if (0.5..2.0).contains(&flux) { flux } else { 1.0 };
        for other in &mut self.found {
            pass_on_shared_pattern(&mut difference, other);
        }
        self.found.push(difference);
    }

    /// The median over the pairs, so that a bad frame does not count.
    fn spectrum(&self) -> Vec<Ring> {
        let of_pairs: Vec<_> = self.found.iter().map(rings).collect();
        let Some(first) = of_pairs.first() else { return Vec::new() };
        let merged = |(at, ring): (usize, &Ring)| Ring {
            frequency: ring.frequency,
            power: median(of_pairs.iter().map(|rings| rings[at].power)),
            // A median is worth two thirds of a mean.
            count: ring.count * of_pairs.len() as f64 * 2.0 / 3.0,
        };
        first.iter().enumerate().map(merged).collect()
    }
}

/// A beam that moves leaves the same few patterns in every pair, and noise never repeats. So the two are mixed until
/// `keeper` alone has what they share. The mixing is a rotation, which leaves the noise of both as it was.
fn pass_on_shared_pattern(giver: &mut Array2<f32>, keeper: &mut Array2<f32>) {
    /// The beam's patterns stand out best under a blur of so many pixels, which leaves one independent pixel in so many.
    const BLUR: f64 = 1.5;
    const ONE_IN: f64 = 30.0;
    const STANDARD_ERRORS: f64 = 4.0;
    let [given, kept] = [&*giver, &*keeper].map(|image| blurred(image, BLUR));
    let product = |a: &Array2<f32>, b: &Array2<f32>| dot(values(a), values(b));
    let [shared, of_giver, of_keeper] =
        [product(&given, &kept), product(&given, &given), product(&kept, &kept)];
    let by_chance = (of_giver * of_keeper * ONE_IN / giver.len() as f64).sqrt();
    if shared.abs() > STANDARD_ERRORS * by_chance {
        let (sin, cos) = (0.5 * (2.0 * shared).atan2(of_keeper - of_giver) as f32).sin_cos();
        (*giver, *keeper) = (cos * &*giver - sin * &*keeper, cos * &*keeper + sin * &*giver);
    }
}

/// The two axes are left out, since stripes of the beam and the camera's rows put their power there.
fn rings(difference: &Array2<f32>) -> Vec<Ring> {
    let (rows, columns) = difference.dim();
    let power = power_spectrum(difference);
    let mut sums = [[0.0; 3]; RINGS];
    for ((row, column), &power) in power.indexed_iter() {
        let steps = [row.min(rows - row), column.min(columns - column)];
        let frequency = (steps[0] as f64 / rows as f64).hypot(steps[1] as f64 / columns as f64);
        if steps[0] > 1 && steps[1] > 1 && frequency >= LOWEST {
            let ring = &mut sums[(((frequency - LOWEST) / RING_WIDTH) as usize).min(RINGS - 1)];
            *ring = [ring[0] + frequency, ring[1] + f64::from(power), ring[2] + 1.0];
        }
    }
    // A frequency has a mirror image, and the taper ties it to its neighbours.
    let ring = |&[frequencies, powers, count]: &[f64; 3]| Ring {
        frequency: frequencies / count,
        power: powers / count,
        count: count / 4.0,
    };
    sums.iter().filter(|sums| sums[2] > 0.0).map(ring).collect()
}

/// That of one frame, from a difference. The image is tapered, since its edges would leak power into the weakest frequencies.
fn power_spectrum(image: &Array2<f32>) -> Array2<f32> {
    let (rows, columns) = image.dim();
    let level = mean(values(image));
    let taper = |at: usize, len: usize| (PI * (at as f32 + 0.5) / len as f32).sin();
    let mut planner = FftPlanner::new();
    let mut along_rows = Array2::from_shape_fn((rows, columns), |(row, column)| {
        Complex32::from((image[[row, column]] - level) * taper(row, rows) * taper(column, columns))
    });
    planner.plan_fft_forward(columns).process(along_rows.as_slice_mut().expect("it is new"));
    let mut along_both = Array2::from_shape_fn((columns, rows), |(column, row)| along_rows[[row, column]]);
    planner.plan_fft_forward(rows).process(along_both.as_slice_mut().expect("it is new"));
    // The taper keeps a quarter of the power, and a difference has that of two frames.
    transposed(&along_both.mapv(|value| value.norm_sqr() * 2.0 / (rows * columns) as f32))
}

/// The powers of the blurred noise and of the white noise that fit best, and the misfit in variances.
fn fit(spectrum: &[Ring], width: f64) -> ([f64; 2], f64) {
    let weighted = |value: &dyn Fn(&Ring) -> f64| -> Vec<f64> {
        spectrum.iter().map(|ring| value(ring) * ring.count.sqrt() / ring.power).collect()
    };
    let curves = [weighted(&|ring| Blur::power_left(width, ring.frequency)), weighted(&|_| 1.0)];
    let wanted = weighted(&|ring| ring.power);
    let mut powers = least_squares::weights(&curves, &wanted);
    if powers[1] < 0.0 {
        powers = vec![least_squares::weights(&curves[..1], &wanted)[0], 0.0];
    }
    let misfit = least_squares::without(&wanted, &curves, &powers).iter().map(|rest| rest * rest).sum();
    ([powers[0], powers[1]], misfit)
}

/// For views with this typical transmission. They have less light than the flats, and as much of the camera's noise.
pub(super) fn blur_in(flats: &Differences, darks: &Differences, transmission: f64) -> Option<Blur> {
    let spectrum = flats.spectrum();
    if flats.found.len() < FEWEST_PAIRS || !spectrum.iter().all(|ring| ring.power.is_normal()) {
        return None;
    }
    let fits = WIDTHS.map(|width| f64::from(width) / 100.0).map(|width| (width, fit(&spectrum, width)));
    let (width, ([blurred, white], misfit)) = fits.min_by(|(_, (_, a)), (_, (_, b))| a.total_cmp(b))?;
    let (_, misfit_of_white) = fit(&spectrum, 0.0);
    if blurred <= 0.0 || misfit_of_white - misfit < SIGNIFICANT {
        return None;
    }
    let of_darks = darks.spectrum();
    let camera =
        if of_darks.is_empty() { 0.0 } else { median(of_darks.iter().map(|ring| ring.power)).min(white) };
    let white_noise = (white - camera + camera / transmission) / blurred;
    let beam = median(flats.levels.iter().copied())
        - if of_darks.is_empty() { 0.0 } else { median(darks.levels.iter().copied()) };
    let noise = (blurred * (1.0 + white_noise) / transmission).sqrt() / f64::from(beam);
    let blur =
        Blur { width, noise, white_noise: ((1e3 * white_noise).round() / 1e3).max(Blur::LEAST_WHITE_NOISE) };
    (blur.is_sound() && blur.sharpening(0.5) > WORTHWHILE).then_some(blur)
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    /// Flats with unit noise before the blur, with the camera's after it, and with a speckle that comes and goes.
    fn found(seed: u64, width: f64, camera: f32, speckle: f32) -> Option<Blur> {
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut noise = || Array2::from_shape_simple_fn((70, 90), || rng.sample::<f32, _>(StandardNormal));
        let pattern = blurred(&noise(), 1.5);
        let [mut flats, mut darks] = [(); 2].map(|()| Differences::default());
        for frame in 0..20 {
            let photons = if width > 0.0 { blurred(&noise(), width) } else { noise() };
            let wobble = speckle * (frame as f32 * 2.4).sin();
            flats.add(&(photons + camera * noise() + wobble * &pattern + 100.0));
            darks.add(&(camera * noise() + 10.0));
        }
        blur_in(&flats, &darks, 0.5)
    }

    #[test]
    fn the_width_and_the_white_noise_are_found() {
        for (seed, width) in [(1, 0.7), (2, 1.0), (3, 1.6)] {
            let blur = found(seed, width, 0.4, 0.0).unwrap();
            assert!((blur.width / width - 1.0).abs() < 0.06, "{blur:?}");
            // Half the light doubles the share of the camera's 0.16.
            assert!((blur.white_noise / 0.32 - 1.0).abs() < 0.2, "{blur:?}");
            assert!((blur.noise / ((1.32_f64 / 0.5).sqrt() / 90.0) - 1.0).abs() < 0.06, "{blur:?}");
        }
    }

    #[test]
    fn neither_white_noise_nor_an_unsteady_beam_is_taken_for_blur() {
        for seed in 0..10 {
            assert_eq!(found(seed, 0.0, 0.1, 0.0), None);
            assert_eq!(found(seed, 0.0, 0.1, 30.0), None);
        }
    }
}
