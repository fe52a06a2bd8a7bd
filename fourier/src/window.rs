//! The gridding window: the one home of its parameters.

use std::f64::consts::TAU;

/// Grid points under the window, per axis. With [`OVERSAMPLING`] it gives errors near 1e-5.
pub(crate) const WIDTH: usize = 6;

/// The grid is at least this many times finer than the plane needs.
pub(crate) const OVERSAMPLING: usize = 2;

/// The exponent that balances aliasing against truncation at twofold oversampling.
const SHARPNESS: f64 = 2.3 * WIDTH as f64;

/// Offsets tabulated per grid cell. Interpolating between them errs by about 1e-5.
pub(crate) const PHASES: usize = 128;

/// The "exponential of semicircle" window, `distance` grid cells from its centre.
fn window(distance: f64) -> f64 {
    let t = 2.0 * distance / WIDTH as f64;
    (SHARPNESS * ((1.0 - t * t).max(0.0).sqrt() - 1.0)).exp()
}

/// The window's weights at one offset and their change to the next. Each is doubled, to meet
/// interleaved complex numbers.
#[repr(align(64))]
pub(crate) struct Taps {
    pub(crate) weights: [f32; 16],
    pub(crate) slopes: [f32; 16],
}

/// The weight of a tap for a point `phase / PHASES` of a cell above tap `WIDTH / 2 - 1`.
pub(crate) fn weight(phase: usize, tap: usize) -> f64 {
    window(phase as f64 / PHASES as f64 + (WIDTH / 2 - 1) as f64 - tap as f64)
}

/// One entry for each phase.
pub(crate) fn table() -> Vec<Taps> {
    let weight = |phase, lane: usize| if lane / 2 < WIDTH { weight(phase, lane / 2) } else { 0.0 };
    let taps = |phase| Taps {
        weights: std::array::from_fn(|lane| weight(phase, lane) as f32),
        slopes: std::array::from_fn(|lane| (weight(phase + 1, lane) - weight(phase, lane)) as f32),
    };
    (0..PHASES).map(taps).collect()
}

/// The factor that undoes the window at `offset` points from the centre of a grid of `len`.
pub(crate) fn correction(offset: isize, len: usize) -> f32 {
    // The window vanishes smoothly at its ends, so the midpoint rule converges fast.
    const STEPS: usize = 64;
    let step = WIDTH as f64 / 2.0 / STEPS as f64;
    let term = |at: f64| window(at) * (TAU * at * offset as f64 / len as f64).cos();
    (0.5 / step / (0..STEPS).map(|i| term((i as f64 + 0.5) * step)).sum::<f64>()) as f32
}
