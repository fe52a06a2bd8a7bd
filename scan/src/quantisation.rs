//! Values as whole numbers of 16 bits.

/// A value is the stored number times the scale, plus the offset.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quantisation {
    pub scale: f64,
    pub offset: f64,
}

impl Quantisation {
    /// It holds these values with no clipping, and zero exactly.
    pub fn holding([lowest, highest]: [f32; 2]) -> Self {
        let [lowest, highest] = [lowest.min(0.0), highest.max(0.0)].map(f64::from);
        // One step is spare, since the offset is rounded to a whole one.
        let step = (highest - lowest) / f64::from(u16::MAX - 1);
        let scale = if step.is_normal() { step } else { 1.0 };
        Self { scale, offset: (lowest / scale).floor() * scale }
    }

    pub(crate) fn stored(self, values: &[f32]) -> Vec<u16> {
        let [factor, zero] = [self.scale.recip(), 0.5 - self.offset / self.scale];
        values.iter().map(|&value| (f64::from(value) * factor + zero) as u16).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ends_come_back_within_half_a_step_and_zero_exactly() {
        for ends @ [lowest, highest] in [[-0.003, 0.17], [0.2, 0.3], [-5.0, -1.0], [0.0, 0.0], [-1e30, 1e-30]]
        {
            let quantisation = Quantisation::holding(ends);
            let values = [lowest, 0.0, highest];
            let back = |stored: u16| f64::from(stored) * quantisation.scale + quantisation.offset;
            let found: Vec<_> = quantisation.stored(&values).into_iter().map(back).collect();
            assert_eq!(found[1], 0.0);
            assert!(
                found
                    .iter()
                    .zip(values)
                    .all(|(found, value)| (found - f64::from(value)).abs() <= 0.5001 * quantisation.scale)
            );
        }
    }
}
