//! Rotation angles, from whatever unit to degrees.

use std::f64::consts::TAU;

/// Angles in degrees, and a note if their unit had to be assumed.
pub(crate) fn to_degrees(values: Vec<f64>, unit: Option<&str>) -> Result<(Vec<f64>, Option<String>), String> {
    if let Some(view) = values.iter().position(|angle| !angle.is_finite()) {
        return Err(format!(
            "the angle of view {view} is {}; every angle must be a finite number",
            values[view]
        ));
    }
    let span =
        values.iter().copied().fold(f64::MIN, f64::max) - values.iter().copied().fold(f64::MAX, f64::min);
    if span == 0.0 && values.len() > 1 {
        return Err(format!("all {} angles are {}; the sample must turn", values.len(), values[0]));
    }
    // A turn may overshoot a little. The span decides, since a stage can count on for many turns.
    let one_turn = span <= 1.05 * TAU && values.len() > 1;
    let (radians, note) = match unit.map(|unit| unit.trim_matches([' ', '\0']).to_lowercase()).as_deref() {
        Some("deg" | "degs" | "degree" | "degrees" | "°") => {
            (false, one_turn.then(|| format!("the angles are marked as degrees but span only {span:.3}°")))
        }
        Some("rad" | "rads" | "radian" | "radians") => (true, None),
        None | Some("") => {
            let unit = if one_turn { "radians" } else { "degrees" };
            (
                one_turn,
                Some(format!("the angles have no unit and span {span:.3}, so they are taken as {unit}")),
            )
        }
        Some(other) => return Err(format!("the unit is {other:?}; it must be degrees or radians")),
    };
    Ok((values.into_iter().map(|angle| if radians { angle.to_degrees() } else { angle }).collect(), note))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stated_unit_wins_and_otherwise_the_span_decides() {
        let last = |values: &[f64], unit| {
            to_degrees(values.into(), unit).map(|(angles, note)| (angles[1].round(), note.is_some()))
        };
        assert_eq!(last(&[0.0, 180.0], Some(" Deg")), Ok((180.0, false)));
        assert_eq!(last(&[0.0, 3.0], Some("degrees")), Ok((3.0, true)));
        assert_eq!(last(&[0.0, 2.0 * TAU], Some("rad")), Ok((720.0, false)));
        assert_eq!(last(&[0.0, 180.0], None), Ok((180.0, true)));
        assert_eq!(last(&[292.0, 295.0], None), Ok((16902.0, true)));
        assert!(last(&[0.0, 1.0], Some("mm")).unwrap_err().contains("\"mm\""));
        assert!(last(&[0.0, f64::NAN], None).unwrap_err().contains("view 1 is NaN"));
        assert!(last(&[5.0, 5.0], None).unwrap_err().contains("must turn"));
    }
}
