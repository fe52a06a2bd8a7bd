//! A run's check of itself, and what it tells the user to try.

use std::time::Instant;

use lamino_compute_worker::archive::Kind;
use lamino_estimate::Searched;
use lamino_findings::{Alignment, Check, Doubt, Origin, Origins, Pose};
use lamino_scan::{LineIntegrals, Selection};
use lamino_solver::Plan;
use ndarray::{Array2, s};

use crate::error::Result;
use crate::job::Job;
use crate::settings::{FileType, Number};

/// The most pixels along a side of the view and the flat in the report.
const PICTURE_SIDE: usize = 256;

/// A volume whose fit is this many times that of the miniature lacks something. Less is enough if the user has cut it.
const FAR_WORSE: f64 = 5.0;
const FAR_WORSE_IF_CUT: f64 = 2.5;

impl Job {
    /// Warns if another geometry fits the views clearly better. It changes nothing.
    pub(crate) fn check_pose(&mut self, scan: &mut LineIntegrals, pose: Pose) -> Result<()> {
        let started = Instant::now();
        let Pose { lamino_angle: tilt, rotation_axis: axis, .. } = pose;
        let origins = self.findings.origins;
        let found_earlier = pose.lamino_angle_confidence.zip(pose.rotation_axis_confidence);
        let found_earlier = found_earlier.map(|(tilt_confidence, axis_confidence)| Alignment {
            axis,
            axis_confidence,
            tilt,
            tilt_confidence,
        });
        let searched = Searched {
            preferred: self.preferred.or(found_earlier),
            is_whole: [origins.roll, origins.motion]
                .iter()
                .all(|origin| matches!(origin, Origin::Found | Origin::Read)),
        };
        let (check, left_out): (Check, _) = match self.findings.check.take() {
            Some(known) => (known, None),
            None => self.decide_once(Kind::Check, scan, &(tilt, axis, searched), |scan| {
                Ok(lamino_estimate::check(scan, (tilt, axis), searched)?)
            })?,
        };
        self.checking_time = started.elapsed();
        if check.is_skipped {
            self.warn("the scan has too few views, rows or columns to check its geometry against them");
        }
        for doubt in &check.doubts {
            self.warn(advice(*doubt, pose, origins, scan.selection(), self.settings.degrees_turned()));
        }
        if !check.poor_views.is_empty() {
            let views = check.poor_views.iter().map(usize::to_string).collect::<Vec<_>>().join(",");
            self.warn(format!(
                "view(s) {views} fit the volume far worse than the rest; try --exclude-views {views}"
            ));
        }
        if self.settings.preparing.file_type == FileType::Standard
            && lamino_estimate::seems_half_acquisition(scan.selection(), pose)
        {
            self.warn(
                "the axis is near an edge of the detector. If this is a half acquisition, \
                 --file-type double_fov gives the whole width at full contrast",
            );
        }
        if let Some(fit) = check.fit {
            self.note(format!("the fit to left-out views is {fit}, where about 1 is sound"));
        }
        self.findings.check = Some(check);
        self.diagnosis.left_out = left_out;
        self.diagnosis.flat = scan.open_beam(PICTURE_SIDE);
        let small = |image: Array2<f32>| {
            let step = image.nrows().max(image.ncols()).div_ceil(PICTURE_SIDE) as isize;
            image.slice(s![..;step, ..;step]).to_owned()
        };
        let read = || Ok(scan.map_with_gaps(&[0], |view, gaps| (small(view), gaps.map(small)))?.remove(0));
        if let Some((view, mask)) = self.on_rank_zero(read)? {
            self.diagnosis.view = Some((scan.selection().view_numbers()[0], view));
            self.diagnosis.mask = mask;
        }
        Ok(())
    }

