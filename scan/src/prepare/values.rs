//! What the values of a scan without flats can be.

use std::f32::consts::TAU;

use ndarray::{Array2, s};

/// No line integral of attenuation comes near this, and one of anything else falls to zero somewhere.
const LEAST_COUNTS: f32 = 50.0;

/// Only values that already look like transmission may go through -log. Gives what has to be assumed of a view.
pub(super) fn note_on_values(view: &Array2<f32>, minus_log: bool) -> Result<Option<String>, String> {
    let share =
        |test: fn(f32) -> bool| view.iter().filter(|&&value| test(value)).count() as f64 / view.len() as f64;
    if seems_wrapped(view) {
        return Err("its views jump by 2π, as wrapped phase does; give --phase-maps to unwrap them".into());
    }
    if !minus_log {
        let note = format!(
            "nearly all values are above {LEAST_COUNTS}, as counts of light are, but they are taken as line integrals. \
             The volume is then a negative; in place of --minus-log false, give flats with --flat-file-name"
        );
        return Ok((share(|value| value > LEAST_COUNTS) > 0.98).then_some(note));
    }
    let found = match (share(|value| value > 2.0), share(|value| value <= 0.0)) {
        (bright, _) if bright > 0.1 => format!("{:.0} % of its values are above 2", 100.0 * bright),
        (_, dark) if dark > 0.05 => format!("{:.0} % of its values are not positive", 100.0 * dark),
        _ => return Ok(Some("the scan has no flats, so its values are taken as transmission".into())),
    };
    Err(format!(
        "has no flats and is not transmission: {found}. \
         Give them with --flat-file-name, or pass --minus-log false if it already holds line integrals"
    ))
}

/// Whether it spans one turn, and many neighbours differ by nearly all of that.
fn seems_wrapped(view: &Array2<f32>) -> bool {
    let span = view.fold(f32::MIN, |most, &value| most.max(value))
        - view.fold(f32::MAX, |least, &value| least.min(value));
    let steps = (&view.slice(s![.., 1..]) - &view.slice(s![.., ..-1])).abs();
    let [jumps, halves] = [0.85..1.01, 0.4..0.6]
        .map(|turns| steps.iter().filter(|&&step| turns.contains(&(step / TAU))).count());
    (0.97 * TAU..1.001 * TAU).contains(&span) && jumps > view.nrows() / 2 && jumps > 2 * halves
}
