//! The gridding windows: the one home of their parameters.

use std::f64::consts::TAU;

/// Grid points under the projector's window, per axis.
pub(crate) const WIDTH: usize = 6;

/// Its grid is at least this many times finer than the plane needs.
pub(crate) const OVERSAMPLING: usize = 2;

/// Offsets tabulated per grid cell. Interpolating between them errs by about 1e-5, and taking the nearest by 1e-3.
pub(crate) const PHASES: usize = 128;

/// An "exponential of semicircle".
#[derive(Clone, Copy)]
pub(crate) struct Window {
    pub(crate) width: usize,
    /// The exponent that balances aliasing against truncation on its grid.
    sharpness: f64,
}

impl Window {
    /// The projector's, which errs by about 1e-5.
    pub(crate) const FINE: Self = Self { width: WIDTH, sharpness: 2.3 * WIDTH as f64 };

    /// For back-projecting a plate, on a grid that is only a quarter finer. It errs by a few thousandths.
    pub(crate) const QUICK: Self = Self { width: 4, sharpness: 7.4 };

    /// For projecting one, on a grid that is twice as fine. It errs by about a thousandth.
    pub(crate) const NARROW: Self = Self { width: 4, sharpness: 9.2 };

    /// So many grid cells from its centre.
    fn at(self, distance: f64) -> f64 {
        let t = 2.0 * distance / self.width as f64;
        (self.sharpness * ((1.0 - t * t).max(0.0).sqrt() - 1.0)).exp()
    }

    /// The weight of a tap for a point `phase / PHASES` of a cell above tap `width / 2 - 1`.
    pub(crate) fn weight(self, phase: f64, tap: usize) -> f64 {
        self.at(phase / PHASES as f64 + (self.width / 2 - 1) as f64 - tap as f64)
    }

    /// The factor that undoes it at `offset` points from the centre of a grid of `len`.
    pub(crate) fn correction(self, offset: isize, len: usize) -> f32 {
        // The window vanishes smoothly at its ends, so the midpoint rule converges fast.
        const STEPS: usize = 64;
        let step = self.width as f64 / 2.0 / STEPS as f64;
        let term = |at: f64| self.at(at) * (TAU * at * offset as f64 / len as f64).cos();
        (0.5 / step / (0..STEPS).map(|i| term((i as f64 + 0.5) * step)).sum::<f64>()) as f32
    }
}

/// The fine window's weights at one offset and their change to the next. Each is doubled, to meet
/// interleaved complex numbers.
#[repr(align(64))]
pub(crate) struct Taps {
    pub(crate) weights: [f32; 16],
    pub(crate) slopes: [f32; 16],
}

/// One entry for each phase.
pub(crate) fn table() -> Vec<Taps> {
    let weight = |phase: usize, lane: usize| {
        if lane / 2 < WIDTH { Window::FINE.weight(phase as f64, lane / 2) } else { 0.0 }
    };
    let taps = |phase| Taps {
        weights: std::array::from_fn(|lane| weight(phase, lane) as f32),
        slopes: std::array::from_fn(|lane| (weight(phase + 1, lane) - weight(phase, lane)) as f32),
    };
    (0..PHASES).map(taps).collect()
}
