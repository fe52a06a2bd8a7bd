//! `lamino recon`.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Instant;

use bytesize::ByteSize;
use lamino_compute_worker::{Cause, Views};
use lamino_fourier::Geometry;
use lamino_scan::{Frames, LineIntegrals, Output, Scan, Staged};
use lamino_solver::{Outcome, Plan};
use ndarray::ArrayViewMut3;

use crate::arguments::{Method, Recon};
use crate::failure::{Failure, Result, say};
use crate::machine::Interruption;
use crate::memo::Session;
use crate::progress::{Reporter, warn};
use crate::record::{self, Seconds};
use crate::{picture, preview};

/// A scan as the solver reads it.
pub(crate) struct Source(pub(crate) LineIntegrals);

impl Views for Source {
    fn read(&mut self, views: Range<usize>, out: ArrayViewMut3<f32>) -> std::result::Result<(), Cause> {
        Ok(self.0.read(views, out)?)
    }
}

pub(crate) fn run(arguments: &Recon) -> Result<()> {
    let started = Instant::now();
    let mut worker = arguments.machine.start()?;
    let scan = Scan::open(&arguments.input)?;
    let geometry = arguments.alignment.geometry(&scan, arguments.shape)?;
    let targets = Targets::new(arguments)?;
    let mut warnings = scan.notes().to_vec();
    warnings.iter().for_each(warn);

    let (options, besides) = (arguments.solver.options(), scan.bytes() + worker.device().host_bytes());
    let admit = |geometry: &Geometry, bytes| {
        let job = format!("solving for {} voxels", geometry.shape());
        arguments.machine.admit(
            &job,
            bytes,
            "try a smaller --shape with --pad none, or --method fbp, which needs far less",
        )
    };
    admit(&geometry, besides + Plan::least_bytes(&geometry, &options)?)?;
    let mut source = Source(LineIntegrals::new(scan, arguments.minus_log)?);
    let plan = Plan::new(&geometry, &options, &mut source)?;
    let mut bytes = besides + plan.bytes();
    admit(plan.geometry(), bytes)?;
    let spare = arguments.machine.room() as f64 - bytes;
    let session = match arguments.solver.method {
        Method::Tv => arguments.memoization.start(plan.geometry(), arguments.machine.simd, spare)?,
        Method::Fbp => None,
    };
    if let Some(session) = &session {
        bytes += session.bytes;
        let remedy = "lower --memo-cache, or use --memo local or off";
        arguments.machine.admit("solving with memoization", bytes, remedy)?;
        worker = worker.with_memo(session.memoizer.clone());
    }
    if !arguments.quiet {
        announce(&geometry, &plan, bytes);
    }

    let solving = Instant::now();
    let mut reporter = Reporter::start(arguments.quiet, "reading and transforming the scan");
    let Outcome { volume, history, .. } =
        plan.run(&worker, &mut source, &mut |progress| reporter.update(progress))?;
    drop(reporter);
    let (memo_stats, memo_warnings) = session.map(Session::finish).unwrap_or_default();
    warnings.extend(memo_warnings);
    let (solve, writing) = (solving.elapsed().as_secs_f64(), Instant::now());

    let mut notes = source.0.notes();
    if arguments.solver.method == Method::Tv && options.iterations.is_none() && !history.converged {
        notes.push(format!(
            "not converged after {} iterations; --iterations runs more",
            history.objective.len()
        ));
    }
    notes.iter().for_each(warn);
    warnings.extend(notes);
    let parameters = record::parameters(arguments, &geometry, &plan, &history, &warnings);

    let interruption = Interruption::defer()?;
    let slices =
        Frames::new(record::sides(volume.shape()), |z| interruption.check().map(|()| volume.slice(z)));
    let mut staged = vec![targets.output.write_volume(slices, &parameters)?];
    staged.push(Staged::bytes(&targets.preview, true, &preview::draw(&volume))?);
    let seconds =
        Seconds { total: started.elapsed().as_secs_f64(), solve, write: writing.elapsed().as_secs_f64() };
    if let Some(path) = &arguments.stats {
        let stats = record::stats(parameters, &worker, &history, memo_stats, &seconds, bytes);
        staged.push(Staged::bytes(path, arguments.overwrite, format!("{stats:#}\n").as_bytes())?);
    }
    staged.into_iter().try_for_each(Staged::commit)?;
    if !arguments.quiet {
        say(format_args!(
            "wrote {} and {} in {:.1} s",
            targets.output.path().display(),
            targets.preview.display(),
            seconds.total
        ));
    }
    Ok(())
}

fn announce(geometry: &Geometry, plan: &Plan, bytes: f64) {
    let [views, rows, columns] = geometry.views_dim();
    let (tilt, axis, shape) = (geometry.tilt().to_degrees(), geometry.axis(), geometry.shape());
    say(format_args!("{views} views of {rows} x {columns}, tilt {tilt:.2}°, axis {axis}, volume {shape}"));
    if plan.overhangs() {
        say(
            "the sample leaves the view, so the edges of the views are continued (--pad none turns this off)",
        );
    }
    let memory = ByteSize(bytes as u64);
    match plan.alpha() {
        Some(alpha) => say(format_args!(
            "solving for {} voxels in {memory}, noise {:.2e}, α {alpha:.3e}",
            plan.geometry().shape(),
            plan.noise()
        )),
        None => say(format_args!("back-projecting in {memory}")),
    }
}

/// The files of a run, checked before it starts.
struct Targets {
    output: Output,
    preview: PathBuf,
}

impl Targets {
    fn new(arguments: &Recon) -> Result<Self> {
        let default = || {
            let mut name = arguments.input.file_stem().unwrap_or_default().to_owned();
            name.push("_rec.h5");
            name.into()
        };
        let path: PathBuf = arguments.output.clone().unwrap_or_else(default);
        check_distinct(&path, &[&arguments.input])?;
        let output = Output::new(&path, arguments.overwrite)?;
        let preview = output.beside("png");
        check_distinct(&preview, &[&arguments.input])?;
        // A preview whose volume is gone is worth nothing, but another picture of that name might be.
        Staged::check(&preview, arguments.overwrite || picture::is_ours(&preview))?;
        if let Some(stats) = &arguments.stats {
            check_distinct(stats, &[&arguments.input, output.path(), &preview])?;
            Staged::check(stats, arguments.overwrite)?;
        }
        Ok(Self { output, preview })
    }
}

/// Not even `--overwrite` lets one of a command's files replace another.
pub(crate) fn check_distinct(output: &Path, others: &[&Path]) -> Result<()> {
    let resolved = |path: &Path| {
        let planned =
            || Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
        path.canonicalize().ok().or_else(planned).unwrap_or_else(|| path.into())
    };
    match others.iter().find(|other| resolved(output).starts_with(resolved(other))) {
        Some(other) => Err(Failure::Input(format!(
            "{}: would overwrite {}, which this command also uses; choose another name",
            output.display(),
            other.display()
        ))),
        None => Ok(()),
    }
}
