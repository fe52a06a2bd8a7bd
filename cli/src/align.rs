//! `lamino align`.

use lamino_scan::{Alignment, LineIntegrals, Selection, Tilt, align};
use serde_json::json;

use crate::arguments::Align;
use crate::cluster::Seat;
use crate::failure::{Result, answer};
use crate::progress::warn;
use crate::source::undecided;

pub(crate) fn run(arguments: &Align) -> Result<()> {
    arguments.machine.start_threads(Seat::ALONE)?;
    let (scan, preparation) = arguments.scan.open()?;
    let bytes = 2.0 * Selection::new(&scan, &preparation)?.bytes();
    arguments.machine.room(Seat::ALONE).admit("aligning this scan", bytes, "use fewer rows or columns")?;
    let mut scan = LineIntegrals::new(scan, &preparation)?;
    scan.notes().iter().for_each(warn);
    let guess = arguments.lamino_angle.and_then(|guess| guess.0);
    let found = align(&mut scan, guess.map_or(Tilt::Unknown, Tilt::Guess))?;

    let decided = |name, value: f64, confidence: f64| {
        (confidence < Alignment::DECIDED)
            .then(|| undecided(name, confidence))
            .inspect(|message| warn(message))
            .is_none()
            .then_some(value)
    };
    let (axis, tilt) = (
        decided("axis", found.axis, found.axis_confidence),
        decided("tilt", found.tilt, found.tilt_confidence),
    );
    if arguments.json {
        return answer(json!({
            "rotation_axis": axis, "rotation_axis_confidence": found.axis_confidence, "rotation_axis_decided": axis.is_some(),
            "lamino_angle": tilt.or(guess), "lamino_angle_confidence": found.tilt_confidence, "lamino_angle_decided": tilt.is_some(),
        }));
    }
    for (flag, value, confidence) in
        [("--rotation-axis", axis, found.axis_confidence), ("--lamino-angle ", tilt, found.tilt_confidence)]
    {
        answer(format_args!(
            "{flag} {:<9} confidence {confidence:.2}",
            value.map_or("undecided".into(), |value| format!("{value:.2}"))
        ))?;
    }
    Ok(())
}
