//! Settles whether zingers are removed, and from what height.

use lamino_findings::Origin;
use lamino_scan::Scan;

use crate::error::Result;
use crate::job::Job;
use crate::record::shortest;
use crate::settings::{Number, Preparing, check_positive};

/// The width of the window for zingers that are found.
const WIDTH: f64 = 3.0;

impl Job {
    /// Leaves numbers for both in the settings.
    pub(crate) fn settle_zingers(&mut self, scan: &mut Scan) -> Result<()> {
        let known = self.findings.frames.as_ref().map(|frames| frames.zinger_threshold);
        let preparing = &self.settings.preparing;
        let given = preparing.dezinger_threshold;
        let threshold = match (preparing.dezinger, known) {
            (Number::Given(0.0), _) => return Ok(()),
            (Number::Given(_), _) if given.is_some() => return Ok(()),
            (Number::Given(_), Some(Some(threshold))) => Some(threshold),
            (Number::Given(_), _) => {
                let counts =
                    self.decide(|| Ok(lamino_estimate::zinger_threshold(scan, &self.select(scan)?)?))?;
                Some(shortest(counts).min(Preparing::HIGHEST_THRESHOLD))
            }
            (Number::Auto, Some(threshold)) if !self.is_open(self.findings.origins.zingers) => {
                threshold.filter(|_| self.findings.origins.zingers == Origin::Found)
            }
            (Number::Auto, _) => self.look_for_zingers(scan)?,
        };
        let preparing = &mut self.settings.preparing;
        if preparing.dezinger == Number::Auto {
            preparing.dezinger = Number::Given(if threshold.is_some() { WIDTH } else { 0.0 });
        }
        let Some(threshold) = given.or(threshold).filter(|_| threshold.is_some()) else { return Ok(()) };
        check_positive("--dezinger-threshold", threshold)?;
        preparing.dezinger_threshold = Some(threshold);
        self.note(format!("a zinger is a pixel {threshold} counts above those around it, and is replaced"));
        Ok(())
    }

    /// The threshold, if there are any. Only counts can show them.
    fn look_for_zingers(&mut self, scan: &mut Scan) -> Result<Option<f64>> {
        let has_counts = self.settings.preparing.minus_log;
        let found = self.decide(|| match has_counts {
            true => Ok(lamino_estimate::find_zingers(scan, &self.select(scan)?)?),
            false => Ok(None),
        })?;
        self.findings.origins.zingers = Origin::Found;
        if found.is_some() {
            self.outdate_frames(vec!["the zingers are removed".into()])?;
        }
        Ok(found.map(shortest))
    }
}