    /// Takes note of the fit of the volume that is written, and warns if it is far worse than it could be.
    pub(crate) fn check_volume(&mut self, fit: Option<f64>, plan: &Plan) {
        self.diagnosis.fit_of_volume = fit;
        let solving = &self.settings.solving;
        // Strong smoothing explains a poor fit, and so does a geometry that has been warned of.
        let is_smoothed_by_hand = solving.alpha != Number::Auto || solving.smoothing > 1.0;
        let of_miniature =
            self.findings.check.as_ref().filter(|check| check.doubts.is_empty()).and_then(|check| check.fit);
        let (Some(fit), Some(of_miniature)) = (fit, of_miniature) else { return };
        let (far_worse, cause) = match plan.sample.slab.as_ref().is_some_and(|slab| slab.bounds.is_some()) {
            true => (FAR_WORSE_IF_CUT, "part of the sample may lie outside --slab or --bounds"),
            false => (
                FAR_WORSE,
                "its surfaces may be wrong, so look at the side views in the report, and try --slab none",
            ),
        };
        if !is_smoothed_by_hand && fit > far_worse * of_miniature.max(1.0) {
            self.warn(format!(
                "the volume fits the views at {fit}, where {of_miniature} is within reach; {cause}"
            ));
        }
    }
}

const MIRRORED: &str = "The opposite tilt with the opposite sense of rotation fits as well, \
                        so if the stage turns the other way, the volume is mirrored";

pub(crate) const SIDEWAYS: &str = "the camera seems to lie sideways, with the axis along its rows; \
    give --rotate-proj-angle 90, or -90 if the volume is then upside down";

/// The frames have been `turned` by so many degrees as they were read.
fn advice(doubt: Doubt, pose: Pose, origins: Origins, selection: &Selection, turned: f64) -> String {
    match doubt {
        Doubt::Axis(axis) => format!(
            "the views fit an axis of {axis} clearly better than {}; try --rotation-axis {axis}",
            pose.rotation_axis
        ),
        Doubt::Tilt(tilt) => {
            let advice = format!(
                "the views fit a tilt of {tilt}° clearly better than {}°; try --lamino-angle {tilt}, or --auto",
                pose.lamino_angle
            );
            if tilt * pose.lamino_angle < 0.0 { format!("{advice}. {MIRRORED}") } else { advice }
        }
        Doubt::Roll(more) => {
            let roll = turned + pose.roll + more;
            format!(
                "the views fit a roll of {roll:.1}° clearly better; try --rotate-proj-angle {roll:.1}, or auto"
            )
        }
        Doubt::Motion(size) => {
            let remedy = match origins.motion {
                Origin::Given => "try --motion auto",
                _ => "--motion auto has not caught all of it, so check the tilt and the angles",
            };
            format!("the views seem to have moved by {size} px rms, which blurs the volume; {remedy}")
        }
        Doubt::Angles(scale) if scale > 50.0 => {
            "the views fit clearly better if the angles are radians; try --angle-unit radians".into()
        }
        Doubt::Angles(scale) if scale < 0.02 => {
            "the views fit clearly better if the angles are degrees; try --angle-unit degrees".into()
        }
        Doubt::Angles(scale) => {
            let angles = selection.angles();
            let numbers = selection.view_numbers();
            let last = angles.len() - 1;
            let step = (angles[last] - angles[0]) / (numbers[last] - numbers[0]) as f64;
            let start = angles[0] - step * numbers[0] as f64;
            let arc = step * selection.views_in_scan() as f64;
            format!(
                "the views fit an arc of {:.0}° clearly better than {:.0}°; \
                 check the angles, or try --angles {start:.0}:{:.0}",
                (scale * arc).abs(),
                arc.abs(),
                start + scale * arc
            )
        }
        Doubt::Lost { before, degrees } => format!(
            "frames seem to have been lost before view {before}: from there on, the views fit angles that are about \
             {degrees}° further on. Give the true ones with --angles FILE"
        ),
        Doubt::Cone(opening) => format!(
            "the views fit a cone beam that opens by roughly {opening}° to each side far better than a parallel one; \
             give --source-distance and --detector-distance"
        ),
        Doubt::Sideways if turned != 0.0 => {
            "the views fit far better without the quarter turn of --rotate-proj-angle".into()
        }
        Doubt::Sideways => SIDEWAYS.into(),
        Doubt::Empty => {
            "the views show only noise, so there seems to be no sample in the beam, or it has no detail"
                .into()
        }
        Doubt::Unexplained(share) => format!(
            "no volume fits these views: {:.0} % of their detail is unexplained, so the result may be ruined. \
             Check the angles, the flats and the geometry that is given",
            100.0 * share
        ),
    }
}
