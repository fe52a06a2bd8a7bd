//! Reading the values of flags. Whether a value is allowed is for the job's settings to say.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use lamino_job::Shape;
use lamino_job::settings::{Choice, Number, Slab};

pub(super) fn choice<T: Choice + Send + Sync>() -> impl TypedValueParser<Value = T> {
    let words = PossibleValuesParser::new(T::ALL.iter().map(|(_, word)| *word));
    words.map(|word| T::from_word(&word).expect("only listed words are let through"))
}

pub(super) fn finite(text: &str) -> Result<f64, &'static str> {
    let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or("give a number, with a point for decimals")
}

pub(super) fn auto(text: &str) -> Result<Number, &'static str> {
    if text == "auto" {
        return Ok(Number::Auto);
    }
    finite(text).map(Number::Given).map_err(|_| "give auto, or a number with a point for decimals")
}

#[derive(Clone, Copy)]
pub(super) enum AskedShape {
    Sides(Shape),
    Slab,
}

pub(super) fn shape(text: &str) -> Result<AskedShape, &'static str> {
    let sides: Option<Vec<usize>> = text.split([',', 'x']).map(|side| side.trim().parse().ok()).collect();
    match sides.as_deref() {
        Some(&[z, y, x]) => Ok(AskedShape::Sides(Shape::new(z, y, x))),
        _ if text == "slab" => Ok(AskedShape::Slab),
        _ => Err("give slab, or three whole numbers from 1 up such as 64,512,512"),
    }
}

/// Surfaces may lie between slices. The slab has the slices whose middles are between them.
pub(super) fn slab(text: &str) -> Result<Slab, &'static str> {
    const FORM: &str = "give auto, none, or the Z of the first and the last slice such as -30:30";
    match (text, text.split_once([':', ','])) {
        ("auto", _) => Ok(Slab::Auto),
        ("none", _) => Ok(Slab::None),
        (_, Some((first, last))) => match (finite(first), finite(last)) {
            (Ok(first), Ok(last)) => Ok(Slab::Given(first.ceil() as i32, last.floor() as i32)),
            _ => Err(FORM),
        },
        _ => Err(FORM),
    }
}
