//! What goes wrong in the demo of a troubled scan.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

/// In pixels.
const AXIS_OFFSET: f32 = 3.5;
const JITTER: f32 = 1.5;

/// The share of the beam that is lost by the end of the scan.
const DECAY: f32 = 0.15;

/// From a third of the scan on, the shutter is closed for so many views.
const CLOSED_VIEWS: usize = 4;

/// How one view is taken.
pub(super) struct Exposure {
    /// The rows and columns by which its picture is moved.
    pub(super) shift: [f32; 2],
    /// Its beam, as a share of that in the flats.
    pub(super) flux: f32,
}

impl Exposure {
    pub(super) const STEADY: Self = Self { shift: [0.0; 2], flux: 1.0 };

    pub(super) fn troubled(view: usize, views: usize) -> Self {
        // The noise of the frames has the seeds from 0 up.
        let mut rng = SmallRng::seed_from_u64(!(view as u64));
        let [down, across] = [(); 2].map(|()| JITTER * rng.sample::<f32, _>(StandardNormal));
        let is_closed = (views / 3..views / 3 + CLOSED_VIEWS).contains(&view);
        Self {
            shift: [down, AXIS_OFFSET + across],
            flux: if is_closed { 0.0 } else { 1.0 - DECAY * view as f32 / views as f32 },
        }
    }
}

/// The column of the axis, where a steady scan has it at `middle`.
pub(super) fn moved_axis(middle: f64) -> f64 {
    middle + f64::from(AXIS_OFFSET)
}
