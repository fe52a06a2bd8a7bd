//! The radial distortion of a lens, as Discorpy measures and writes it.

use std::path::Path;

use serde::Deserialize;

use crate::error::{Error, Result};
use crate::key_values::KeyValues;
use crate::stack::QuarterTurn;
use crate::text::read_text;

const FORM: &str = "give the file that Discorpy writes, with xcenter, ycenter, factor0, factor1 and so on";

/// Places are raw pixels.
#[derive(Clone, Debug, Deserialize, PartialEq)]
pub struct Distortion {
    xcenter: f64,
    ycenter: f64,
    /// A straight point at the radius r is seen further out by the sum of each factor times its power of r.
    #[serde(rename = "list_fact")]
    factors: Vec<f64>,
}

impl Distortion {
    /// Reads Discorpy's text or its JSON.
    pub fn read(path: &Path) -> Result<Self> {
        let text = read_text(path)?;
        let distortion = match text.trim_start().starts_with('{') {
            true => serde_json::from_str(&text)
                .map_err(|error| Error::input(path, format_args!("{error}; {FORM}")))?,
            false => Self::from_lines(&KeyValues::read(path)?)?,
        };
        match distortion.factors.first() {
            Some(factor) if (0.5..2.0).contains(factor) => Ok(distortion),
            _ => Err(Error::input(path, format_args!("its first factor must be near 1; {FORM}"))),
        }
    }

    fn from_lines(lines: &KeyValues) -> Result<Self> {
        let number = |name: &str| {
            lines
                .number(name)?
                .ok_or_else(|| Error::input(&lines.path, format_args!("has no {name}; {FORM}")))
        };
        let count = lines.names().filter(|name| name.starts_with("factor")).count().max(1);
        Ok(Self {
            xcenter: number("xcenter")?,
            ycenter: number("ycenter")?,
            factors: (0..count).map(|power| number(&format!("factor{power}"))).collect::<Result<_>>()?,
        })
    }

    /// For views that have these sides after the turn.
    pub fn turned(self, turn: QuarterTurn, [rows, columns]: [usize; 2]) -> Self {
        let [ycenter, xcenter] = match turn {
            QuarterTurn::Counterclockwise => [(rows - 1) as f64 - self.xcenter, self.ycenter],
            QuarterTurn::Clockwise => [self.xcenter, (columns - 1) as f64 - self.ycenter],
        };
        Self { xcenter, ycenter, ..self }
    }

    /// The row and the column at which the lens shows a straight point.
    pub fn seen_at(&self, [row, column]: [f64; 2]) -> [f64; 2] {
        let [down, across] = [row - self.ycenter, column - self.xcenter];
        let radius = down.hypot(across);
        let stretch = self.factors.iter().rev().fold(0.0, |sum, factor| sum * radius + factor);
        [self.ycenter + stretch * down, self.xcenter + stretch * across]
    }
}
