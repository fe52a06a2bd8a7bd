//! Where a scan's rotation axis is, and how it is tilted.

use std::path::Path;

use lamino_compute_worker::Alone;
use lamino_compute_worker::archive::Kind;
use lamino_fourier::{Geometry, GeometryError, Shape};
use lamino_scan::{Alignment, LineIntegrals, Registration, Selection, Tilt, Unknowns};
use ndarray::Axis;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::input::Input;
use crate::job::Job;
use crate::settings::{FileType, Number, Settings};

/// The tilt, the axis and the roll. A confidence runs from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pose {
    /// In degrees.
    pub lamino_angle: f64,
    /// For a tilt that was found.
    pub lamino_angle_confidence: Option<f64>,
    /// A column of the raw detector.
    pub rotation_axis: f64,
    /// For an axis that was found.
    pub rotation_axis_confidence: Option<f64>,
    /// The degrees by which each view is turned counterclockwise.
    pub roll: f64,
}

impl Pose {
    /// What was given. Until a search has found them, the tilt is 0 and the axis is among the columns in use.
    pub(crate) fn provisional(settings: &Settings, selection: &Selection) -> Self {
        let rotation_axis = match settings.rotation_axis {
            // TomocuPy writes -1 for the middle.
            None | Some(Number::Given(-1.0)) => selection.middle(),
            Some(Number::Auto) => selection.raw_column((selection.dim()[2] / 2) as f64),
            Some(Number::Given(axis)) => axis,
        };
        Self {
            lamino_angle: settings.lamino_angle.given().unwrap_or(0.0),
            lamino_angle_confidence: None,
            rotation_axis,
            rotation_axis_confidence: None,
            roll: settings.preparing.rotate_proj_angle.given().unwrap_or(0.0),
        }
    }

    pub(crate) fn needs_search(settings: &Settings) -> bool {
        settings.lamino_angle == Number::Auto
            || settings.rotation_axis == Some(Number::Auto)
            || settings.preparing.registers()
    }

    /// Searches for the tilt or the axis, if it is `auto`.
    fn search(self, settings: &Settings, scan: &mut LineIntegrals) -> Result<Self> {
        let prior = settings.lamino_angle.given().map_or(Tilt::Unknown, Tilt::Known);
        self.with_found(settings, lamino_scan::align(scan, prior)?)
    }

    /// Takes whichever of the tilt and the axis is `auto`, unless the data cannot decide it.
    fn with_found(mut self, settings: &Settings, found: Alignment) -> Result<Self> {
        if settings.lamino_angle == Number::Auto {
            let remedy = "give --lamino-angle, which lamino try --sweep tilt can help to find";
            check_decided("tilt", found.tilt_confidence, remedy)?;
            self.lamino_angle = found.tilt;
            self.lamino_angle_confidence = Some(found.tilt_confidence);
        }
        if settings.rotation_axis == Some(Number::Auto) {
            let remedy = "give --rotation-axis, which lamino try can help to find";
            check_decided("axis", found.axis_confidence, remedy)?;
            self.rotation_axis = found.axis;
            self.rotation_axis_confidence = Some(found.axis_confidence);
        }
        Ok(self)
    }

    /// The geometry of the prepared views, with the default volume unless a shape is given.
    pub(crate) fn geometry(&self, selection: &Selection, shape: Option<Shape>) -> Result<Geometry> {
        let [_, rows, columns] = selection.dim();
        let shape = shape.unwrap_or_else(|| Shape::seen_by(rows, columns, self.lamino_angle));
        let axis = selection.prepared_column(self.rotation_axis);
        match Geometry::new(shape, rows, columns, selection.angles(), self.lamino_angle, axis) {
            Err(GeometryError::Axis(..)) => Err(Error::Input(format!(
                "--rotation-axis: {} is off the detector, whose columns in use run from {} to {}",
                self.rotation_axis,
                selection.columns().start,
                selection.columns().end - 1
            ))),
            geometry => Ok(geometry?),
        }
    }
}

/// What a search of the whole geometry gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FoundPose {
    /// The axis and the tilt.
    pub alignment: Alignment,
    /// The degrees for `--rotate-proj-angle`, if the data can decide them.
    pub roll: Option<f64>,
    /// With `--motion auto`, how far each view's picture has moved, in raw rows and columns.
    pub shifts: Option<Vec<[f64; 2]>>,
}

