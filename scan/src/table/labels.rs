//! Logs whose lines have labelled fields, such as `angle: 6.0, monitor: 1511`.

use std::collections::BTreeMap;

use super::numbers::{is_numeral, is_placeholder};
use super::rows::{AngleCells, Line, has_comma_outside_numbers, is_digit};
use super::titles::{self, Meaning};
use crate::units::Unit;

/// A label that comes less often belongs to a preamble, as in `start angle: 0`.
const FEWEST_FIELDS: usize = 3;

/// The words at the end of `before`.
fn label(before: &str) -> &str {
    let in_label = |letter: char| {
        letter.is_alphabetic() || letter == crate::text::LOST || " _-/()[]°\"'".contains(letter)
    };
    // The unit of the field before is no part of it.
    let label = before[before.trim_end_matches(in_label).len()..].trim_matches([' ', '"', '\'']);
    label
        .split_once(' ')
        .filter(|(first, _)| Unit::with_prefix(first).is_some())
        .map_or(label, |(_, rest)| rest)
}

/// The number at the start of `after`, with its unit. A comma in it is a decimal mark only if the line has no other use for one.
fn value(after: &str, commas_separate: bool) -> Option<String> {
    let ends = |letter: char| ";|\t}\"')".contains(letter) || letter == ',' && commas_separate;
    let mut words = after.trim_start().trim_start_matches(['"', '\'']).split(ends).next()?.split_whitespace();
    let number = words.next()?;
    let unit = words.next().filter(|word| Unit::with_prefix(word).is_some()).unwrap_or_default();
    (is_numeral(number) || is_placeholder(number)).then(|| format!("{number}{unit}"))
}

/// The values of the one label that names a changing angle, if there is such a label.
pub(super) fn angles(lines: &[Line]) -> Result<Option<AngleCells>, String> {
    let mut fields = BTreeMap::<&str, Vec<(usize, String)>>::new();
    for Line { number, text } in lines {
        let commas_separate = has_comma_outside_numbers(text);
        for (at, _) in text.match_indices([':', '=']) {
            let label = label(&text[..at]);
            if titles::meaning(label) != Meaning::Angle {
                continue;
            }
            let after = &text[at + 1..];
            let Some(value) = value(after, commas_separate) else { continue };
            let is_whole = value.trim_start_matches('-').chars().all(is_digit);
            let follows = after.trim_start().strip_prefix(&value).and_then(|rest| rest.strip_prefix(','));
            if let Some(digits) = follows.filter(|rest| is_whole && rest.starts_with(is_digit)) {
                let digits = &digits[..digits.len() - digits.trim_start_matches(is_digit).len()];
                return Err(format!(
                    "\"{value},{digits}\" on line {number} could be one number or two; write angles with a point"
                ));
            }
            fields.entry(label).or_default().push((*number, value));
        }
    }
    fields.retain(|_, cells| cells.len() >= FEWEST_FIELDS && cells.iter().any(|cell| cell.1 != cells[0].1));
    if fields.len() > 1 {
        let labels: Vec<_> = fields.keys().collect();
        return Err(format!(
            "has the fields {labels:?}, and it is not clear which holds the angles; keep only one of them"
        ));
    }
    Ok(fields.pop_first().map(|(label, cells)| AngleCells {
        cells,
        title: label.into(),
        ..Default::default()
    }))
}
