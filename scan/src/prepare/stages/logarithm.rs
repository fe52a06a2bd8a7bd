//! A natural logarithm without branches or tables, so that a loop over pixels becomes vector code.

use std::f32::consts::FRAC_1_SQRT_2;
use std::f64::consts::LN_2;

use lamino_fourier::{Isa, dispatch};

const FRACTION_BITS: u32 = f32::MANTISSA_DIGITS - 1;

/// The leading bits of ln 2, which any exponent multiplies without rounding, and what they leave out.
const LN_2_HEAD: f32 = 355.0 / 512.0;
const LN_2_REST: f32 = (LN_2 - LN_2_HEAD as f64) as f32;

/// Turns transmissions into line integrals. Every instruction set gives the same bits.
pub(super) fn minus_ln(isa: Isa, values: &mut [f32]) {
    dispatch!(isa, _simd => {
        for value in values.iter_mut() {
            *value = -ln(*value);
        }
    });
}

/// It is within one unit in the last place, and NaN unless `value` is positive and finite.
#[inline(always)]
fn ln(value: f32) -> f32 {
    let is_subnormal = value < f32::MIN_POSITIVE;
    let normal = if is_subnormal { value * (1 << FRACTION_BITS) as f32 } else { value };
    let bits = normal.to_bits().cast_signed();
    let exponent = bits.wrapping_sub(FRAC_1_SQRT_2.to_bits().cast_signed()) >> FRACTION_BITS;
    let near_one = f32::from_bits(bits.wrapping_sub(exponent << FRACTION_BITS).cast_unsigned());
    let doublings = exponent as f32 - if is_subnormal { FRACTION_BITS as f32 } else { 0.0 };

    // This is the series of 2 atanh(ratio). It is arranged so that only its small terms are rounded.
    let excess = near_one - 1.0;
    let ratio = excess / (2.0 + excess);
    let square = ratio * ratio;
    let tail = square * (2.0 / 3.0 + square * (2.0 / 5.0 + square * (2.0 / 7.0 + square * (2.0 / 9.0))));
    let second_order = 0.5 * excess * excess;
    let shortfall = second_order - (ratio * (second_order + tail) + doublings * LN_2_REST);
    let of_doublings = doublings * LN_2_HEAD;
    let estimate = of_doublings + excess;
    let rounded_away = excess - (estimate - of_doublings);
    let logarithm = estimate + (rounded_away - shortfall);
    if (value > 0.0) & (value < f32::INFINITY) { logarithm } else { f32::NAN }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_within_a_unit_in_the_last_place_at_every_size() {
        for bits in (1..f32::INFINITY.to_bits()).step_by(997) {
            let value = f32::from_bits(bits);
            let wanted = f64::from(value).ln();
            let size = wanted.abs() as f32;
            let unit = f64::from(size.next_up() - size);
            assert!((f64::from(ln(value)) - wanted).abs() < unit, "{value}");
        }
        assert_eq!(ln(1.0), 0.0);
    }

    #[test]
    fn every_instruction_set_gives_the_same_bits() {
        let transmissions: Vec<_> = (1..1000).map(|step| 1.3e-3 * step as f32).collect();
        let wanted: Vec<_> = transmissions.iter().map(|&transmission| -ln(transmission)).collect();
        for isa in Isa::available() {
            let mut found = transmissions.clone();
            minus_ln(isa, &mut found);
            assert_eq!(found, wanted, "{isa}");
        }
    }

    #[test]
    fn what_has_no_finite_logarithm_gives_nan() {
        for value in [0.0, -0.0, -1e-40, -3.0, f32::INFINITY, f32::NEG_INFINITY, f32::NAN] {
            assert!(ln(value).is_nan(), "{value}");
        }
    }

    /// A checkpoint knows its scan by projections of the line integrals, which may differ by 2e-7 of their norm.
    /// Stored ones may have taken the system's logarithm.
    #[test]
    fn it_stays_far_inside_what_a_checkpoint_allows() {
        for middle in [1e-3, 0.05, 0.2, 0.36, 0.5, 0.61, 0.68, 0.72, 0.8, 0.95, 1.0] {
            let mut squared_difference = 0.0;
            let mut squared_norm = 0.0;
            for step in -20_000..20_000 {
                let transmission = middle * (1.0 + 1e-6 * step as f32);
                squared_difference += f64::from(ln(transmission) - transmission.ln()).powi(2);
                squared_norm += f64::from(transmission.ln()).powi(2);
            }
            let distance = (squared_difference / squared_norm).sqrt();
            assert!(distance < 4e-8, "{distance:e} about {middle}");
        }
    }
}
