//! `lamino align`.

use lamino_job::{FoundPose, Result};
use serde_json::json;

use crate::arguments::Align;
use crate::process::start_lone_job;
use crate::terminal::answer;

pub(super) fn run(arguments: &Align) -> Result<()> {
    let settings = arguments.settings();
    let guess = settings.lamino_angle.given();
    let job = start_lone_job(settings)?;
    let FoundPose { alignment: found, roll, shifts, findings, .. } =
        job.find_pose(&*arguments.scan.input, arguments.output.as_deref(), arguments.overwrite)?;
    let axis = found.decided_axis();
    let tilt = found.decided_tilt();
    if arguments.json {
        return answer(json!({
            "rotation_axis": axis,
            "rotation_axis_confidence": found.axis_confidence,
            "rotation_axis_decided": axis.is_some(),
            "lamino_angle": tilt.or(guess),
            "lamino_angle_confidence": found.tilt_confidence,
            "lamino_angle_decided": tilt.is_some(),
            "roll": roll,
            "shifts": shifts,
            "findings": findings,
        }));
    }
    show("--rotation-axis", axis, found.axis_confidence)?;
    show("--lamino-angle", tilt, found.tilt_confidence)?;
    if let Some(roll) = roll {
        answer(format_args!("--rotate-proj-angle {roll:.2}"))?;
    }
    match tilt.filter(|tilt| tilt.abs() > 1.0) {
        Some(_) => answer(
            "If the stage turns the other way, the tilt is the opposite and the volume a mirror image.",
        ),
        None => Ok(()),
    }
}

fn show(flag: &str, value: Option<f64>, confidence: f64) -> Result<()> {
    let value = value.map_or("undecided".into(), |value| format!("{value:.2}"));
    answer(format_args!("{flag:<15} {value:<9} confidence {confidence:.2}"))
}
