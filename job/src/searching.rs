//! Finds whatever of a scan's pose and motion is not known.

use lamino_compute_worker::archive::Kind;
use lamino_estimate::{Searched, SteadyPose, Tilt, Unknowns};
use lamino_findings::{Alignment, Doubt, Origin, Pose, Shifts};
use lamino_scan::{LineIntegrals, Selection};

use crate::advice::SIDEWAYS;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::pose::geometry_of;
use crate::settings::Number;

pub(crate) const TOO_SMALL: &str =
    "finding motion or roll needs 16 views, 16 columns and 8 rows, and more rows on a wide detector";

/// Lost frames mislead the search for the pose, and a wrong pose their count.
const ROUNDS_FOR_LOST_FRAMES: usize = 3;

/// Says so if the confidence in the axis or the tilt is too low.
pub(crate) fn undecided(name: &str, confidence: f64) -> Option<String> {
    let least = Alignment::DECIDED;
    (confidence < least)
        .then(|| format!("the data cannot decide the {name} (confidence {confidence:.2}, below {least})"))
}

impl Job {
    /// Whether something with this origin is still to be looked for. A checkpoint goes on as it was begun.
    pub(crate) fn is_open(&self, origin: Origin) -> bool {
        origin == Origin::Default && !self.is_resuming()
    }

    /// Finds whatever is not known, and has the scan's angles, stripes, roll and motion corrected.
    pub(crate) fn settle_pose(&mut self, scan: &mut LineIntegrals) -> Result<Pose> {
        let mut pose = self.settings.provisional_pose(scan.selection());
        self.on_every_rank(|| geometry_of(pose, scan.selection(), self.settings.surveyed_shape()))?;
        let unknowns = self.unknowns(scan, pose);
        if let Some(found) = self.search(scan, unknowns)? {
            self.preferred = Some(found.preferred.alignment);
            pose.roll = scan.preparation().roll;
            pose = self.with_tilt(scan, pose, unknowns, found)?;
            pose = self.with_axis(pose, unknowns, found)?;
        }
        let pose = self.aim_finally(scan, pose)?;
        let recorded = self.record_pose(pose);
        let pose = self.on_every_rank(|| recorded)?;
        self.tell_of_angles();
        if !scan.selection().pixels().has_cone() {
            self.tell_of_mirror(pose);
        }
        self.tell_of_corrections(scan, pose);
        Ok(pose)
    }

    pub(crate) fn unknowns(&self, scan: &LineIntegrals, given: Pose) -> Unknowns {
        let settings = &self.settings;
        let origins = self.findings.origins;
        Unknowns {
            tilt: match (settings.lamino_angle, scan.scan().recorded().tilt) {
                (Number::Given(tilt), _) if settings.tilt_is_guess => Tilt::Guess(tilt),
                (Number::Given(tilt), _) => Tilt::Known(tilt),
                (Number::Auto, Some(tilt)) => Tilt::Nominal(tilt),
                (Number::Auto, None) => Tilt::Unknown,
            },
            axis: settings.rotation_axis.and_then(Number::given).map(|_| given.rotation_axis),
            roll: self.is_open(origins.roll),
            motion: self.is_open(origins.motion),
            sense: self.is_open(origins.angles),
        }
    }

    /// `None` if the pose is known. The tilt has the sign that suits the angles before their sense is settled.
    pub(crate) fn search(
        &mut self,
        scan: &mut LineIntegrals,
        unknowns: Unknowns,
    ) -> Result<Option<SteadyPose>> {
        let seeks_obstacle = self.settle_masks(scan)?;
        let unknowns = self.aim_roughly(scan, unknowns)?;
        self.settle_angles(scan, unknowns.tilt)?;
        let known_axis = unknowns.axis.filter(|_| matches!(unknowns.tilt, Tilt::Known(_)));
        if let Some(axis) = known_axis.filter(|_| !(unknowns.roll || unknowns.motion || unknowns.sense)) {
            self.settle_stripes(scan, axis, axis)?;
            return Ok(None);
        }
        if unknowns.motion && scan.scan().recorded().translations.is_some() {
            self.follow_translations(scan, unknowns.tilt)?;
        }
        let kind = if known_axis.is_some() { Kind::Check } else { Kind::Alignment };
        let find = |scan: &mut _| Ok(lamino_estimate::find_steady_pose(scan, unknowns)?);
        let mut found = self.decide_once(kind, scan, &unknowns, find)?;
        if seeks_obstacle {
            found = self.settle_obstacle(scan, unknowns, &found)?.unwrap_or(found);
        }
        self.aim_at(scan, &found)?;
        for _ in 0..ROUNDS_FOR_LOST_FRAMES {
            if !(unknowns.sense && self.settle_lost_frames(scan, &found)?) {
                break;
            }
            found = self.decide_once(kind, scan, &unknowns, find)?;
        }
        // Stripes stay put and so hide motion, but they are told from the sample by the axis and the roll.
        let were_open = self.is_open(self.findings.origins.stripes);
        self.settle_stripes(scan, found.axis, found.best().1)?;
        if self.findings.remedies.removes_stripes && !found.preferred.alignment.is_sure() {
            found = self.decide_once(kind, scan, &unknowns, find)?;
            self.settle_stripes(scan, found.axis, found.best().1)?;
        }
        if let Some(better) = self.level_and_steady(scan, unknowns, &found)? {
            found = better;
            if were_open {
                self.findings.origins.stripes = Origin::Default;
            }
            self.settle_stripes(scan, found.axis, found.best().1)?;
        }
        Ok(Some(found))
    }

