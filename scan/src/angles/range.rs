//! Evenly spaced angles.

use std::path::Path;
use std::str::FromStr;

use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
enum RangeEnd {
    LeftOut,
    Included,
    /// Whichever of the two this step implies.
    ByStep(f64),
}

/// Degrees written `START:STOP`, which stops one step short, `START:STOP:inclusive` or `START:STOP:STEP`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct AngleRange {
    start: f64,
    stop: f64,
    end: RangeEnd,
}

impl FromStr for AngleRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORMS: &str = "give START:STOP, START:STOP:inclusive or START:STOP:STEP";
        let number = |word: &str| word.parse().ok().filter(|number: &f64| number.is_finite()).ok_or(FORMS);
        let (start, stop, end) = match text.split(':').map(str::trim).collect::<Vec<_>>()[..] {
            [start, stop] => (start, stop, RangeEnd::LeftOut),
            [start, stop, "inclusive"] => (start, stop, RangeEnd::Included),
            [start, stop, step] => (start, stop, RangeEnd::ByStep(number(step)?)),
            _ => return Err(FORMS),
        };
        Ok(Self { start: number(start)?, stop: number(stop)?, end })
    }
}

impl AngleRange {
    /// The degrees of some views, by their rising places among all that were taken. A step may rule that count out.
    pub(crate) fn at_places(&self, scan: &Path, places: &[usize]) -> Option<Vec<f64>> {
        let all = self.listed(scan, places.last()? + 1).ok()?;
        Some(places.iter().map(|&place| all[place]).collect())
    }

    pub(super) fn listed(&self, scan: &Path, views: usize) -> Result<Vec<f64>> {
        let span = self.stop - self.start;
        let open = views as f64;
        let closed = (views - 1).max(1) as f64;
        let steps = match self.end {
            RangeEnd::LeftOut => open,
            RangeEnd::Included => closed,
            RangeEnd::ByStep(step) => {
                let stated = span / step;
                let problem = format!("has {views} views, but --angles has {stated:.1} steps of {step}");
                let fitting = [open, closed].into_iter().find(|steps| (stated - steps).abs() < 0.25);
                // A step that does not divide the span is taken until it has passed the end.
                let overshooting = (stated.ceil() == open).then_some(stated);
                fitting.or(overshooting).ok_or_else(|| Error::input(scan, problem))?
            }
        };
        Ok((0..views).map(|view| self.start + span * view as f64 / steps).collect())
    }
}
