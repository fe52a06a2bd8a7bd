//! Working through the scans.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lamino_files::parent_folder;
use lamino_findings::flag_differences;

use super::naming::NamingObserver;
use super::row::{Recorded, ScanRow, Status, Trouble};
use super::setup::{CommonSetup, FLAGS_OF_SETUP, OwnSetup};
use super::summary::{Summary, SummaryTargets};
use crate::error::{Error, Result};
use crate::job::Job;
use crate::memo::Series;
use crate::observer::Observer;
use crate::publish::{Outputs, Targets, make_folder};
use crate::settings::Settings;

/// Scans that are all reconstructed with one job's settings.
#[derive(Clone, Debug)]
pub struct Beamtime {
    pub scans: Vec<(PathBuf, Outputs)>,
    /// For the table and its page.
    pub folder: PathBuf,
    /// Whether a scan that cannot be opened stops all before they start. It should if its name was typed.
    pub must_all_open: bool,
    /// Whether all get one tilt, axis and grid.
    pub same_setup: bool,
    /// Whether a scan is passed over if its volume is there.
    pub skip_existing: bool,
    /// Whether the scans share what does not depend on their views.
    pub shares_results: bool,
}

struct Runner<'a> {
    beamtime: &'a Beamtime,
    /// It has opened all scans, and so knows their files.
    checker: Job,
    /// As they were before any scan was opened.
    settings: Settings,
    /// For each scan, the record of the volume that it keeps.
    kept: Vec<Option<Recorded>>,
}

impl Job {
    /// Reconstructs and publishes each scan, and then writes their table. Only rank 0 gets any rows.
    ///
    /// All headers and names are checked first. A job of one rank then goes on after a scan that fails.
    pub fn run_beamtime(self, beamtime: &Beamtime) -> Result<Summary> {
        let mut runner =
            Runner { beamtime, settings: self.settings.clone(), checker: self, kept: Vec::new() };
        let targets = runner.check()?;
        let checker = &runner.checker;
        let scratch = runner.settings.large.scratch.as_ref().unwrap_or(&beamtime.folder);
        let series =
            beamtime.shares_results.then(|| checker.on_every_rank(|| Series::new(scratch))).transpose()?;
        let setups = beamtime.same_setup.then(|| runner.find_setups()).transpose()?;

        let mut rows = Vec::new();
        for (number, (input, outputs)) in beamtime.scans.iter().enumerate() {
            let title = format!("scan {} of {}: {}", number + 1, beamtime.scans.len(), input.display());
            if let Some(recorded) = &runner.kept[number] {
                checker.note(format!("{title} has its volume already"));
                rows.push(runner.kept_row(input, outputs, recorded.clone()));
                continue;
            }
            checker.note(title);
            let setup = setups.as_ref().map(|(common, own)| (common, own[number]));
            let observer = NamingObserver::new(&checker.observer, Some(input));
            match runner.unless_fatal(runner.solve(input, outputs, setup, series.clone(), &observer))? {
                Ok(row) => rows.push(row),
                Err(failure) => {
                    observer.warning(failure.message());
                    rows.push(ScanRow::failed(input, observer.warnings()));
                }
            }
        }
        let summary =
            checker.on_rank_zero(|| targets.map(|targets| Summary::write(rows, &targets)).transpose())?;
        Ok(summary.flatten().unwrap_or_default())
    }

    /// Reads a scan's headers, takes note of its files, and refuses one that is a single frame.
    fn check_input(&mut self, input: &Path) -> Result<()> {
        let may_be_a_frame = ["tif", "tiff", "edf", "npy"]
            .iter()
            .any(|known| input.extension().is_some_and(|end| end.eq_ignore_ascii_case(known)));
        let failure = match self.open_scan(input.into()) {
            Ok((scan, _)) if scan.dim()[0] > 1 => return Ok(()),
            Ok(_) => Error::Input(format!("{}: has only one view", input.display())),
            Err(failure) => failure,
        };
        let tip = if may_be_a_frame {
            ". If the files are the frames of one scan, put a pattern for them in quotes"
        } else {
            ""
        };
        Err(failure.with_message(format!("{failure}{tip}")))
    }
}