    fn follow_translations(&mut self, scan: &mut LineIntegrals, tilt: Tilt) -> Result<()> {
        let find = |scan: &mut _| Ok(lamino_estimate::find_translations(scan, tilt)?);
        match self.decide_once(Kind::Motion, scan, &("translations", tilt), find)? {
            Some(shifts) => self.put_back(scan, shifts, Origin::Read),
            None => {
                self.warn(
                    "the file lists translations of the sample, but the views have not moved with them",
                );
                Ok(())
            }
        }
    }

    fn put_back(&mut self, scan: &mut LineIntegrals, shifts: Shifts, origin: Origin) -> Result<()> {
        scan.use_shifts(Some(&shifts))?;
        self.findings.shifts = Some(shifts);
        self.findings.origins.motion = origin;
        self.outdate_pose(vec!["the views are put back".into()])
    }

    /// Undoes the roll and the motion if the views have any. It then gives the pose that they have afterwards.
    fn level_and_steady(
        &mut self,
        scan: &mut LineIntegrals,
        mut unknowns: Unknowns,
        steady: &SteadyPose,
    ) -> Result<Option<SteadyPose>> {
        if !unknowns.roll && !unknowns.motion {
            return Ok(None);
        }
        if !lamino_estimate::can_register(scan.selection()) {
            let insisted = self.settings.insisted;
            if (insisted.roll || insisted.motion) && !self.settings.tilt_is_guess {
                return Err(Error::Input(format!(
                    "{TOO_SMALL}; give --motion none and --rotate-proj-angle none"
                )));
            }
            self.note(format!("{TOO_SMALL}, so this scan is taken to have none"));
            return Ok(None);
        }
        let origins = &mut self.findings.origins;
        for origin in
            [&mut origins.roll, &mut origins.motion].into_iter().filter(|origin| **origin == Origin::Default)
        {
            *origin = Origin::Found;
        }
        let look = |scan: &mut _| Ok(lamino_estimate::find_symptoms(scan, steady)?);
        let kind = if self.settings.insisted.motion { Kind::Motion } else { Kind::Check };
        let symptoms = self.decide_once(kind, scan, &("symptoms", steady), look)?;
        // The quick look can miss slight motion of a sparse sample, so it does not overrule the user.
        unknowns.motion &= symptoms.motion || self.settings.insisted.motion;
        if !(unknowns.motion || unknowns.roll && symptoms.roll) {
            return Ok(None);
        }
        self.admit_registering(scan, unknowns.motion)?;
        let mut better = None;
        if unknowns.motion && symptoms.is_lost {
            let find = |scan: &mut _| Ok(lamino_estimate::find_jumps(scan, unknowns, steady)?);
            if let Some((shifts, pose)) =
                self.decide_once(Kind::Motion, scan, &("jumps", unknowns, steady), find)?
            {
                self.put_back(scan, shifts, Origin::Found)?;
                better = Some(pose);
            }
        }
        // After jumps, the first fit starts far off. In a cone, a view's shift is not quite that of its parallel one.
        let has_jumped = better.is_some();
        let rounds = if has_jumped || scan.selection().pixels().has_cone() { 2 } else { 1 };
        for _ in 0..rounds {
            let Some(pose) = self.refine(scan, unknowns, better.as_ref().unwrap_or(steady), has_jumped)?
            else {
                break;
            };
            better = Some(pose);
        }
        Ok(better)
    }

    /// Undoes what roll and motion a fit finds, and gives the pose afterwards.
    fn refine(
        &mut self,
        scan: &mut LineIntegrals,
        unknowns: Unknowns,
        pose: &SteadyPose,
        has_jumped: bool,
    ) -> Result<Option<SteadyPose>> {
        let find = |scan: &mut _| Ok(lamino_estimate::find_unsteady_pose(scan, unknowns, pose, has_jumped)?);
        let Some(found) = self.decide_once(Kind::Motion, scan, &(unknowns, pose, has_jumped), find)? else {
            return Ok(None);
        };
        scan.use_roll(found.roll)?;
        if let Some(shifts) = found.shifts.filter(|shifts| Some(shifts) != scan.shifts()) {
            self.put_back(scan, shifts, Origin::Found)?;
        }
        Ok(Some(found.pose))
    }

