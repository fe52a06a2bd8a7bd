//! A run's report: one HTML file that needs no other.

mod charts;
mod methods;
mod mosaic;
mod scan;
mod slices;
mod viewers;

use std::path::Path;

use bytesize::ByteSize;
use lamino_files::first_bytes;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::record::{MemoStatistics, Parameters, Record, ReuseStatistics, short, unit_in_words};
use crate::resolution;
use crate::settings::Method;
use charts::Scale;
pub(crate) use charts::png;
pub(crate) use slices::ReportSlices;

pub(crate) const HEAD: &str = include_str!("head.html");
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
    let head = first_bytes(report.is_file().then_some(report)?, LONGEST_HEAD).ok()?;
    let head = String::from_utf8_lossy(&head);
    let is_of_another = head.contains(VOLUME_TAG) && !head.contains(&volume_tag(volume).into_string());
    head.contains(MARK).then_some(if is_of_another { Subject::AnotherVolume } else { Subject::SameName })
}

fn volume_tag(volume: &Path) -> Markup {
    html! { meta name="volume" content=(volume.file_name().unwrap_or_default().to_string_lossy()); }
}

/// `volume` is the file that it is written beside.
pub(crate) fn page(record: &Record, slices: &ReportSlices, volume: Option<&Path>) -> String {
    let provenance = &record.parameters.provenance;
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                (PreEscaped(HEAD))
                @if let Some(volume) = volume { (volume_tag(volume)) }
                title { (provenance.input) " · Lamino" }
            }
            body {
                h1 { (provenance.input) }
                p { (summary(record)) }
                section #warnings { h2 { "Warnings" } (warnings(&record.parameters.warnings)) }
                section #slices { h2 { "Slices" } (viewers::viewers(slices, &record.parameters)) (slab(&record.parameters)) }
                @if !slices.layers.is_empty() {
                    section #layers { h2 { "Layers" } (viewers::layers(slices, &record.parameters)) }
                }
                (resolution(&record.parameters))
                section #scan { h2 { "Scan" } (scan::section(record)) }
                .charts {
                    section #histogram { h2 { "Histogram" } (histogram(&slices.samples, &record.parameters.unit)) }
                    section #convergence { h2 { "Convergence" } (convergence(record)) }
                    section #time { h2 { "Where the time went" } (time(record)) }
                    section #memoization { h2 { "Memoization" } (memoization(&record.statistics.memo)) }
                }
                section #methods { h2 { "Methods" } p { (methods::paragraph(record)) } }
                section #command {
                    h2 { "Command" }
                    pre { (command_line(&provenance.stamp.command)) }
                    (all_parameters(record))
                }
                script { (PreEscaped(SCRIPT)) }
            }
        }
    };
    page.into_string()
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

fn warnings(warnings: &[String]) -> Markup {
    html! {
        @if warnings.is_empty() { p { "None." } }
        @else { ul { @for warning in warnings { li { (warning) } } } }
    }
}

fn slab(parameters: &Parameters) -> Markup {
    let Some([first, last]) = parameters.slab else { return Markup::default() };
    let [first_slice, last_slice] = [first, last].map(|z| z - parameters.z_offset);
    html! {
        p #slab {
            "The sample lies at Z = " (first) " to " (last) ", "
            "which is slices " (first_slice) " to " (last_slice) "."
            @if let Some(thickness) = parameters.thickness {
                " The plate's level rests on its thickness, taken as " (format!("{thickness:.1}")) " voxels: "
                "a tilted scan measures only their product. A surface with no detail cannot be seen, and two plates with a gap are taken for one. Give "
                code { "--slab Z0:Z1" } " if you know better."
            }
        }
    }
}

