//! A run's report: one HTML file that needs no other.

mod charts;
mod scan;
mod slices;

use std::io::Read;
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use bytesize::ByteSize;
use ndarray::Array2;
use rayon::prelude::*;

use crate::picture::{self, CUT_AXES};
use crate::record::{MemoStatistics, Parameters, Record, ReuseStatistics};
use crate::settings::Method;
use charts::{Scale, short};
pub(crate) use slices::ReportSlices;

const HEAD: &str = include_str!("head.html");
const SCRIPT: &str = include_str!("viewer.js");
const MARK: &str = "<meta name=\"generator\" content=\"lamino\">";
const VOLUME_TAG: &str = "<meta name=\"volume\" content=";

/// What an earlier report is about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Subject {
    /// A volume of this name, or one that it does not name.
    SameName,
    AnotherVolume,
}

/// `None` unless the file is a report that [`page`] made.
pub(crate) fn subject(report: &Path, volume: &Path) -> Option<Subject> {
    const LONGEST_HEAD: u64 = 16 << 10;
    let mut head = Vec::new();
    std::fs::File::open(report.is_file().then_some(report)?)
        .ok()?
        .take(LONGEST_HEAD)
        .read_to_end(&mut head)
        .ok()?;
    let head = String::from_utf8_lossy(&head);
    let is_of_another = head.contains(VOLUME_TAG) && !head.contains(&volume_tag(volume));
    head.contains(MARK).then_some(if is_of_another { Subject::AnotherVolume } else { Subject::SameName })
}

fn volume_tag(volume: &Path) -> String {
    format!("{VOLUME_TAG}\"{}\">", escaped(&volume.file_name().unwrap_or_default().to_string_lossy()))
}