/// Below this roll in degrees, the search that ignores it is as good.
const LEVEL: f64 = 0.3;

impl Job {
    /// Finds whatever is `auto`, and has the scan's stripes, roll and motion corrected.
    pub(crate) fn settle_pose(&mut self, scan: &mut LineIntegrals) -> Result<Pose> {
        let mut pose = Pose::provisional(&self.settings, scan.selection());
        self.on_every_rank(|| pose.geometry(scan.selection(), self.settings.solving.shape))?;
        if self.settings.preparing.registers() {
            pose = self.register(scan, pose)?;
        } else if Pose::needs_search(&self.settings) {
            let inputs = (pose, self.settings.lamino_angle, self.settings.rotation_axis);
            pose =
                self.decide_once(Kind::Alignment, scan, &inputs, |scan| pose.search(&self.settings, scan))?;
        }
        self.remove_stripes(scan, pose.rotation_axis)?;
        Ok(pose)
    }

    fn remove_stripes(&self, scan: &mut LineIntegrals, axis: f64) -> Result<()> {
        let Some(method) = scan.stripes_to_find() else { return Ok(()) };
        let archive = self.archive_of(scan);
        let find = || Ok(scan.find_stripes(axis)?.insert_axis(Axis(0)));
        let offsets = self.on_every_rank(|| archive.array(Kind::Stripes, &(method, axis), &Alone, find))?;
        scan.use_stripes(&offsets.remove_axis(Axis(0)));
        Ok(())
    }

    fn register(&mut self, scan: &mut LineIntegrals, mut pose: Pose) -> Result<Pose> {
        let settings = &self.settings;
        let unknowns = Unknowns {
            tilt: settings.lamino_angle.given().map_or(Tilt::Unknown, Tilt::Known),
            axis: (settings.rotation_axis != Some(Number::Auto)).then_some(pose.rotation_axis),
            roll: settings.preparing.rotate_proj_angle == Number::Auto,
            motion: settings.preparing.finds_motion(),
        };
        // Stripes stay put and so hide motion, but they are told from the sample by the axis.
        if unknowns.axis.is_some() && !unknowns.roll {
            self.remove_stripes(scan, pose.rotation_axis)?;
        }
        let found = self.decide_once(Kind::Motion, scan, &unknowns, |scan| {
            lamino_scan::register(scan, unknowns)?.ok_or_else(too_small)
        })?;
        pose.roll += found.roll;
        self.use_registration(scan, &found);
        if unknowns.axis.is_some() && unknowns.tilt != Tilt::Unknown {
            return Ok(pose);
        }
        self.decide_once(Kind::Alignment, scan, &(pose, unknowns, &found), |scan| {
            pose.with_found(&self.settings, confirmed(scan, &found, unknowns.tilt)?)
        })
    }

    fn use_registration(&mut self, scan: &mut LineIntegrals, found: &Registration) {
        scan.set_roll(self.settings.preparing.rotate_proj_angle.given().unwrap_or(0.0) + found.roll);
        let Some(shifts) = &found.shifts else { return };
        let mut of_scan = vec![[0.0; 2]; scan.selection().views_in_scan()];
        for (&view, &shift) in scan.selection().view_numbers().iter().zip(shifts) {
            of_scan[view] = shift;
        }
        let squares: f64 = shifts.as_flattened().iter().map(|shift| shift * shift).sum();
        let size = (squares / (2 * shifts.len()) as f64).sqrt();
        self.note(format!("the views have moved by {size:.2} px rms, and are put back"));
        self.diagnosis.shifts = Some(of_scan);
        scan.set_shifts(Some(shifts.clone()));
    }

    /// Fills in the other side of a half acquisition.
    pub(crate) fn widen(&self, scan: &mut LineIntegrals, pose: Pose) -> Result<()> {
        if self.settings.preparing.file_type == FileType::Standard {
            return Ok(());
        }
        let Pose { lamino_angle: tilt, rotation_axis: axis, .. } = pose;
        let archive = self.archive_of(scan);
        let find = || Ok(scan.find_widening(tilt, axis)?);
        let projections =
            self.on_every_rank(|| archive.array(Kind::Widening, &(tilt, axis), &Alone, find))?;
        scan.use_widening(axis, projections);
        Ok(())
    }

