//! `lamino recon --dry-run`.

use std::time::Duration;

use bytesize::ByteSize;
use indicatif::HumanDuration;
use lamino_scan::Selection;
use lamino_solver::{Forecast, Needs, Plan};
use serde_json::json;

use super::job::admit;
use super::targets;
use crate::arguments::{Method, Recon};
use crate::cluster::Cluster;
use crate::failure::{Result, answer};
use crate::progress::warn;
use crate::record::sides;

pub(super) fn run(arguments: &Recon, cluster: &Cluster) -> Result<()> {
    let (large, seat) = (&arguments.large, cluster.seat());
    let ranks = large.ranks.map_or(cluster.ranks(), usize::from);
    let (worker, room) = (arguments.machine.start(seat)?, arguments.machine.room(seat));
    let (file, preparation) = arguments.scan.open()?;
    file.notes().iter().for_each(warn);
    let scan = Selection::new(&file, &preparation)?;
    if arguments.placement.lamino_angle.0.is_none() {
        warn("a dry run does not search for the tilt, and plans for 0; a steeper one needs more slices");
    }
    let (geometry, options) = (
        arguments.placement.provisional(&scan).geometry(&scan, arguments.solver.shape)?,
        arguments.solver.options(),
    );
    let tv = arguments.solver.method == Method::Tv;
    let complete = |needs: Needs| match arguments.memoization.nodes().filter(|_| tv) {
        Some(_) => needs
            .memoized()
            .beside(scan.bytes() + arguments.memoization.memo_cache.map_or(0.0, |size| size.as_u64() as f64)),
        None => needs.beside(scan.bytes()),
    };
    let [needs, wide] = Plan::needs_unseen(&worker, &geometry, &options, Some(ranks))?.map(complete);
    // Jobs are planned on smaller machines than they run on, so only a limit that was given is refused.
    let budget = match (admit(room, &needs), needs.within(needs.least())) {
        (Err(refusal), Some(least)) if arguments.machine.memory_limit.is_none() => {
            warn(format_args!("{}. This is the plan for that least memory", refusal.message()));
            least
        }
        (budget, _) => budget?,
    };
    let scratch = targets::scratch(arguments);
    let forecast = Forecast::new(worker, &geometry, &needs, &budget, &scratch, large.policy())?;
    let offloaded = forecast.choice.as_ref().map_or(&[][..], |choice| &choice.offloaded);
    let scratch_bytes = budget.paging.map_or(0, |paging| paging.scratch_bytes);
    let output_bytes = lamino_fourier::bytes(geometry.volume_dim());
    if large.json {
        return answer(json!({
            "shape": sides(geometry.shape()),
            "ranks": ranks,
            "estimated_bytes": budget.bytes as u64,
            "unlimited_bytes": needs.whole() as u64,
            "least_bytes": needs.least().ceil() as u64,
            "wide_sample_bytes": wide.whole() as u64,
            "scratch_bytes": scratch_bytes,
            "offloaded": offloaded,
            "scan_passes": budget.scan_passes,
            "checkpoint_bytes": tv.then_some(needs.checkpoint_bytes() as u64),
            "output_bytes": output_bytes as u64,
            "iterations": forecast.iterations,
            "seconds": forecast.seconds,
        }));
    }

    let (size, [views, rows, columns]) = (|bytes: f64| ByteSize(bytes as u64), scan.dim());
    let mut lines = vec![
        ("scan", format!("{views} views of {rows} x {columns}, read {} time(s)", budget.scan_passes)),
        ("volume", format!("{}, {}", geometry.shape(), size(output_bytes))),
        ("ranks", ranks.to_string()),
        (
            "memory per rank",
            format!(
                "{} ({} with no limit, {} at least)",
                size(budget.bytes),
                size(needs.whole()),
                size(needs.least())
            ),
        ),
        ("offloaded", if offloaded.is_empty() { "nothing".into() } else { offloaded.join(", ") }),
    ];
    if scratch_bytes > 0 {
        lines.push(("scratch per rank", format!("{} in {}", ByteSize(scratch_bytes), scratch.display())));
    }
    if large.checkpoint.is_some() {
        lines.push((
            "checkpoint",
            format!("{}, and twice that while it is replaced", size(needs.checkpoint_bytes())),
        ));
    }
    let time = HumanDuration(Duration::from_secs_f64(forecast.seconds.clamp(1.0, 1e12)));
    let counted = if tv { format!(" for {} iterations", forecast.iterations) } else { String::new() };
    lines.push(("time", format!("about {time}{counted}, if each rank is like this machine")));
    if wide.whole() > 1.1 * needs.whole() {
        let padded = format!(
            "if the sample leaves the view, {} with no limit and {} at least",
            size(wide.whole()),
            size(wide.least())
        );
        lines.push(("padding", padded));
    }
    lines.iter().try_for_each(|(name, value)| answer(format_args!("{name:17}{value}")))
}
