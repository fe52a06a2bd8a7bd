//! Decides what to believe of the searches.

use lamino_findings::{Alignment, Pose};
use lamino_scan::LineIntegrals;

use super::motion::{Registration, Unknowns, can_register, register};
use super::search::{Tilt, align};
use crate::error::{Error, Result};

#[derive(Clone, Debug)]
pub struct WholePose {
    pub alignment: Alignment,
    /// The degrees for `--rotate-proj-angle`, if the data can decide them.
    pub roll: Option<f64>,
    /// With `--motion auto`, how far each view's picture has moved, in raw rows and columns.
    pub shifts: Option<Vec<[f64; 2]>>,
}

/// Below this roll in degrees, the search that ignores it is as good.
const LEVEL: f64 = 0.3;

/// Searches for the axis, the tilt and the roll, and for the motion if asked. It may leave the scan corrected for them.
pub fn find_whole_pose(scan: &mut LineIntegrals, prior: Tilt, motion: bool) -> Result<WholePose> {
    let plain = align(scan, prior)?;
    if !motion && !can_register(scan.selection()) {
        return Ok(WholePose { alignment: plain, roll: None, shifts: None });
    }
    let found = register(scan, Unknowns { tilt: prior, axis: None, roll: true, motion })?;
    let is_decided =
        |found: Alignment| found.axis_confidence.min(found.tilt_confidence) >= Alignment::DECIDED;
    let roll = scan.preparation().roll + found.roll;
    if !motion && found.roll.abs() < LEVEL {
        return Ok(WholePose { alignment: plain, roll: is_decided(plain).then_some(roll), shifts: None });
    }
    found.apply(scan)?;
    let corrected = confirmed(scan, &found, prior)?;
    Ok(WholePose {
        alignment: if motion || is_decided(corrected) { corrected } else { plain },
        roll: is_decided(corrected).then_some(roll),
        shifts: found.shifts.map(|shifts| shifts.0),
    })
}

/// The registration's axis and tilt, with the confidences of a search in the corrected views.
/// Where that search finds something else, there is no confidence.
pub fn confirmed(scan: &mut LineIntegrals, found: &Registration, prior: Tilt) -> Result<Alignment> {
    const SAME_TILT: f64 = 3.0;
    let mut alignment = align(scan, prior)?;
    let same_axis = (0.02 * scan.selection().pixels().columns().len() as f64).max(1.5);
    if (alignment.tilt - found.tilt).abs() > SAME_TILT {
        alignment.tilt_confidence = 0.0;
    }
    if (alignment.axis - found.axis).abs() > same_axis {
        alignment.axis_confidence = 0.0;
    }
    Ok(Alignment { tilt: found.tilt, axis: found.axis, ..alignment })
}

/// Takes whichever of the tilt and the axis is unknown, unless the data cannot decide it.
pub fn with_found(mut pose: Pose, unknowns: Unknowns, found: Alignment) -> Result<Pose> {
    if unknowns.tilt == Tilt::Unknown {
        let remedy = "give --lamino-angle, which lamino try --sweep tilt can help to find";
        check_decided("tilt", found.tilt_confidence, remedy)?;
        pose.lamino_angle = found.tilt;
        pose.lamino_angle_confidence = Some(found.tilt_confidence);
    }
    if unknowns.axis.is_none() {
        let remedy = "give --rotation-axis, which lamino try can help to find";
        check_decided("axis", found.axis_confidence, remedy)?;
        pose.rotation_axis = found.axis;
        pose.rotation_axis_confidence = Some(found.axis_confidence);
    }
    Ok(pose)
}

fn check_decided(name: &str, confidence: f64, remedy: &str) -> Result<()> {
    undecided(name, confidence)
        .map_or(Ok(()), |problem| Err(Error::Undecided(format!("{problem}; {remedy}"))))
}

/// Says so if the confidence in the axis or the tilt is too low.
pub fn undecided(name: &str, confidence: f64) -> Option<String> {
    let least = Alignment::DECIDED;
    (confidence < least)
        .then(|| format!("the data cannot decide the {name} (confidence {confidence:.2}, below {least})"))
}
