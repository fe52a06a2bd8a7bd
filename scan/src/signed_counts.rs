//! Unsigned counts that were stored as signed, so that the brightest have wrapped around to negative numbers.

use ndarray::{ArrayView2, s};

/// How many numbers there are of 8 and of 16 bits.
const SPANS: [f32; 2] = [256.0, 65536.0];

/// What the negative numbers of a flat lack, if they have wrapped.
pub(crate) fn span_of_wrapping(flat: ArrayView2<f32>) -> Option<f32> {
    // Counting detectors mark bad pixels with these.
    let is_wrapped = |counts: f32, span: f32| counts < -2.0 && counts != -span / 2.0;
    flat.iter().find(|&&counts| counts < -2.0)?;
    let fits = |span: &f32| {
        flat.iter().all(|counts| {
            counts.is_nan() || (counts.fract() == 0.0 && (-span / 2.0..span / 2.0).contains(counts))
        })
    };
    let span = SPANS.into_iter().find(fits)?;
    let wrapped = flat.iter().filter(|&&counts| is_wrapped(counts, span)).count();
    // A wrapped pixel is near its bright neighbour once the span is added. One that noise made negative is not.
    let [mut as_signed, mut as_unsigned] = [0.0_f64; 2];
    for (&one, &other) in flat.slice(s![.., 1..]).iter().zip(flat.slice(s![.., ..-1])) {
        if is_wrapped(one.min(other), span) && one.max(other) >= 0.0 {
            as_signed += f64::from((one - other).abs());
            as_unsigned += f64::from(span - (one - other).abs());
        }
    }
    (2 * wrapped > flat.len() || as_unsigned < 0.5 * as_signed).then_some(span)
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn only_counts_that_have_wrapped_are_taken_for_that() {
        for (row, span) in [
            ([31000.0, -32700.0, 32000.0, 30000.0], Some(65536.0)),
            ([-20000.0, -20100.0, -19000.0, -20400.0], Some(65536.0)),
            ([120.0, -120.0, 110.0, 100.0], Some(256.0)),
            ([31000.0, -32768.0, 32000.0, -1.0], None),
            ([3000.0, -12.0, 7.0, 2900.0], None),
            ([31000.5, -32700.0, 32000.0, 30000.0], None),
        ] {
            assert_eq!(span_of_wrapping(array![row].view()), span, "{row:?}");
        }
    }
}
