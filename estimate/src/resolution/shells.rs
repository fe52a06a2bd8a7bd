//! The Fourier correlation of two volumes, in shells of the frequencies that a tilted scan measures.

use std::f64::consts::FRAC_PI_2;

use ndarray::{Array3, Axis, Zip};
use rustfft::FftPlanner;
use rustfft::num_complex::Complex32;
use serde::Serialize;

/// The shells up to half a wave per voxel. There are no more than a side of the block tells apart.
const MOST_SHELLS: usize = 24;

/// A block fades out over this share of each side, at both ends.
const FADE: f64 = 0.2;

/// The share of the frequencies that are independent: a real volume has each twice, and fading ties neighbours.
const INDEPENDENT: f64 = 0.25;

/// Degrees from the z axis. Depth is judged in a wedge beside the cone, and the plane beyond this angle.
const DEPTH_BESIDE_CONE: [f64; 2] = [2.0, 18.0];
const PLANE_FROM: f64 = 60.0;

#[derive(Clone, Debug, Serialize)]
pub struct Correlation {
    /// The shortest period on which the halves agree, in voxels. It is 2 if they agree on all that voxels can hold.
    pub period: Option<f64>,
    /// Each shell's frequency in waves per voxel, its correlation, and the threshold there.
    pub shells: Vec<[f64; 3]>,
}

#[derive(Clone, Copy, Default)]
struct Shell {
    product: f64,
    powers: [f64; 2],
    count: f64,
}

/// In the plane and in depth, for volumes that are indexed (y, z, x). The tilt is in radians.
pub(super) fn correlate(halves: [Array3<f32>; 2], tilt: f64) -> [Correlation; 2] {
    let dim: [usize; 3] = halves[0].dim().into();
    let spectrum = joint_spectrum(halves);
    let cone = tilt.abs().to_degrees();
    let wedge = DEPTH_BESIDE_CONE.map(|beside| cone + beside);
    let mut shells =
        [dim[2], dim[1]].map(|side| vec![Shell::default(); (side / 2).clamp(1, MOST_SHELLS) + 1]);
    for (place, &value) in spectrum.indexed_iter() {
        let place: [usize; 3] = place.into();
        let [ky, kz, kx] =
            [0, 1, 2].map(|axis| place[axis].min(dim[axis] - place[axis]) as f64 / dim[axis] as f64);
        let lateral = ky.hypot(kx);
        let angle = lateral.atan2(kz).to_degrees();
        let mirrored = spectrum[[0, 1, 2].map(|axis| (dim[axis] - place[axis]) % dim[axis])].conj();
        let parts = [value + mirrored, (value - mirrored) * -Complex32::I];
        if angle >= PLANE_FROM.max(wedge[0].min(90.0)) {
            add(&mut shells[0], lateral.hypot(kz), parts);
        }
        if (wedge[0]..wedge[1]).contains(&angle) {
            add(&mut shells[1], kz, parts);
        }
    }
    shells.map(|shells| Correlation::new(&shells))
}

fn add(shells: &mut [Shell], frequency: f64, [one, other]: [Complex32; 2]) {
    let number = (2.0 * frequency * (shells.len() - 1) as f64).round() as usize;
    if let Some(shell) = shells.get_mut(number) {
        shell.product += f64::from((one * other.conj()).re);
        shell.powers[0] += f64::from(one.norm_sqr());
        shell.powers[1] += f64::from(other.norm_sqr());
        shell.count += 1.0;
    }
}

