//! What the title of a column, or the label of a field, says about it.

use crate::units::Unit;

const ANGLE_STARTS: [&str; 9] = ["angle", "angol", "ángulo", "angulo", "theta", "θ", "rot", "omega", "ω"];
const ANGLE_ENDS: [&str; 5] = ["angle", "theta", "winkel", "rot", "phi"];

const OTHER_QUANTITIES: [&str; 24] = [
    "count",
    "counter",
    "monitor",
    "intensity",
    "flux",
    "current",
    "time",
    "timestamp",
    "exposure",
    "date",
    "temp",
    "temperature",
    "energy",
    "speed",
    "velocity",
    "error",
    "index",
    "idx",
    "id",
    "no",
    "nr",
    "num",
    "number",
    "offset",
];

/// They are refused, and not passed over as if there were no unit.
const OTHER_UNITS: [&str; 6] = ["gon", "arcmin", "arcsec", "turns", "rev", "revolutions"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Meaning {
    Angle,
    /// It has only a unit of angle.
    AngleUnit,
    OtherQuantity,
    Unknown,
}

pub(super) fn words(title: &str) -> Vec<String> {
    let lower = title.to_lowercase().replace(['°', 'º'], " ° ");
    let words = lower.split(|letter: char| !letter.is_alphabetic() && letter != '°');
    words.filter(|word| !word.is_empty()).map(Into::into).collect()
}

pub(super) fn meaning(title: &str) -> Meaning {
    let words = words(title);
    let is_other = |word: &String| {
        OTHER_QUANTITIES.iter().any(|other| word == other || word.strip_suffix('s') == Some(other))
    };
    let is_angle = |word: &String| {
        ANGLE_STARTS.iter().any(|start| word.starts_with(start))
            || ANGLE_ENDS.iter().any(|end| word.ends_with(end))
    };
    // The last word decides: "current angle" is an angle, and "angle index" is not.
    match words.iter().rfind(|word| is_other(word) || is_angle(word)) {
        Some(word) if is_other(word) => Meaning::OtherQuantity,
        Some(_) => Meaning::Angle,
        None if words.iter().any(|word| Unit::with_prefix(word).is_some()) => Meaning::AngleUnit,
        None => Meaning::Unknown,
    }
}

/// The unit in a title. One that names two settles nothing.
pub(super) fn unit(title: &str) -> Option<String> {
    let mut named = words(title);
    named.retain(|word| Unit::with_prefix(word).is_some() || OTHER_UNITS.contains(&word.as_str()));
    let first = named.first()?;
    named.iter().all(|word| Unit::with_prefix(word) == Unit::with_prefix(first)).then(|| first.clone())
}
