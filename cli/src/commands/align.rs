//! `lamino align`.

use std::path::Path;

use lamino_job::{Cluster, Error, FoundPose, Result};
use serde_json::json;

use super::several::{Answer, answer_for_each};
use crate::arguments::{Align, scans_named};
use crate::process::{new_job, start_lone_job};
use crate::progress::Verbosity;

pub(super) fn run(arguments: &Align) -> Result<()> {
    let settings = arguments.settings();
    let several = scans_named(&arguments.scan.input, &arguments.more_inputs, &settings.reading)?;
    if several.is_some() && arguments.output.is_some() {
        return Err(Error::Input("--output takes the shifts of one scan; align the scans one by one".into()));
    }
    let verbosity = if several.is_some() { Verbosity::Warnings } else { Verbosity::All };
    start_lone_job(settings)?;
    answer_for_each(&arguments.scan.input, several, |input| align(arguments, input, verbosity))
}

fn align(arguments: &Align, input: &Path, verbosity: Verbosity) -> Result<Answer> {
    let settings = arguments.settings();
    let guess = settings.lamino_angle.given();
    let job = new_job(settings, &Cluster::alone(), verbosity)?.protecting(arguments.scan.config.clone());
    let FoundPose { alignment: found, roll, shifts, findings, .. } =
        job.find_pose(input, arguments.output.as_deref(), arguments.overwrite)?;
    let axis = found.decided_axis();
    let tilt = found.decided_tilt();
    if arguments.json {
        return Ok(Answer::Json(json!({
            "rotation_axis": axis,
            "rotation_axis_confidence": found.axis_confidence,
            "rotation_axis_decided": axis.is_some(),
            "lamino_angle": tilt.or(guess),
            "lamino_angle_confidence": found.tilt_confidence,
            "lamino_angle_decided": tilt.is_some(),
            "roll": roll,
            "shifts": shifts,
            "findings": findings,
        })));
    }
    let mut lines = vec![
        line("--rotation-axis", axis, found.axis_confidence),
        line("--lamino-angle", tilt, found.tilt_confidence),
    ];
    lines.extend(roll.map(|roll| format!("--rotate-proj-angle {roll:.2}")));
    if verbosity == Verbosity::All && tilt.is_some_and(|tilt| tilt.abs() > 1.0) {
        lines.push(
            "If the stage turns the other way, the tilt is the opposite and the volume a mirror image."
                .into(),
        );
    }
    Ok(Answer::Text(lines.join("\n")))
}

fn line(flag: &str, value: Option<f64>, confidence: f64) -> String {
    let value = value.map_or("undecided".into(), |value| format!("{value:.2}"));
    format!("{flag:<15} {value:<9} confidence {confidence:.2}")
}
