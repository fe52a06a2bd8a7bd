//! What `lamino recon --dry-run` prints.

use std::time::Duration;

use bytesize::ByteSize;
use indicatif::HumanDuration;
use lamino_job::{DryRun, Result, Shape};
use serde_json::json;

use crate::arguments::Recon;
use crate::terminal::answer;

pub(super) fn show(plan: &DryRun, arguments: &Recon) -> Result<()> {
    if arguments.planning.json {
        return answer(json!(plan));
    }
    let line = |name: &str, value: String| answer(format_args!("{name:17}{value}"));
    let [views, rows, columns] = plan.scan;
    let [z, y, x] = plan.shape;
    line("scan", format!("{views} views of {rows} x {columns}, read {} time(s)", plan.scan_passes))?;
    line("volume", format!("{}, {}", Shape::new(z, y, x), ByteSize(plan.output_bytes)))?;
    if let Some([first, last]) = plan.slab {
        line("slab", format!("Z = {first} to {last}"))?;
    }
    if let Some(model) = &plan.model {
        line("model", model.clone())?;
    }
    line("ranks", plan.ranks.to_string())?;
    let [estimated, unlimited, least] =
        [plan.estimated_bytes, plan.unlimited_bytes, plan.least_bytes].map(ByteSize);
    line("memory per rank", format!("{estimated} ({unlimited} with no limit, {least} at least)"))?;
    line("offloaded", if plan.offloaded.is_empty() { "nothing".into() } else { plan.offloaded.join(", ") })?;
    if plan.scratch_bytes > 0 {
        line(
            "scratch per rank",
            format!("{} in {}", ByteSize(plan.scratch_bytes), plan.scratch_folder.display()),
        )?;
    }
    if let (Some(bytes), Some(_)) = (plan.checkpoint_bytes, &arguments.large.checkpoint) {
        line("checkpoint", format!("{}, and twice that while it is replaced", ByteSize(bytes)))?;
    }
    let time = HumanDuration(Duration::from_secs_f64(plan.seconds.clamp(1.0, 1e12)));
    let counted =
        if plan.iterations > 0 { format!(" for {} iterations", plan.iterations) } else { String::new() };
    line("time", format!("about {time}{counted}, if each rank is like this machine"))?;
    if !plan.surveyed && plan.wide_sample_bytes as f64 > 1.1 * plan.unlimited_bytes as f64 {
        let [unlimited, least] = [plan.wide_sample_bytes, plan.wide_sample_least_bytes].map(ByteSize);
        line(
            "padding",
            format!("if the sample leaves the view, {unlimited} with no limit and {least} at least"),
        )?;
    }
    Ok(())
}
