//! The volume of a fit. The fit itself needs only its projections, and so keeps none.

use super::projector::Volume;

#[derive(Default)]
pub(super) struct StepSum {
    direction: Option<Volume>,
    pub(super) volume: Option<Volume>,
}

impl StepSum {
    /// Follows one step of conjugate gradients. One that `sets_gain` takes its length into its direction.
    pub(super) fn add(&mut self, gradient: Volume, [gain, memory, length]: [f64; 3], sets_gain: bool) {
        let mut direction = gradient.scaled(gain);
        if let Some(earlier) = &self.direction {
            direction.add(memory, earlier);
        }
        match &mut self.volume {
            Some(volume) => volume.add(length, &direction),
            None => self.volume = Some(direction.clone().scaled(length)),
        }
        self.direction = Some(if sets_gain { direction.scaled(length) } else { direction });
    }
}
