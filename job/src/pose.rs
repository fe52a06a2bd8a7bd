//! Settles where a scan's rotation axis is and how it is tilted, and what follows from that.

use lamino_compute_worker::Alone;
use lamino_compute_worker::archive::Kind;
use lamino_estimate::{Tilt, Unknowns, with_found};
use lamino_findings::{Blur, Pose, Shifts};
use lamino_fourier::{Geometry, GeometryError, Shape};
use lamino_scan::{LineIntegrals, Selection};
use ndarray::Axis;

use crate::error::{Error, Result};
use crate::job::Job;
use crate::settings::{FileType, Method, Number, Settings};

impl Settings {
    /// What was given. Until a search has found them, the tilt is 0 and the axis is among the columns in use.
    pub(crate) fn provisional_pose(&self, selection: &Selection) -> Pose {
        let rotation_axis = match self.rotation_axis {
            // TomocuPy writes -1 for the middle.
            None | Some(Number::Given(-1.0)) => selection.middle(),
            Some(Number::Auto) => selection.pixels().raw_column((selection.dim()[2] / 2) as f64),
            Some(Number::Given(axis)) => axis,
        };
        Pose {
            lamino_angle: self.lamino_angle.given().unwrap_or(0.0),
            lamino_angle_confidence: None,
            rotation_axis,
            rotation_axis_confidence: None,
            roll: self.preparing.rotate_proj_angle.given().unwrap_or(0.0),
        }
    }

    pub(crate) fn needs_search(&self) -> bool {
        self.lamino_angle == Number::Auto
            || self.rotation_axis == Some(Number::Auto)
            || self.preparing.registers()
    }
}

/// The geometry of the prepared views, with the default volume unless a shape is given.
pub(crate) fn geometry_of(pose: Pose, selection: &Selection, shape: Option<Shape>) -> Result<Geometry> {
    let [_, rows, columns] = selection.dim();
    let shape = shape.unwrap_or_else(|| Shape::seen_by(rows, columns, pose.lamino_angle));
    let axis = selection.pixels().prepared_column(pose.rotation_axis);
    match Geometry::new(shape, rows, columns, selection.angles(), pose.lamino_angle, axis) {
        Err(GeometryError::Axis(..)) => Err(Error::Input(format!(
            "--rotation-axis: {} is off the detector, whose columns in use run from {} to {}",
            pose.rotation_axis,
            selection.pixels().columns().start,
            selection.pixels().columns().end - 1
        ))),
        geometry => Ok(geometry?),
    }
}

impl Job {
    /// Finds whatever is `auto`, and has the scan's stripes, roll and motion corrected.
    pub(crate) fn settle_pose(&mut self, scan: &mut LineIntegrals) -> Result<Pose> {
        let settings = &self.settings;
        let mut pose = settings.provisional_pose(scan.selection());
        self.on_every_rank(|| geometry_of(pose, scan.selection(), settings.solving.shape))?;
        let unknowns = Unknowns {
            tilt: settings.lamino_angle.given().map_or(Tilt::Unknown, Tilt::Known),
            axis: (settings.rotation_axis != Some(Number::Auto)).then_some(pose.rotation_axis),
            roll: settings.preparing.rotate_proj_angle == Number::Auto,
            motion: settings.preparing.finds_motion(),
        };
        // Stripes stay put and so hide motion, but they are told from the sample by the axis and the roll.
        let stripes_come_first = unknowns.motion && unknowns.axis.is_some() && !unknowns.roll;
        if stripes_come_first {
            self.remove_stripes(scan, pose.rotation_axis)?;
        }
        if settings.preparing.registers() {
            pose = self.register(scan, pose, unknowns)?;
        } else if settings.needs_search() {
            pose = self.decide_once(Kind::Alignment, scan, &(pose, unknowns), |scan| {
                Ok(with_found(pose, unknowns, lamino_estimate::align(scan, unknowns.tilt)?)?)
            })?;
        }
        let recorded = self.record_pose(pose);
        let pose = self.on_every_rank(|| recorded)?;
        if !stripes_come_first {
            self.remove_stripes(scan, pose.rotation_axis)?;
        }
        Ok(pose)
    }

