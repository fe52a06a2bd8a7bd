//! Aiming the views of a cone beam or of a flat detector, which makes them those of a parallel beam.

use lamino_compute_worker::archive::Kind;
use lamino_estimate::{SourcePlace, SteadyPose, Tilt, Unknowns};
use lamino_findings::{Origin, Pose};
use lamino_scan::{Aim, LineIntegrals, QuarterTurn, Scan};

use crate::error::{Error, Result};
use crate::job::Job;
use crate::settings::{DetectorPlane, FileType, Number, Settings, StripeMethod};

/// Below this tilt in degrees, the rays graze a detector that is parallel to the plate.
const LEAST_FOR_FLAT_DETECTOR: f64 = 10.0;

impl Settings {
    /// A quarter turn loses no pixel if the frames are read turned. What is left of it is the roll.
    pub(crate) fn set_camera_upright(&mut self) {
        let Some(roll) = self.preparing.rotate_proj_angle.given() else { return };
        if let Some(turn) = QuarterTurn::within(roll) {
            self.reading.quarter_turn = Some(turn);
            self.preparing.rotate_proj_angle =
                Number::Given((roll - turn.degrees() + 180.0).rem_euclid(360.0) - 180.0);
        }
    }

    pub(crate) fn degrees_turned(&self) -> f64 {
        self.reading.quarter_turn.map_or(0.0, QuarterTurn::degrees)
    }

    /// A flat detector shows the plate's middle the same in every view, whatever the tilt, the axis and the roll are.
    /// So those cannot be found, and what stays put is no stripe.
    pub(crate) fn leave_unsought_on_flat_detector(&mut self) -> Result<()> {
        if self.reading.detector_plane != DetectorPlane::Parallel {
            return Ok(());
        }
        match self.lamino_angle.given() {
            Some(tilt) if tilt.abs() >= LEAST_FOR_FLAT_DETECTOR => self.tilt_is_guess = false,
            _ => {
                return Err(Error::Input(format!(
                    "--detector-plane parallel needs a --lamino-angle of at least {LEAST_FOR_FLAT_DETECTOR}°. \
                     Such views cannot show it, since another tilt only stretches the volume along z"
                )));
            }
        }
        let preparing = &mut self.preparing;
        if preparing.asks_for_destriping() || preparing.file_type == FileType::DoubleFov {
            return Err(Error::Input(
                "--detector-plane parallel keeps the sample still on the detector, so it goes with neither \
                 --remove-stripe-method nor --file-type double_fov"
                    .into(),
            ));
        }
        preparing.remove_stripe_method = StripeMethod::None;
        preparing.file_type = FileType::Standard;
        preparing.rotate_proj_angle = Number::Given(preparing.rotate_proj_angle.given().unwrap_or(0.0));
        self.rotation_axis = Some(Number::Given(self.rotation_axis.and_then(Number::given).unwrap_or(-1.0)));
        Ok(())
    }
}

impl Job {
    /// Says what was taken from the scanner's own file, and what the beam is.
    pub(crate) fn tell_of_instrument(&self, scan: &Scan) {
        if let Some((file, taken)) = &scan.recorded().description {
            self.note(format!("{} gives {taken}", file.display()));
        }
        if let Some((cone, size)) = scan.cone().zip(scan.pixel_size()) {
            self.note(format!(
                "a cone beam, with {} mm from the source to the sample and {} mm to the detector, \
                 so a pixel is {} µm at the sample",
                cone.to_origin as f32, cone.to_detector as f32, size as f32
            ));
        }
    }