    /// Searches for the axis and the tilt, and warns of whichever the data cannot decide.
    /// A tilt in the settings is only a guess here.
    pub fn find_alignment(self, input: impl Into<Input>) -> Result<Alignment> {
        Ok(self.find_pose(input, None, false)?.alignment)
    }

    /// The same with the roll, and with the motion if that is `auto`. The shifts can be written for `--motion`.
    pub fn find_pose(
        mut self,
        input: impl Into<Input>,
        shifts_file: Option<&Path>,
        overwrite: bool,
    ) -> Result<FoundPose> {
        let motion = self.settings.preparing.finds_motion();
        if shifts_file.is_some() && !motion {
            return Err(Error::Input("only --motion auto finds shifts to write".into()));
        }
        let (scan, selection) = self.open_scan(input.into())?;
        let mut claims = self.claims(overwrite);
        let target = shifts_file.map(|path| claims.file(path)).transpose()?;
        self.warn_if_exposed(&claims);
        self.admit_reading(
            "aligning this scan",
            &selection,
            lamino_scan::aligning_bytes(&selection, true, motion),
        )?;
        let mut scan = self.prepare_scan(scan)?;
        let (alignment, roll) = self.find_alignment_and_roll(&mut scan)?;
        for (name, confidence) in [("axis", alignment.axis_confidence), ("tilt", alignment.tilt_confidence)] {
            if confidence < Alignment::DECIDED {
                self.warn(undecided(name, confidence));
            }
        }
        self.warn_if_inputs_changed();
        if let (Some(target), Some(shifts)) = (target, &self.diagnosis.shifts) {
            target.write_bytes(lamino_scan::shifts_as_text(shifts).as_bytes())?;
        }
        Ok(FoundPose { alignment, roll, shifts: self.diagnosis.shifts })
    }

    fn find_alignment_and_roll(&mut self, scan: &mut LineIntegrals) -> Result<(Alignment, Option<f64>)> {
        let prior = self.settings.lamino_angle.given().map_or(Tilt::Unknown, Tilt::Guess);
        let motion = self.settings.preparing.finds_motion();
        let given_roll = self.settings.preparing.rotate_proj_angle.given().unwrap_or(0.0);
        let plain = lamino_scan::align(scan, prior)?;
        let unknowns = Unknowns { tilt: prior, axis: None, roll: true, motion };
        let Some(found) = lamino_scan::register(scan, unknowns)? else {
            return if motion { Err(too_small()) } else { Ok((plain, None)) };
        };
        let is_decided =
            |found: &Alignment| found.axis_confidence.min(found.tilt_confidence) >= Alignment::DECIDED;
        let roll = given_roll + found.roll;
        if !motion && found.roll.abs() < LEVEL {
            return Ok((plain, is_decided(&plain).then_some(roll)));
        }
        self.use_registration(scan, &found);
        let corrected = confirmed(scan, &found, prior)?;
        Ok(match is_decided(&corrected) {
            true => (corrected, Some(roll)),
            false => (if motion { corrected } else { plain }, None),
        })
    }
}

/// The registration's axis and tilt, with the confidences of a search in the corrected views.
/// Where that search finds something else, there is no confidence.
fn confirmed(scan: &mut LineIntegrals, found: &Registration, prior: Tilt) -> Result<Alignment> {
    const SAME_TILT: f64 = 3.0;
    let mut alignment = lamino_scan::align(scan, prior)?;
    let same_axis = (0.02 * scan.selection().columns().len() as f64).max(1.5);
    if (alignment.tilt - found.tilt).abs() > SAME_TILT {
        alignment.tilt_confidence = 0.0;
    }
    if (alignment.axis - found.axis).abs() > same_axis {
        alignment.axis_confidence = 0.0;
    }
    alignment.tilt = found.tilt;
    alignment.axis = found.axis;
    Ok(alignment)
}

fn too_small() -> Error {
    Error::Input(
        "finding motion or roll needs 16 views, 16 columns and 8 rows, and more rows on a wide detector; \
         give --motion none and a number for --rotate-proj-angle"
            .into(),
    )
}

fn check_decided(name: &str, confidence: f64, remedy: &str) -> Result<()> {
    if confidence >= Alignment::DECIDED {
        return Ok(());
    }
    Err(Error::Input(format!("{}; {remedy}", undecided(name, confidence))))
}

fn undecided(name: &str, confidence: f64) -> String {
    format!("the data cannot decide the {name} (confidence {confidence:.2}, below {})", Alignment::DECIDED)
}