    /// A tilt that was given keeps its sign, and the angles give way.
    fn with_tilt(
        &mut self,
        scan: &mut LineIntegrals,
        mut pose: Pose,
        unknowns: Unknowns,
        found: SteadyPose,
    ) -> Result<Pose> {
        let confidence = found.preferred.alignment.tilt_confidence;
        pose.lamino_angle = found.tilt;
        if let (Tilt::Known(given) | Tilt::Guess(given), true) = (unknowns.tilt, unknowns.sense)
            && given * found.tilt < 0.0
            && given.abs().min(found.tilt.abs()) > Tilt::LEAST_WITH_SENSE
        {
            self.reverse_angles(scan)?;
            pose.lamino_angle = -found.tilt;
            self.preferred.iter_mut().for_each(|preferred| preferred.tilt *= -1.0);
        }
        match (unknowns.tilt, undecided("tilt", confidence)) {
            (Tilt::Unknown, Some(problem)) => return Err(self.without_tilt(scan, found.axis, &problem)?),
            (Tilt::Guess(prior) | Tilt::Nominal(prior), Some(problem)) => {
                self.warn(format!("{problem}, so it is taken to be {prior}°"));
                pose.lamino_angle = prior;
            }
            _ => {}
        }
        if Some(pose.lamino_angle) != unknowns.tilt.prior() {
            pose.lamino_angle_confidence = Some(confidence);
            self.findings.origins.lamino_angle = Origin::Found;
        } else if let Tilt::Nominal(_) = unknowns.tilt {
            self.findings.origins.lamino_angle = Origin::Read;
        }
        Ok(pose)
    }

    /// There is no plain choice for the tilt.
    fn without_tilt(&self, scan: &mut LineIntegrals, axis: f64, problem: &str) -> Result<Error> {
        let doubts =
            self.decide(|| Ok(lamino_estimate::check(scan, (0.0, axis), Searched::default())?.0.doubts))?;
        if doubts == [Doubt::Sideways] && self.settings.reading.quarter_turn.is_none() {
            return Ok(Error::Input(format!("{problem}; {SIDEWAYS}")));
        }
        let is_empty = doubts == [Doubt::Empty];
        let cause = if is_empty { ", and there seems to be no sample in the beam" } else { "" };
        Ok(Error::Input(format!(
            "{problem}{cause}; give --lamino-angle, which the tilt sweep of lamino try can help to find"
        )))
    }

    fn with_axis(&mut self, mut pose: Pose, unknowns: Unknowns, found: SteadyPose) -> Result<Pose> {
        const REMEDY: &str = "give --rotation-axis, which lamino try can help to find";
        if unknowns.axis.is_some() {
            return Ok(pose);
        }
        let confidence = found.preferred.alignment.axis_confidence;
        pose.rotation_axis = found.axis;
        match undecided("axis", confidence) {
            None => {
                pose.rotation_axis_confidence = Some(confidence);
                self.findings.origins.rotation_axis = Origin::Found;
            }
            Some(problem) if self.settings.rotation_axis.is_some() => {
                return Err(Error::Input(format!("{problem}; {REMEDY}")));
            }
            Some(problem) => {
                self.warn(format!("{problem}, so it is taken to be {}; if it is not, {REMEDY}", found.axis))
            }
        }
        Ok(pose)
    }

    /// Says what was done to the views that the user did not ask for, whether it was found now or earlier.
    pub(crate) fn tell_of_corrections(&mut self, scan: &LineIntegrals, pose: Pose) {
        self.tell_of_masks();
        let origins = self.findings.origins;
        if origins.roll == Origin::Found && pose.roll != 0.0 {
            self.note(format!("the detector is rolled, so the views are turned by {}°", pose.roll));
        }
        match (&self.findings.shifts, origins.motion) {
            (Some(shifts), Origin::Found | Origin::Read) => {
                let cause =
                    if origins.motion == Origin::Read { " with the stage's translations" } else { "" };
                let size = size_of_shifts(shifts, scan.selection());
                self.note(format!("the views have moved by {size:.2} px rms{cause}, and are put back"));
            }
            (None, _) if self.settings.insisted.motion => {
                self.diagnosis.shifts = Some(vec![[0.0; 2]; scan.selection().views_in_scan()]);
            }
            _ => {}
        }
        if origins.stripes == Origin::Found && self.findings.remedies.removes_stripes {
            self.note("the views have stripes, which would become rings, and they are removed");
        }
    }
}

/// The root mean square over the views in use.
fn size_of_shifts(shifts: &Shifts, selection: &Selection) -> f64 {
    let squares: f64 = shifts.0.as_flattened().iter().map(|shift| shift * shift).sum();
    (squares / (2 * selection.dim()[0]) as f64).sqrt()
}
