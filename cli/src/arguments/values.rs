//! Reading the values of flags. Whether a value is allowed is for the job's settings to say.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use lamino_job::Shape;
use lamino_job::settings::{Choice, Number};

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

pub(super) fn shape(text: &str) -> Result<Shape, &'static str> {
    let sides: Option<Vec<usize>> = text.split([',', 'x']).map(|side| side.trim().parse().ok()).collect();
    match sides.as_deref() {
        Some(&[z, y, x]) => Ok(Shape::new(z, y, x)),
        _ => Err("give three whole numbers from 1 up, such as 64,512,512"),
    }
}