fn resolution(parameters: &Parameters) -> Markup {
    let Some(resolution) = &parameters.resolution else { return Markup::default() };
    let across = Scale { title: "waves per voxel", range: [0.0, 0.5], logarithmic: false };
    let curves =
        [("correlation in the plane", &resolution.in_plane), ("correlation in depth", &resolution.in_depth)];
    html! {
        section #resolution {
            h2 { "Resolution" }
            p { "It is " (resolution::in_words(resolution, parameters.voxel_size_um)) "." }
            .charts {
                @for (title, correlation) in curves {
                    @let points: Vec<_> = correlation.shells.iter().map(|&[frequency, value, _]| [frequency, value]).collect();
                    (charts::line(&across, &Scale { title, range: [0.0, 1.0], logarithmic: false }, &points, false))
                }
            }
        }
    }
}

fn histogram(samples: &[f32], unit: &str) -> Markup {
    const BINS: usize = 96;
    let values: Vec<_> = samples.iter().map(|&value| f64::from(value)).collect();
    let title = unit_in_words(unit);
    let across = Scale::around(&title, &values, false);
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
fn series(across: &str, up: &str, values: &[f64]) -> Markup {
    let points: Vec<_> = (1..).zip(values).map(|(number, &value)| [f64::from(number), value]).collect();
    let across = Scale { title: across, range: [0.0, values.len().max(5) as f64], logarithmic: false };
    charts::line(&across, &Scale::around(up, values, true), &points, false)
}

fn convergence(record: &Record) -> Markup {
    let objective = [&record.statistics.resumed_objective[..], &record.statistics.objective].concat();
    if objective.is_empty() {
        return html! { p { "Filtered back-projection does not iterate." } };
    }
    let verdict = if record.parameters.converged == Some(true) { "Converged" } else { "Not converged" };
    let chart = series("iteration", "objective", &objective);
    html! { (chart) p { (verdict) " after " (objective.len()) " iterations." } }
}

fn time(record: &Record) -> Markup {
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
    html! {
        (charts::bars(&parts, " s"))
        @if let Some(offload) = &statistics.offload {
            @let waiting = format!("{:.1}", offload.waiting_seconds);
            p { "Within these, " (waiting) " s went into waiting for the scratch disk." }
        }
    }
}

fn memoization(memo: &MemoStatistics) -> Markup {
    html! {
        @if memo.reuse.is_none() && memo.cache.is_none() { p { "Off." } }
        @if let Some(reuse) = &memo.reuse { (reused_steps(reuse)) }
        @if memo.cache.is_some() { (reused_chunks(memo)) }
    }
}

fn reused_steps(reuse: &ReuseStatistics) -> Markup {
    let stored = format!("Storing {} took {:.1} s.", ByteSize(reuse.bytes_stored), reuse.seconds_storing);
    if reuse.reused.is_empty() {
        return html! { p { "Nothing was there to reuse. " (stored) } };
    }
    let parts: Vec<_> = reuse.reused.iter().map(|reused| (&*reused.step, reused.seconds_saved)).collect();
    let saved = reuse.seconds_saved.max(0.0);
    html! { (charts::bars(&parts, " s")) p { (format!("Reusing these saved {saved:.1} s. {stored}")) } }
}

fn reused_chunks(memo: &MemoStatistics) -> Markup {
    let parts = [
        ("computed", memo.computed as f64),
        ("from the cache", memo.cache_hits as f64),
        ("from a memory node", memo.store_hits as f64),
    ];
    let drift: Vec<_> = memo.drift.iter().copied().filter(|drift| drift.is_finite()).collect();
    html! {
        (charts::bars(&parts, " chunks"))
        @if !drift.is_empty() { (series("exact refresh", "drift of the gradient", &drift)) }
    }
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
fn all_parameters(record: &Record) -> Markup {
    const SHOWN_ELSEWHERE: [&str; 11] = [
        "resolution",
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
    let json = record.to_json();
    let all = json.as_object().into_iter().flatten();
    let shown = all.filter(|(key, value)| !value.is_null() && !SHOWN_ELSEWHERE.contains(&key.as_str()));
    html! {
        details {
            summary { "All parameters" }
            table {
                @for (key, value) in shown {
                    @let text = value.as_str().map_or_else(|| value.to_string(), Into::into);
                    tr { th { (key) } td { (text) } }
                }
            }
        }
    }
}
