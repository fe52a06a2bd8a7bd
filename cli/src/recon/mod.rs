//! `lamino recon`. Every rank takes the same steps; rank 0 also talks and writes.

mod dry_run;
mod job;
mod supervision;
mod targets;

use std::path::Path;
use std::time::Instant;

use lamino_compute_worker::{Error, Worker};
use lamino_scan::{Frames, Staged};
use lamino_solver::{Outcome, Request, Volume};
use ndarray::Axis;
use serde_json::{Value, json};

use crate::arguments::{Method, Recon};
use crate::cluster::Cluster;
use crate::failure::{Failure, Result, say};
use crate::memo::Session;
use crate::progress::{Reporter, warn};
use crate::record::{self, RankRecord, Seconds};
use crate::report::{self, Glimpse};
use crate::{preview, signals};
use job::Job;
use supervision::Supervision;
use targets::Targets;
pub(crate) use targets::check_distinct;

pub(crate) fn run(arguments: &Recon, cluster: &Cluster) -> Result<()> {
    let (started, chief) = (Instant::now(), cluster.rank() == 0);
    if arguments.large.dry_run {
        return cluster.agree(if chief { dry_run::run(arguments, cluster) } else { Ok(()) });
    }
    let request = Request::default();
    signals::handle(arguments.large.checkpoint.as_ref().map(|_| request.clone()))?;
    let supervision = Supervision::start(arguments, cluster)?;
    let mut worker = cluster.agree(arguments.machine.start(cluster.seat()))?;
    if let Some(supervision) = &supervision {
        worker = supervision.enrol(worker, cluster)?;
    }
    let targets = cluster.agree(chief.then(|| Targets::new(arguments)).transpose())?;
    let room = arguments.machine.room(cluster.seat());
    let mut source = cluster.agree(job::open(arguments, &worker, room))?;
    // Rank 0 searches for all, so that they agree to the last bit.
    let pose = cluster.agree(chief.then(|| arguments.placement.settle(&mut source.0)).transpose())?;
    let pose = cluster.gather(&pose)?[0].expect("rank 0 has settled it");
    let mut job =
        cluster.agree(Job::new(arguments, &worker, room, (source, pose), supervision.is_some(), request))?;
    let differing = cluster.gather(&job.fingerprint())?.windows(2).any(|pair| pair[0] != pair[1]);
    cluster.agree(if differing {
        Err(Failure::Input("the ranks were given different scans or options".into()))
    } else {
        Ok(())
    })?;
    if let (Some(session), Some(supervision)) = (&job.session, &supervision) {
        supervision.steer(&session.memoizer);
    }
    let worker = job.equip(worker);
    let quiet = arguments.quiet || !chief;
    job.notes.iter().filter(|_| chief).for_each(warn);
    if !quiet {
        job.announce();
    }

    let (solving, mut reporter) =
        (Instant::now(), Reporter::start(quiet, "reading and transforming the scan"));
    let outcome = job.plan.run_with(&worker, &mut job.source, job.checkpoints.as_mut(), &mut |progress| {
        signals::set_solving(true);
        supervision.iter().for_each(|supervision| supervision.update(progress));
        reporter.update(progress);
    });
    drop(reporter);
    let Outcome { volume, history, .. } = match outcome {
        // All ranks stop together.
        Err(stop @ Error::Stopped(_)) => return cluster.agree(Err(stop.into())),
        outcome => outcome?,
    };
    signals::set_solving(false);
    let (memo, memo_warnings) = job.session.take().map(Session::finish).unwrap_or_default();
    let ranks = cluster.gather(&RankRecord::new(
        &worker,
        &history,
        job.budget.bytes,
        job.source.0.repairs(),
        memo_warnings,
    ))?;
    let (solve, writing) = (solving.elapsed().as_secs_f64(), Instant::now());

    let Some(targets) = targets else {
        preview::draw(&volume, &worker)?;
        (0..volume.shape().z).try_for_each(|z| slice(&volume, &worker, z).map(drop))?;
        return cluster.agree(Ok(()));
    };
    let mut notes = RankRecord::merged(&ranks, cluster, |rank| &rank.scan_notes);
    if arguments.solver.method == Method::Tv && arguments.solver.iterations.is_none() && !history.converged {
        notes.push(format!(
            "not converged after {} iterations; --iterations runs more",
            history.objective.len()
        ));
    }
    if history.drift.contains(&f64::INFINITY) {
        notes.push(
            "memoization left the volume worse than none, so the solver started again; raise --tau".into(),
        );
    }
    notes.iter().for_each(warn);
    let warnings =
        [job.notes, RankRecord::merged(&ranks, cluster, |rank| &rank.memo_warnings), notes].concat();
    let voxel_size = job.source.0.selection().voxel_size();
    let parameters =
        record::parameters(arguments, (job.pose, voxel_size), &job.geometry, &job.plan, &history, &warnings);
    let (mut staged, glimpse) = stage(&targets, volume, &worker, voxel_size, &parameters)?;
    let seconds =
        Seconds { total: started.elapsed().as_secs_f64(), solve, write: writing.elapsed().as_secs_f64() };
    let offload =
        job.offload.as_ref().map(|offload| record::offload(arguments, offload, &job.budget, job.unlimited));
    let more = json!({ "offload": offload, "scan_passes": job.budget.scan_passes });
    let stats = record::merged(record::stats(parameters, &ranks, &history, memo, &seconds), more);
    staged.push(Staged::bytes(&targets.report, true, report::page(&stats, &glimpse).as_bytes())?);
    if let Some(path) = &arguments.stats {
        staged.push(Staged::bytes(path, arguments.overwrite, format!("{stats:#}\n").as_bytes())?);
    }
    cluster.agree(staged.into_iter().try_for_each(Staged::commit).map_err(Into::into))?;
    if !quiet {
        let [output, preview, report] =
            [targets.output.path(), &targets.preview, &targets.report].map(Path::display);
        say(format_args!("wrote {output}, {preview} and {report} in {:.1} s", seconds.total));
    }
    Ok(())
}

/// The result goes to rank 0 a slice at a time, so no rank ever holds all of it.
fn slice(volume: &Volume, worker: &Worker, z: usize) -> lamino_compute_worker::Result<ndarray::Array2<f32>> {
    let block = volume.gather(worker, [z..z + 1, 0..volume.shape().y, 0..volume.shape().x])?;
    Ok(block.map(|block| block.remove_axis(Axis(0))).unwrap_or_default())
}

/// Writes the volume and its preview, and keeps what the report shows of it.
fn stage(
    targets: &Targets,
    volume: Volume,
    worker: &Worker,
    voxel_size: Option<f64>,
    parameters: &Value,
) -> Result<(Vec<Staged>, Glimpse)> {
    let (sides, preview) =
        (record::sides(volume.shape()), preview::draw(&volume, worker)?.unwrap_or_default());
    let mut glimpse = Glimpse::new(sides);
    let slices = Frames::new(sides, |z| {
        slice(&volume, worker, z).inspect(|slice| glimpse.add(z, slice.view())).map_err(std::io::Error::other)
    });
    let output = targets.output.write_volume(slices.with_voxel_size(voxel_size), parameters)?;
    Ok((vec![output, Staged::bytes(&targets.preview, true, &preview)?], glimpse))
}