    /// Aims the views well enough to search them for the rest. Gives what is then known.
    pub(crate) fn aim_roughly(&mut self, scan: &mut LineIntegrals, unknowns: Unknowns) -> Result<Unknowns> {
        let pixels = scan.selection().pixels().clone();
        let axis = unknowns.axis.unwrap_or(scan.selection().middle_in_use());
        if let Tilt::Known(tilt) = unknowns.tilt
            && (pixels.is_parallel_to_plate() || !unknowns.sense)
        {
            self.aim(scan, tilt, axis)?;
            return Ok(Unknowns { sense: unknowns.sense && !pixels.is_parallel_to_plate(), ..unknowns });
        }
        if !pixels.has_cone() {
            return Ok(unknowns);
        }
        let find = |scan: &mut _| {
            Ok(lamino_estimate::find_source(scan, unknowns.tilt, axis, unknowns.axis.is_some())?)
        };
        let found = self.decide_once(Kind::Alignment, scan, &("source", unknowns), find)?;
        let given = unknowns.tilt.prior().map(|tilt| SourcePlace { tilt, axis });
        let SourcePlace { tilt, axis } = found.or(given).ok_or_else(|| {
            Error::Input("the tilt of this cone beam cannot be found; give --lamino-angle".into())
        })?;
        self.findings.remedies.has_source_opposite = false;
        self.aim(scan, tilt, axis)?;
        Ok(match unknowns.tilt {
            Tilt::Known(_) | Tilt::Guess(_) => unknowns,
            Tilt::Nominal(_) | Tilt::Unknown => Unknowns { tilt: Tilt::Guess(tilt), ..unknowns },
        })
    }

    /// The side of the source stays as it was found. It tells the sample from its mirror image, which parallel views cannot.
    pub(crate) fn aim_at(&mut self, scan: &mut LineIntegrals, found: &SteadyPose) -> Result<()> {
        let Some(rough) = scan.aim() else { return Ok(()) };
        let tilt = found.tilt.copysign(rough.tilt);
        self.check_aim(scan, Aim { tilt, axis: found.axis })
    }

    /// With the pose that is settled.
    pub(crate) fn aim_finally(&mut self, scan: &mut LineIntegrals, mut pose: Pose) -> Result<Pose> {
        let Some(rough) = scan.aim() else { return Ok(pose) };
        let is_opposite = rough.tilt * pose.lamino_angle < 0.0;
        let origins = self.findings.origins;
        if is_opposite && origins.lamino_angle != Origin::Given && origins.angles == Origin::Found {
            self.reverse_angles(scan)?;
            pose.lamino_angle = -pose.lamino_angle;
            self.preferred.iter_mut().for_each(|preferred| preferred.tilt *= -1.0);
        } else if is_opposite {
            self.warn(format!(
                "the source lies where a tilt of {}° has it, so the volume is mirrored; that tilt puts it right",
                -pose.lamino_angle
            ));
        }
        self.findings.remedies.has_source_opposite = rough.tilt * pose.lamino_angle < 0.0;
        self.aim(scan, pose.lamino_angle, pose.rotation_axis)?;
        Ok(pose)
    }

    /// With a pose's tilt in degrees, and a raw column. It leaves the views of an upright detector in a parallel beam alone.
    pub(crate) fn aim(&self, scan: &mut LineIntegrals, tilt: f64, axis: f64) -> Result<()> {
        let tilt = if self.findings.remedies.has_source_opposite { -tilt } else { tilt };
        self.check_aim(scan, Aim { tilt, axis })
    }

    fn check_aim(&self, scan: &mut LineIntegrals, aim: Aim) -> Result<()> {
        let pixels = scan.selection().pixels();
        if pixels.is_parallel_to_plate() {
            return Ok(scan.use_aim(Some(aim))?);
        }
        let Some(cone) = pixels.cone(aim) else { return Ok(()) };
        let least = cone.least_tilt(scan.selection().dim()[1]).to_degrees();
        self.on_every_rank(|| match aim.tilt.abs() >= least {
            true => Ok(scan.use_aim(Some(aim))?),
            false => Err(Error::Input(format!(
                "this cone beam needs a tilt of at least {least:.1}°, and has {}°. Below that, the rays of its outer rows \
                 run along the plate, and no parallel scan stands for them. Keep fewer rows with --start-row and \
                 --end-row, or take the beam as parallel with --detector-distance none",
                aim.tilt.abs()
            ))),
        })
    }
}