/// Everything that a user or a file could have written goes through this.
fn escaped(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

fn section(id: &str, title: &str, body: &str) -> String {
    format!("<section id='{id}'><h2>{title}</h2>{body}</section>\n")
}

/// `volume` is the file that it is written beside.
pub(crate) fn page(record: &Record, slices: &ReportSlices, volume: Option<&Path>) -> String {
    let provenance = &record.parameters.provenance;
    let command = format!("<pre>{}</pre>", escaped(&command_line(&provenance.stamp.command)));
    let sections = [
        section("warnings", "Warnings", &warnings(&record.parameters)),
        section("slices", "Slices", &(viewers(slices) + &slab(&record.parameters))),
        section("scan", "Scan", &scan::section(record)),
        "<div class='charts'>".into(),
        section("histogram", "Histogram", &histogram(&slices.samples)),
        section("convergence", "Convergence", &convergence(record)),
        section("time", "Where the time went", &time(record)),
        section("memoization", "Memoization", &memoization(&record.statistics.memo)),
        "</div>".into(),
        section("command", "Command", &(command + &all_parameters(record))),
    ];
    let input = escaped(&provenance.input);
    let volume_tag = volume.map(volume_tag).unwrap_or_default();
    format!(
        "{HEAD}{volume_tag}<title>{input} · Lamino</title></head>\n<body><h1>{input}</h1><p>{}</p>\n{}<script>{SCRIPT}</script></body></html>\n",
        summary(record),
        sections.concat()
    )
}

fn summary(record: &Record) -> String {
    let parameters = &record.parameters;
    let [z, y, x] = parameters.provenance.shape;
    let mut facts = vec![format!("{z} × {y} × {x} voxels")];
    facts.extend(parameters.voxel_size_um.map(|size| format!("{} µm each", short(size))));
    facts.push(format!("tilt {:?}°", parameters.provenance.pose.lamino_angle));
    facts.push(format!("axis {:?}", parameters.provenance.pose.rotation_axis));
    facts.push(match parameters.alpha {
        Some(alpha) => format!("total variation with α {}", short(alpha)),
        None => "filtered back-projection".into(),
    });
    facts.extend(parameters.model.map(|model| format!("{model} model")));
    facts.push(format!("{:.1} s", record.statistics.seconds.total));
    facts.join(" · ")
}

fn warnings(parameters: &Parameters) -> String {
    if parameters.warnings.is_empty() {
        return "<p>None.</p>".into();
    }
    let items: String =
        parameters.warnings.iter().map(|warning| format!("<li>{}</li>", escaped(warning))).collect();
    format!("<ul>{items}</ul>")
}

fn slab(parameters: &Parameters) -> String {
    let Some([first, last]) = parameters.slab else { return String::new() };
    let [first_slice, last_slice] = [first, last].map(|z| z - parameters.z_offset);
    let mut text =
        format!("The sample lies at Z = {first} to {last}, which is slices {first_slice} to {last_slice}.");
    if let Some(thickness) = parameters.thickness {
        text += &format!(
            " The plate's level rests on its thickness, taken as {thickness:.1} voxels: a tilted scan measures only \
             their product. A surface with no detail cannot be seen, so give <code>--slab Z0:Z1</code> if you know better."
        );
    }
    format!("<p id='slab'>{text}</p>")
}

fn viewers(slices: &ReportSlices) -> String {
    let grey = picture::extremes(slices.samples.clone());
    let figures: String =
        (0..3).map(|axis| viewer(&slices.slices[axis], slices.cuts[axis], CUT_AXES[axis], grey)).collect();
    let [black, white] = grey.map(|value| short(value.into()));
    format!(
        "<div class='viewers'>{figures}</div><p>Drag a slider, or scroll over a picture. Black is {black} and white {white} per voxel.</p>"
    )
}

fn viewer(
    slices: &[(usize, Array2<f32>)],
    shown: usize,
    [cut, down, across]: [&str; 3],
    grey: [f32; 2],
) -> String {
    let image = |(number, values): &(usize, Array2<f32>)| {
        let data = BASE64.encode(picture::encode(&values.mapv(|value| picture::shade(value, grey))));
        let hidden = if *number == shown { "" } else { " hidden" };
        format!("<img alt='{cut} = {number}' src='data:image/png;base64,{data}'{hidden}>")
    };
    let images: String = slices.par_iter().map(image).collect();
    let last = slices.len() - 1;
    let position = slices.iter().position(|(number, _)| *number == shown).unwrap_or_default();
    format!(
        "<figure><figcaption><output>{cut} = {shown}</output>: {down} down, {across} across</figcaption>\
         <input type='range' max='{last}' value='{position}' aria-label='slice along {cut}'><div>{images}</div></figure>"
    )
}

fn histogram(samples: &[f32]) -> String {
    const BINS: usize = 96;
    let values: Vec<_> = samples.iter().map(|&value| f64::from(value)).collect();
    let across = Scale::around("attenuation per voxel", &values, false);
    let [lowest, highest] = across.range;
    let width = (highest - lowest) / BINS as f64;
    let mut shares = [0.0; BINS];
    for value in &values {
        shares[(((value - lowest) / width) as usize).min(BINS - 1)] += 1.0 / values.len() as f64;
    }
    let mut outline = Vec::new();
    for (bin, share) in shares.into_iter().enumerate() {
        outline.extend([bin, bin + 1].map(|edge| [lowest + edge as f64 * width, f64::max(share, 1e-9)]));
    }
    let up =
        Scale { title: "share of the voxels", range: [0.5 / values.len() as f64, 1.0], logarithmic: true };
    charts::line(&across, &up, &outline, true)
}

/// A logarithmic chart of values that are numbered from 1.
fn series(across: &str, up: &str, values: &[f64]) -> String {
    let points: Vec<_> = (1..).zip(values).map(|(number, &value)| [f64::from(number), value]).collect();
    let across = Scale { title: across, range: [0.0, values.len().max(5) as f64], logarithmic: false };
    charts::line(&across, &Scale::around(up, values, true), &points, false)
}

fn convergence(record: &Record) -> String {
    let objective = [&record.statistics.resumed_objective[..], &record.statistics.objective].concat();
    if objective.is_empty() {
        return "<p>Filtered back-projection does not iterate.</p>".into();
    }
    let verdict = if record.parameters.converged == Some(true) { "Converged" } else { "Not converged" };
    let chart = series("iteration", "objective", &objective);
    format!("{chart}<p>{verdict} after {} iterations.</p>", objective.len())
}

fn time(record: &Record) -> String {
    let statistics = &record.statistics;
    let seconds = statistics.seconds;
    let mut parts = vec![("opening, aligning, stripes, slab", seconds.total - seconds.solve - seconds.write)];
    if record.parameters.tiles.is_some() {
        parts.push(("reading and back-projecting", seconds.solve - seconds.iterations));
        parts.push(("solving the tiles", seconds.iterations));
    } else if record.parameters.method == Method::Tv {
        // L*L is also applied during the set-up, about as fast.
        let in_iterations = statistics.iterations as f64 * record.parameters.inner.unwrap_or(0) as f64;
        let share = in_iterations / statistics.normal_applications.max(1) as f64;
        let operator = (seconds.normal_operator * share).min(seconds.iterations);
        parts.push(("reading and set-up", seconds.solve - seconds.iterations));
        parts.push(("iterations: L*L", operator));
        parts.push(("iterations: the rest", seconds.iterations - operator));
    } else {
        parts.push(("reading and back-projecting", seconds.solve));
    }
    parts.push(("writing", seconds.write));
    let mut html = charts::bars(&parts, " s");
    if let Some(offload) = &statistics.offload {
        let waiting = offload.waiting_seconds;
        html += &format!("<p>Within these, {waiting:.1} s went into waiting for the scratch disk.</p>");
    }
    html
}

fn memoization(memo: &MemoStatistics) -> String {
    match (&memo.reuse, &memo.cache) {
        (None, None) => "<p>Off.</p>".into(),
        (Some(reuse), None) => reused_steps(reuse),
        (None, Some(_)) => reused_chunks(memo),
        (Some(reuse), Some(_)) => reused_steps(reuse) + &reused_chunks(memo),
    }
}

fn reused_steps(reuse: &ReuseStatistics) -> String {
    let stored = format!("Storing {} took {:.1} s.", ByteSize(reuse.bytes_stored), reuse.seconds_storing);
    if reuse.reused.is_empty() {
        return format!("<p>Nothing was there to reuse. {stored}</p>");
    }
    let parts: Vec<_> =
        reuse.reused.iter().map(|reused| (&*reused.step, reused.seconds_saved.max(0.0))).collect();
    let saved = reuse.seconds_saved.max(0.0);
    format!("{}<p>Reusing these saved {saved:.1} s. {stored}</p>", charts::bars(&parts, " s"))
}

fn reused_chunks(memo: &MemoStatistics) -> String {
    let parts = [
        ("computed", memo.computed as f64),
        ("from the cache", memo.cache_hits as f64),
        ("from a memory node", memo.store_hits as f64),
    ];
    let mut html = charts::bars(&parts, " chunks");
    let drift: Vec<_> = memo.drift.iter().copied().filter(|drift| drift.is_finite()).collect();
    if !drift.is_empty() {
        html += &series("exact refresh", "drift of the gradient", &drift);
    }
    html
}

/// The words as a shell would take them back.
fn command_line(words: &[String]) -> String {
    let is_plain = |letter: char| letter.is_alphanumeric() || "-_./:,=+@%".contains(letter);
    let quoted = |word: &String| match !word.is_empty() && word.chars().all(is_plain) {
        true => word.clone(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    };
    words.iter().map(quoted).collect::<Vec<_>>().join(" ")
}

/// The keys of `--stats` that no other section shows.
fn all_parameters(record: &Record) -> String {
    const SHOWN_ELSEWHERE: [&str; 10] = [
        "flux",
        "shifts",
        "fit_by_view",
        "origins",
        "command",
        "warnings",
        "objective",
        "resumed_objective",
        "memo",
        "seconds",
    ];
    let mut rows = String::new();
    for (key, value) in record.to_json().as_object().into_iter().flatten() {
        if !value.is_null() && !SHOWN_ELSEWHERE.contains(&key.as_str()) {
            let text = value.as_str().map_or_else(|| value.to_string(), Into::into);
            rows += &format!("<tr><th>{}</th><td>{}</td></tr>", escaped(key), escaped(&text));
        }
    }
    format!("<details><summary>All parameters</summary><table>{rows}</table></details>")
}
