//! The noise of the views, and the detector's blur that shapes it. Frequencies are cycles per pixel, in any direction.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use serde::{Deserialize, Serialize};

/// The frequencies of a spectrum are so far apart, and reach the corners of the detector's band.
const STEP: f64 = 1.0 / 64.0;
const FREQUENCIES: usize = 47;

/// Noise is quoted at this frequency, which is typical of the detail that total variation must tell from it.
const QUOTED_AT: f64 = 0.2;

/// The noise on a line integral.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Noise {
    /// The standard deviation of white noise that is as strong at 0.2 cycles per pixel.
    pub deviation: f64,
    /// Its strength at each 64th of a cycle per pixel, as a share of that. White noise lists none.
    #[serde(default)]
    pub spectrum: Vec<f32>,
}

impl Noise {
    pub fn white(deviation: f64) -> Self {
        Self { deviation, spectrum: Vec::new() }
    }

    pub fn is_white(&self) -> bool {
        self.spectrum.is_empty()
    }

    pub(crate) fn is_sound(&self) -> bool {
        self.deviation >= 0.0 && self.spectrum.iter().all(|&share| share > 0.0 && share.is_finite())
    }

    /// Its strength at a frequency, as a share of the deviation.
    pub fn share_at(&self, frequency: f64) -> f64 {
        let Some(last) = self.spectrum.len().checked_sub(1) else { return 1.0 };
        let place = (frequency / STEP).min(last as f64);
        let [below, above] = [place.floor(), place.ceil()].map(|at| f64::from(self.spectrum[at as usize]));
        below + place.fract() * (above - below)
    }

    /// After a filter that has this gain at each frequency.
    pub fn filtered(&self, gain: impl Fn(f64) -> f64) -> Self {
        self.reshaped(|frequency| self.share_at(frequency) * gain(frequency))
    }

    /// After blocks of pixels are averaged. Each of the new frequencies gathers all that alias to it.
    pub fn binned(&self, bin: usize) -> Self {
        let blocks = bin as f64;
        if self.is_white() {
            return Self::white(self.deviation / blocks);
        }
        self.reshaped(|frequency| {
            let aliases: Vec<_> =
                (0..bin).map(|turns| alias(frequency * FRAC_1_SQRT_2, turns, blocks)).collect();
            let mut power = 0.0;
            for (down, gain_down) in &aliases {
                for (across, gain_across) in &aliases {
                    power += (self.share_at(down.hypot(*across)) * gain_down * gain_across).powi(2);
                }
            }
            power.sqrt() / blocks
        })
    }

    /// `share` gives its new strength at each frequency, as a share of the old deviation.
    fn reshaped(&self, share: impl Fn(f64) -> f64) -> Self {
        /// No estimate of the noise is better than this.
        const EVEN: f32 = 0.02;
        let quoted = share(QUOTED_AT);
        let mut spectrum: Vec<_> =
            (0..FREQUENCIES).map(|at| (share(at as f64 * STEP) / quoted) as f32).collect();
        if spectrum.iter().all(|share| (share - 1.0).abs() < EVEN) {
            spectrum.clear();
        }
        Self { deviation: self.deviation * quoted, spectrum }
    }
}

/// An unbinned frequency that binning turns into this one, and the gain of a block's mean there.
fn alias(binned: f64, turns: usize, bin: f64) -> (f64, f64) {
    let frequency = (binned + turns as f64) / bin;
    let gain =
        if frequency == 0.0 { 1.0 } else { (PI * frequency * bin).sin() / (bin * (PI * frequency).sin()) };
    (frequency.min(1.0 - frequency), gain)
}

/// A scintillator spreads the light of each photon, so it blurs the picture and the photons' noise alike.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Blur {
    /// The standard deviation of a Gaussian, in raw pixels.
    pub width: f64,
    /// The power of the white noise that is added after it, as a share of that of the photons' noise.
    pub white_noise: f64,
    /// The noise at the lowest frequencies, as a share of the counts in a typical pixel of the views.
    pub noise: f64,
}

impl Blur {
    /// A wider one is better binned away.
    pub const WIDEST: f64 = 4.0;

    /// Less white noise is not counted on, which keeps sharpening to a factor of about eight.
    pub const LEAST_WHITE_NOISE: f64 = 0.015;

    pub fn is_sound(&self) -> bool {
        (0.0..=Self::WIDEST).contains(&self.width)
            && (Self::LEAST_WHITE_NOISE..1e6).contains(&self.white_noise)
            && self.noise >= 0.0
    }

    /// The share of a wave's power that is left.
    pub fn power_left(width: f64, frequency: f64) -> f64 {
        (-(2.0 * PI * width * frequency).powi(2)).exp()
    }

    /// The gain that makes the noise white again. It undoes the blur until the white noise takes over.
    pub fn sharpening(&self, frequency: f64) -> f64 {
        ((1.0 + self.white_noise) / (Self::power_left(self.width, frequency) + self.white_noise)).sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filter_and_its_inverse_leave_white_noise() {
        let blur = Blur { width: 0.7, white_noise: 0.1, noise: 0.0 };
        let blurred = Noise::white(2.0).filtered(|frequency| 1.0 / blur.sharpening(frequency));
        assert!(blurred.deviation < 1.5 && blurred.share_at(0.5) < 0.6);
        let sharpened = blurred.filtered(|frequency| blur.sharpening(frequency));
        assert!(sharpened.is_white() && (sharpened.deviation - 2.0).abs() < 0.01);
    }

    #[test]
    fn binning_lowers_flat_noise_by_its_factor_and_spares_broad_noise() {
        let flat = Noise { deviation: 3.0, spectrum: vec![1.0; FREQUENCIES] }.binned(3);
        assert!(flat.is_white() && (flat.deviation - 1.0).abs() < 1e-9);
        let broad = Noise::white(1.0).filtered(|frequency| Blur::power_left(1.0, frequency).sqrt());
        let binned = broad.binned(4);
        assert!((binned.deviation * binned.share_at(0.0) - 0.25).abs() < 0.005);
    }
}
