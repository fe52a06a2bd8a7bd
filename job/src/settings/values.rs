//! Reading the values of flags. Whether a value is allowed is for the settings to say.

use std::ops::RangeInclusive;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Args, Command, FromArgMatches};

use super::choices::{Choice, FileType};

/// A number that is given, or left for Lamino to find.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Number {
    /// Found from the scan.
    #[default]
    Auto,
    Given(f64),
}

impl Number {
    /// The number, unless it is to be found.
    pub fn given(self) -> Option<f64> {
        match self {
            Self::Auto => None,
            Self::Given(number) => Some(number),
        }
    }
}

/// Reads one of a setting's words.
pub fn choice<T: Choice + Send + Sync>() -> impl TypedValueParser<Value = T> {
    let words = PossibleValuesParser::new(T::ALL.iter().map(|(_, word)| *word));
    words.map(|word| T::from_word(&word).expect("only listed words are let through"))
}

pub fn finite(text: &str) -> Result<f64, &'static str> {
    let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or("give a number, with a point for decimals")
}

pub fn auto(text: &str) -> Result<Number, &'static str> {
    if text == "auto" {
        return Ok(Number::Auto);
    }
    finite(text).map(Number::Given).map_err(|_| "give auto, or a number with a point for decimals")
}

/// The same for a correction that 0 turns off.
pub fn auto_or_none(text: &str) -> Result<Number, &'static str> {
    if text == "none" {
        return Ok(Number::Given(0.0));
    }
    auto(text).map_err(|_| "give auto, none, or a number with a point for decimals")
}

/// From the source to the detector.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum DetectorDistance {
    /// The beam is parallel, whatever its file says.
    None,
    #[serde(untagged)]
    Millimetres(f64),
}

pub(super) fn detector_distance(text: &str) -> Result<DetectorDistance, &'static str> {
    if text == "none" {
        return Ok(DetectorDistance::None);
    }
    finite(text)
        .map(DetectorDistance::Millimetres)
        .map_err(|_| "give none, or a number with a point for decimals")
}

/// `none` turns it off, as it does every correction.
pub(super) fn file_type() -> impl TypedValueParser<Value = FileType> {
    let word = |&(value, word): &(FileType, &'static str)| {
        PossibleValue::new(word).aliases((value == FileType::Standard).then_some("none"))
    };
    PossibleValuesParser::new(FileType::ALL.iter().map(word))
        .map(|word| FileType::from_word(&word).unwrap_or(FileType::Standard))
}

/// Pairs of radians. Under its own name, one flag gives the whole list.
pub type Blocked = Vec<[f64; 2]>;

pub(super) fn blocked(text: &str) -> Result<Blocked, &'static str> {
    const FORM: &str = "give none, or pairs of radians from low to high such as [[0,1.2],[3,3.14]]";
    let words = text.split(['[', ']', ',', ' ']).filter(|word| !word.is_empty() && text != "none");
    let numbers: Vec<_> = words.map(finite).collect::<Result<_, _>>().map_err(|_| FORM)?;
    match numbers.as_chunks() {
        (pairs, []) if pairs.iter().all(|[from, to]| from <= to) => Ok(pairs.into()),
        _ => Err(FORM),
    }
}

pub(super) fn views(text: &str) -> Result<RangeInclusive<usize>, &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = first.trim().parse().ok().zip(last.trim().parse().ok()).map(|(first, last)| first..=last);
    range.filter(|range| !range.is_empty()).ok_or("give views and ranges of views, such as 3,10-12")
}

/// The settings that a command line gives which has none of their flags. So each default stands once.
pub(super) fn without_flags<Group: Args + FromArgMatches>() -> Group {
    let matches = Group::augment_args(Command::new("")).get_matches_from([""]);
    Group::from_arg_matches(&matches).expect("no flag of a group is required")
}
