//! `lamino try`.

use lamino_compute_worker::Worker;
use lamino_fourier::{Geometry, Shape};
use lamino_scan::{Frames, LineIntegrals, Output, Selection, Staged};
use lamino_solver::{Options, Plan};
use ndarray::{Array2, Axis};
use serde_json::json;

use crate::arguments::{Method, Swept, Try};
use crate::cluster::Seat;
use crate::failure::{Failure, Result, answer, say};
use crate::picture::{self, Panel};
use crate::progress::warn;
use crate::recon::check_distinct;
use crate::source::{Pose, Source};
use crate::{record, signals};

const MOST_VALUES: usize = 201;

/// One reconstruction of a sweep.
struct Trial {
    label: String,
    pose: Pose,
    options: Options,
    output: Output,
}

pub(crate) fn run(arguments: &Try) -> Result<()> {
    let (mut worker, room) = (arguments.machine.start(Seat::ALONE)?, arguments.machine.room(Seat::ALONE));
    signals::handle(None)?;
    let (scan, preparation) = arguments.scan.open()?;
    let selection = Selection::new(&scan, &preparation)?;
    room.admit("reading this scan", 2.0 * selection.bytes(), "use fewer rows or columns")?;
    let mut source = Source(LineIntegrals::new(scan, &preparation)?);
    source.0.notes().iter().for_each(warn);
    let pose = arguments.placement.settle(&mut source.0)?;
    let whole = pose.geometry(&selection, arguments.solver.shape)?;
    source.0.remove_stripes(pose.axis)?;

    let Shape { z, y, x } = whole.shape();
    let height = ((arguments.nsino * z as f64) as usize).min(z - 1) as isize - (z / 2) as isize;
    // FBP makes each voxel by itself, so it needs no slice beyond the one that is wanted.
    let shape = if arguments.sweep == Swept::Alpha {
        whole.shape()
    } else {
        Shape::new(2 * height.unsigned_abs() + 1, y, x)
    };
    let values = values(arguments, pose, &whole, &mut source)?;
    let folder = arguments.output.clone().unwrap_or_else(|| arguments.scan.named("_try"));
    check_distinct(&folder.join("slice.tiff"), &arguments.scan.files())?;
    std::fs::create_dir_all(&folder)
        .map_err(|error| Failure::Input(format!("{}: cannot make the folder: {error}", folder.display())))?;
    let sheet = folder.join("sheet.png");
    Staged::check(&sheet, arguments.overwrite)?;
    let trial = |&value: &f64| {
        let (mut pose, method) =
            (pose, if arguments.sweep == Swept::Alpha { Method::Tv } else { Method::Fbp });
        let mut options = arguments.solver.options_for(method);
        let label;
        match arguments.sweep {
            Swept::Axis => (pose.axis, label) = (value, format!("axis {value:.2}")),
            Swept::Tilt => (pose.tilt, label) = (value, format!("tilt {value:.2}")),
            Swept::Alpha => (options.alpha, label) = (Some(value), format!("alpha {value:.2e}")),
        }
        pose.geometry(&selection, Some(shape))?;
        let output = Output::new(&folder.join(label.replace(' ', "_") + ".tiff"), arguments.overwrite)?;
        Ok(Trial { label, pose, options, output })
    };
    let trials: Vec<_> = values.iter().map(trial).collect::<Result<_>>()?;
    if let Some((_, twice)) = trials
        .iter()
        .enumerate()
        .find(|(at, trial)| trials[..*at].iter().any(|other| other.label == trial.label))
    {
        return Err(Failure::Input(format!(
            "{} would be tried twice; give values that are further apart",
            twice.label
        )));
    }

    let (mut panels, mut staged, kept) = (Vec::new(), Vec::new(), 4.0 * (trials.len() * y * x) as f64);
    for (Trial { label, pose, options, output }, number) in trials.into_iter().zip(1..) {
        say(format_args!("{label} ({number} of {})", values.len()));
        let geometry = pose.geometry(&selection, Some(shape))?;
        let plan = Plan::new(&geometry, &options, &mut source)?;
        let needs = plan.needs(&worker).beside(selection.bytes() + kept);
        let budget = needs.within(room.bytes as f64).filter(|budget| budget.paging.is_none());
        let budget =
            budget.ok_or_else(|| room.refusal("this sweep", needs.whole(), "try it with --binning"))?;
        worker = worker.with_scan_passes(budget.scan_passes);
        let values = slice(&plan, &worker, &mut source, height)?;
        let used = json!({ "alpha": plan.alpha(), "slice": (z / 2) as isize + height, "voxel_size_um": selection.voxel_size() });
        let parameters = record::merged(
            record::of_geometry(&arguments.scan.input, pose, &geometry),
            record::merged(used, arguments.scan.parameters()),
        );
        let frames = Frames::from(values.view().insert_axis(Axis(0))).with_voxel_size(selection.voxel_size());
        staged.push(output.write_volume(frames, &parameters)?);
        panels.push(Panel { label, values });
    }
    source.0.repairs().iter().for_each(warn);

    let (range, across) = (picture::grey_range(&panels), (1.5 * panels.len() as f64).sqrt().ceil() as usize);
    let mut panels = panels.into_iter();
    let rows: Vec<Vec<_>> =
        (0..panels.len().div_ceil(across)).map(|_| panels.by_ref().take(across).collect()).collect();
    staged.push(Staged::bytes(&sheet, arguments.overwrite, &picture::draw(&rows, range))?);
    staged.into_iter().try_for_each(Staged::commit)?;
    answer(format_args!("see {}", sheet.display()))
}

fn values(arguments: &Try, pose: Pose, geometry: &Geometry, source: &mut Source) -> Result<Vec<f64>> {
    let steps = |centre: f64, width: f64, step: f64| {
        let count = ((width / step + 1e-9) as i32).min(MOST_VALUES as i32);
        (-count..=count).map(|at| centre + f64::from(at) * step).collect()
    };
    let values: Vec<_> = match arguments.sweep {
        _ if !arguments.values.is_empty() => arguments.values.clone(),
        Swept::Axis => steps(pose.axis, arguments.center_search_width, arguments.center_search_step),
        Swept::Tilt => steps(pose.tilt, arguments.lamino_search_width, arguments.lamino_search_step),
        Swept::Alpha => {
            let usual = Plan::new(geometry, &arguments.solver.options_for(Method::Tv), source)?
                .alpha()
                .unwrap_or_default();
            (-3..=3).map(|power| usual * 2_f64.powi(power)).collect()
        }
    };
    if values.len() > MOST_VALUES {
        return Err(Failure::Input(format!(
            "a sweep may have {MOST_VALUES} values; give a larger step or a smaller width"
        )));
    }
    match values.iter().find(|&&value| arguments.sweep == Swept::Alpha && !(0.0..=1e30).contains(&value)) {
        Some(value) => Err(Failure::Input(format!("--values: α cannot be {value}; give numbers from 0 up"))),
        None => Ok(values),
    }
}

/// The slice so far above the middle one.
fn slice(plan: &Plan, worker: &Worker, source: &mut Source, height: isize) -> Result<Array2<f32>> {
    let volume = plan.run(worker, source, &mut |_| {})?.volume;
    Ok(volume.slice((volume.shape().z / 2).saturating_add_signed(height)))
}