impl Runner<'_> {
    /// A mistake in the last scan's name should not wait for the morning.
    fn check(&mut self) -> Result<Option<SummaryTargets>> {
        let Beamtime { scans, folder, must_all_open, skip_existing, .. } = self.beamtime;
        let observer = NamingObserver::new(&self.checker.observer, None);
        let observer = std::mem::replace(&mut self.checker.observer, observer);
        for (input, _) in scans {
            self.checker.settings = self.settings.clone();
            self.checker.inputs_mut().protect(input);
            let checked = self
                .checker
                .check_input(input)
                .or_else(|failure| if *must_all_open { Err(failure) } else { Ok(()) });
            self.checker.on_every_rank(|| checked)?;
        }
        self.checker.observer = observer;

        let checker = &self.checker;
        let keep = |(input, outputs): &(PathBuf, Outputs)| {
            let is_kept = *skip_existing && outputs.volume.exists();
            is_kept.then(|| check_kept(input, outputs)).transpose()
        };
        self.kept = checker.decide(|| scans.iter().map(keep).collect())?;
        checker.on_rank_zero(|| {
            for ((_, outputs), _) in scans.iter().zip(&self.kept).filter(|(_, kept)| kept.is_none()) {
                for path in [Some(&outputs.volume), outputs.layers.as_ref()].into_iter().flatten() {
                    checker.inputs.check_output(path)?;
                    make_folder(parent_folder(path))?;
                }
                Targets::new(checker, outputs)?;
            }
            SummaryTargets::claim(
                checker,
                folder,
                *skip_existing || scans.iter().any(|(_, outputs)| outputs.overwrite),
            )
        })
    }

    fn job(&self, settings: Settings, observer: &Arc<NamingObserver>) -> Result<Job> {
        let mut job = self.checker.sibling(settings, 0.0)?;
        job.inputs_mut().protect_all_of(Arc::clone(&self.checker.inputs));
        Ok(job.with_cluster(self.checker.cluster.clone()).with_observer(observer.clone()))
    }

    /// A first look writes no volume, but may need scratch space as the run itself does.
    fn quiet_job(&self, mut settings: Settings) -> Result<Job> {
        settings.large.scratch.get_or_insert(self.beamtime.folder.clone());
        settings.figure.resolution = false;
        self.job(settings, &NamingObserver::new(&self.checker.observer, None))
    }

    /// The inner failure costs only its scan. After any failure, ranks may be out of step.
    fn unless_fatal<T>(&self, outcome: Result<T>) -> Result<Result<T>> {
        match outcome {
            Err(failure) if self.checker.cluster.ranks() > 1 || matches!(failure, Error::Cancelled(_)) => {
                Err(failure)
            }
            outcome => Ok(outcome),
        }
    }

    /// The common one, and each scan's own. Volumes that are kept decide, since new ones must match them.
    fn find_setups(&self) -> Result<(CommonSetup, Vec<OwnSetup>)> {
        self.checker.note("finding the setup of each scan");
        let mut own_setups = Vec::new();
        for ((input, _), kept) in self.beamtime.scans.iter().zip(&self.kept) {
            let look = || {
                let aligned =
                    self.quiet_job(self.settings.clone())?.open(input.as_path())?.prepare()?.align()?;
                Ok(OwnSetup::new(aligned.pose(), aligned.views_dim(), &self.settings))
            };
            own_setups.push(if kept.is_some() {
                OwnSetup::default()
            } else {
                self.unless_fatal(look())?.unwrap_or_default()
            });
        }
        let detector = own_setups.iter().find_map(|own| own.detector);
        let as_setup = |kept: &Recorded| OwnSetup {
            tilt: kept.lamino_angle,
            axis: kept.rotation_axis,
            roll: kept.roll,
            detector,
        };
        let of_kept: Vec<_> = self.kept.iter().flatten().map(as_setup).collect();
        let mut common =
            CommonSetup::new(if of_kept.is_empty() { &own_setups } else { &of_kept }, &self.settings);
        self.checker.note(common.in_words());
        let Settings { solving, figure, lengths, .. } = &self.settings;
        if (solving.slab_only || figure.flatten) && solving.shape.is_none() && lengths.shape.is_none() {
            common.grid = self.find_grid(&common, &own_setups)?;
        }
        Ok((common, own_setups))
    }

    /// The slices that hold every scan's sample.
    fn find_grid(
        &self,
        common: &CommonSetup,
        own_setups: &[OwnSetup],
    ) -> Result<Option<(Range<isize>, [usize; 2])>> {
        if let Some((first, [z, y, x])) =
            self.kept.iter().flatten().find_map(|kept| kept.z_offset.zip(kept.shape))
        {
            return Ok(Some((first..first + z as isize, [y, x])));
        }
        let mut grid: Option<(Range<isize>, [usize; 2])> = None;
        for ((input, _), &own) in self.beamtime.scans.iter().zip(own_setups) {
            let mut settings = self.settings.clone();
            common.apply(own, &mut settings);
            let plan = || {
                Ok(self
                    .quiet_job(settings)?
                    .open(input.as_path())?
                    .prepare()?
                    .align()?
                    .plan()?
                    .output()
                    .clone())
            };
            if let Ok(output) = self.unless_fatal(plan())? {
                let own = output.slices();
                let (slices, _) = grid.get_or_insert((own.clone(), [output.shape().y, output.shape().x]));
                *slices = slices.start.min(own.start)..slices.end.max(own.end);
            }
        }
        Ok(grid)
    }

    fn solve(
        &self,
        input: &Path,
        outputs: &Outputs,
        setup: Option<(&CommonSetup, OwnSetup)>,
        series: Option<Series>,
        observer: &Arc<NamingObserver>,
    ) -> Result<ScanRow> {
        let mut settings = self.settings.clone();
        let moves = setup.map(|(common, own)| common.apply(own, &mut settings)).unwrap_or_default();
        let mut job = self.job(settings, observer)?.with_outputs(outputs.clone());
        job.series = series;
        moves.iter().for_each(|warning| job.warn(warning));
        let mut reconstruction = job.run(input)?;
        reconstruction.publish()?;
        let recorded = Recorded::new(reconstruction.record().for_volume());
        let mut row = ScanRow::new(input, &outputs.volume, Status::Solved, recorded);
        if !moves.is_empty() {
            row.trouble = Trouble::Geometry;
        }
        Ok(row)
    }

    fn kept_row(&self, input: &Path, outputs: &Outputs, recorded: Recorded) -> ScanRow {
        let shaping = |flags: &BTreeMap<String, String>| {
            let mut flags = flags.clone();
            flags.retain(|flag, _| !(self.beamtime.same_setup && FLAGS_OF_SETUP.contains(&flag.as_str())));
            flags.into_iter().map(|(flag, value)| (format!("--{flag}"), value)).collect()
        };
        let differences = match (&recorded.options, &self.settings.flags) {
            (Some(then), Some(now)) => flag_differences(&shaping(then), &shaping(now)),
            _ => Vec::new(),
        };
        let mut row = ScanRow::new(input, &outputs.volume, Status::Kept, recorded);
        if !differences.is_empty() {
            let warning = format!("its volume is kept, though {}", differences.join(", and "));
            if self.checker.is_rank_zero() {
                NamingObserver::new(&self.checker.observer, Some(input)).warning(&warning);
            }
            row.warnings.push(warning);
            row.trouble = row.trouble.min(Trouble::OtherWarning);
        }
        row
    }
}

/// The record of a volume that is there, unless it is of another scan that still is.
fn check_kept(input: &Path, outputs: &Outputs) -> Result<Recorded> {
    let recorded = Recorded::of_earlier_run(outputs);
    let then =
        recorded.working_folder.as_ref().and_then(|folder| folder.join(&recorded.input).canonicalize().ok());
    match (then, input.canonicalize()) {
        (Some(then), Ok(now)) if then != now => Err(Error::Input(format!(
            "{} is the volume of {}, and not of {}; give another folder for --output",
            outputs.volume.display(),
            then.display(),
            input.display()
        ))),
        _ => Ok(recorded),
    }
}
