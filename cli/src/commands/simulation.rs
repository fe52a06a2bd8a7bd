//! The commands that make scans or learn from them: `demo`, `project` and `train-encoder`.

use std::path::{Path, PathBuf};

use lamino_job::demo::{Instrument, PlateDemo};
use lamino_job::train::Lesson;
use lamino_job::{Projection, Result};

use crate::arguments::{Demo, Project, Train};
use crate::process::start_lone_job;
use crate::terminal::answer;

pub(super) fn demo(arguments: &Demo) -> Result<()> {
    let job = start_lone_job(arguments.machine.settings())?;
    let folder = arguments.output.clone().unwrap_or_else(|| unused_folder(arguments.overwrite));
    let files = match arguments.plate {
        true => plate_demo(arguments).run(&job, &folder, arguments.overwrite, &|line| answer(line))?,
        false => lamino_job::demo::run(&job, &folder, arguments.overwrite, &|line| answer(line))?,
    };
    if let Some(picture) = &files.picture {
        answer(format_args!("see {}", picture.display()))?;
    }
    answer(format_args!("try: lamino recon {}{}", files.scan.display(), files.flags))
}

fn plate_demo(arguments: &Demo) -> PlateDemo {
    let rows = arguments.rows.unwrap_or(arguments.size);
    PlateDemo {
        columns: arguments.size,
        rows,
        views: arguments.views.unwrap_or(arguments.size),
        thickness: arguments.thickness.unwrap_or((rows / 25 * 6) | 1),
        lean: arguments.lean.unwrap_or(0.0),
        bend: arguments.bend.unwrap_or(0.0),
        blur: arguments.blur.unwrap_or(0.0),
        instrument: match (arguments.cone, arguments.mosaic) {
            (true, _) => Instrument::ConeBeam,
            (_, true) => Instrument::Mosaic,
            _ => Instrument::ParallelBeam,
        },
        scan_only: arguments.scan_only || arguments.troubled,
        is_troubled: arguments.troubled,
    }
}

fn unused_folder(overwrite: bool) -> PathBuf {
    let numbered = (2..).map(|number| format!("lamino-demo-{number}"));
    let mut names = std::iter::once("lamino-demo".into()).chain(numbered);
    names.find(|name| overwrite || !Path::new(name).exists()).expect("the names never end").into()
}

pub(super) fn project(arguments: &Project) -> Result<()> {
    let Project { overwrite, pad, .. } = *arguments;
    let projection =
        Projection { volume: arguments.volume.clone(), output: arguments.output.clone(), overwrite, pad };
    start_lone_job(arguments.settings())?.project(&*arguments.like, &projection)
}

pub(super) fn train(arguments: &Train) -> Result<()> {
    let lesson = Lesson {
        input: arguments.input.clone().map(Into::into),
        output: arguments.output.clone(),
        overwrite: arguments.overwrite,
        steps: arguments.steps as usize,
        seed: arguments.seed,
    };
    let training = lamino_job::train::train(start_lone_job(arguments.settings())?, lesson)?;
    let [before, after] = training.loss;
    answer(format_args!(
        "wrote {} from {} pairs of chunks; held-out loss {before:.3} before, {after:.3} after",
        arguments.output.display(),
        training.pairs
    ))
}