/// One faded half is the real part, and the other the imaginary part.
fn joint_spectrum(mut halves: [Array3<f32>; 2]) -> Array3<Complex32> {
    for mut slice in halves.iter_mut().flat_map(|half| half.axis_iter_mut(Axis(1))) {
        slice -= slice.mean().unwrap_or(0.0);
    }
    let mut joint =
        Zip::from(&halves[0]).and(&halves[1]).map_collect(|&one, &other| Complex32::new(one, other));
    drop(halves);
    for axis in (0..3).map(Axis) {
        let len = joint.len_of(axis);
        let fade = |at: usize| {
            let from_end = (at.min(len - 1 - at) as f64 + 0.5) / len as f64;
            (FRAC_PI_2 * (from_end / FADE).min(1.0)).sin().powi(2) as f32
        };
        let fading: Vec<_> = (0..len).map(fade).collect();
        let transform = FftPlanner::new().plan_fft_forward(len);
        Zip::from(joint.lanes_mut(axis)).par_for_each(|mut lane| {
            let mut line: Vec<_> = lane.iter().zip(&fading).map(|(value, share)| value * share).collect();
            transform.process(&mut line);
            lane.assign(&ndarray::aview1(&line));
        });
    }
    joint
}

impl Correlation {
    fn new(shells: &[Shell]) -> Self {
        let rounded = |number: f64| (1e3 * number).round() / 1e3;
        let measure = |(number, shell): (usize, &Shell)| {
            let correlation =
                shell.product / (shell.powers[0] * shell.powers[1]).sqrt().max(f64::MIN_POSITIVE);
            [
                number as f64 / (2 * (shells.len() - 1)) as f64,
                correlation,
                threshold(INDEPENDENT * shell.count),
            ]
        };
        let measured = shells.iter().enumerate().skip(1).filter(|(_, shell)| shell.count > 0.0);
        let shells: Vec<_> = measured.map(measure).collect();
        let period = crossing(&shells).map(|frequency| (100.0 / frequency).round() / 100.0);
        Self { period, shells: shells.into_iter().map(|shell| shell.map(rounded)).collect() }
    }
}

/// For a shell with so many independent values. Two halves that correlate at 1/7 make a whole that correlates with
/// the truth at 1/2 (Rosenthal and Henderson, 2003). A small shell needs more to stand out from chance.
fn threshold(count: f64) -> f64 {
    const STANDARD_ERRORS: f64 = 2.5;
    (STANDARD_ERRORS / (2.0 * count).sqrt()).max(1.0 / 7.0)
}

/// The frequency at which the first run of shells over the threshold ends. One shell alone may pass by chance.
fn crossing(shells: &[[f64; 3]]) -> Option<f64> {
    let excess = |[_, correlation, threshold]: [f64; 3]| correlation - threshold;
    let start = shells.windows(2).position(|pair| pair.iter().all(|&shell| excess(shell) > 0.0))?;
    let Some(end) = (start..shells.len()).find(|&shell| excess(shells[shell]) <= 0.0) else {
        return Some(shells.last()?[0]);
    };
    let [inside, outside] = [shells[end - 1], shells[end]];
    Some(inside[0] + (outside[0] - inside[0]) * excess(inside) / (excess(inside) - excess(outside)))
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    /// White noise in both, beside a shared white signal with this share of its power.
    fn halves(seed: u64, power: f32) -> [Array3<f32>; 2] {
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut white =
            || Array3::from_shape_simple_fn((48, 30, 44), || rng.sample::<f32, _>(StandardNormal));
        let signal = white() * power.sqrt();
        [white() + &signal, white() + &signal]
    }

    #[test]
    fn a_shared_signal_gives_its_share_of_the_power_and_noise_alone_no_period() {
        let [in_plane, _] = correlate(halves(0, 1.0), 0.5);
        let outer = &in_plane.shells[in_plane.shells.len() / 2..];
        // Each of these shells has hundreds of values, so it errs by about 0.04.
        assert!(outer.iter().all(|[_, correlation, _]| (correlation - 0.5).abs() < 0.12), "{outer:?}");
        assert_eq!(in_plane.period, Some(2.0));
        for seed in 1..9 {
            assert!(correlate(halves(seed, 0.0), 0.5).iter().all(|found| found.period.is_none()));
        }
    }
}