    /// It must come after the roll is in use, and only once.
    fn remove_stripes(&self, scan: &mut LineIntegrals, axis: f64) -> Result<()> {
        let Some(method) = self.settings.preparing.stripes() else { return Ok(()) };
        let archive = self.archive_of(scan);
        let find = || Ok(lamino_estimate::find_stripes(scan, method, axis)?.insert_axis(Axis(0)));
        let offsets = self.on_every_rank(|| archive.array(Kind::Stripes, &(method, axis), &Alone, find))?;
        Ok(scan.use_stripes(offsets.remove_axis(Axis(0)))?)
    }

    fn register(&mut self, scan: &mut LineIntegrals, mut pose: Pose, unknowns: Unknowns) -> Result<Pose> {
        let found = self.decide_once(Kind::Motion, scan, &unknowns, |scan| {
            Ok(lamino_estimate::register(scan, unknowns)?)
        })?;
        pose.roll += found.roll;
        found.apply(scan)?;
        if let Some(shifts) = &found.shifts {
            self.record_motion(&shifts.0, scan.selection());
        }
        if unknowns.axis.is_some() && unknowns.tilt != Tilt::Unknown {
            return Ok(pose);
        }
        self.decide_once(Kind::Alignment, scan, &(pose, unknowns, &found), |scan| {
            Ok(with_found(pose, unknowns, lamino_estimate::confirmed(scan, &found, unknowns.tilt)?)?)
        })
    }

    pub(crate) fn record_motion(&mut self, shifts: &[[f64; 2]], selection: &Selection) {
        let squares: f64 = shifts.as_flattened().iter().map(|shift| shift * shift).sum();
        let size = (squares / (2 * selection.dim()[0]) as f64).sqrt();
        self.note(format!("the views have moved by {size:.2} px rms, and are put back"));
        self.findings.shifts = Some(Shifts(shifts.to_vec()));
    }

    /// The last corrections, which no search for the geometry needs. The views are then ready for this method.
    pub(crate) fn finish_views(&self, scan: &mut LineIntegrals, pose: Pose, method: Method) -> Result<()> {
        self.widen(scan, pose)?;
        let Some(blur) = self.blur_to_undo(scan, method) else { return Ok(()) };
        self.note(format!(
            "the detector's blur of {} px is undone, which raises the finest detail {:.1} times",
            blur.width,
            blur.sharpening(0.5)
        ));
        Ok(scan.use_sharpening(blur)?)
    }

    /// FBP would pass the raised noise on, so it gets only a sharpening that is asked for.
    pub(crate) fn blur_to_undo(&self, scan: &LineIntegrals, method: Method) -> Option<Blur> {
        match self.settings.preparing.detector_blur {
            Number::Auto => scan.blur().filter(|_| method == Method::Tv),
            Number::Given(0.0) => None,
            Number::Given(width) => {
                let perfect = Blur { width, white_noise: Blur::LEAST_WHITE_NOISE, noise: 0.0 };
                Some(Blur { width, ..scan.blur().unwrap_or(perfect) })
            }
        }
    }

    /// Fills in the other side of a half acquisition.
    fn widen(&self, scan: &mut LineIntegrals, pose: Pose) -> Result<()> {
        if self.settings.preparing.file_type == FileType::Standard {
            return Ok(());
        }
        let Pose { lamino_angle: tilt, rotation_axis: axis, .. } = pose;
        let archive = self.archive_of(scan);
        let find = || Ok(lamino_estimate::find_widening(scan, tilt, axis)?);
        let projections =
            self.on_every_rank(|| archive.array(Kind::Widening, &(tilt, axis), &Alone, find))?;
        if let Some(wide_views) = lamino_estimate::wide_views(scan.selection(), axis, projections) {
            scan.use_widening(wide_views)?;
        }
        Ok(())
    }
}
