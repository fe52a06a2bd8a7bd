//! A run's report: one HTML file that needs no other.

mod charts;
mod glimpse;

use std::io::Read;
use std::path::Path;

use base64::Engine;
use rayon::prelude::*;
use serde_json::Value;

use crate::picture;
use charts::{Scale, short};
pub(crate) use glimpse::Glimpse;

const HEAD: &str = include_str!("head.html");
const SCRIPT: &str = include_str!("viewer.js");
const MARK: &str = "<meta name=\"generator\" content=\"lamino\">";

/// Whether the file is a report that [`page`] made.
pub(crate) fn is_ours(path: &Path) -> bool {
    let mut head = Vec::new();
    std::fs::File::open(path).and_then(|file| file.take(256).read_to_end(&mut head)).is_ok()
        && String::from_utf8_lossy(&head).contains(MARK)
}

/// Everything that a user or a file could have written goes through this.
fn escaped(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

fn plain(value: &Value) -> String {
    escaped(&value.as_str().map_or_else(|| value.to_string(), Into::into))
}

fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().into_iter().flatten().filter_map(Value::as_f64).collect()
}

fn section(id: &str, title: &str, body: &str) -> String {
    format!("<section id='{id}'><h2>{title}</h2>{body}</section>\n")
}

/// `stats` is what `--stats` writes.
pub(crate) fn page(stats: &Value, glimpse: &Glimpse) -> String {
    let (input, [z, y, x]) = (plain(&stats["input"]), glimpse.sides);
    let number = |key: &str| stats[key].as_f64().map(short);
    let facts = [
        Some(format!("{z} × {y} × {x} voxels")),
        number("voxel_size_um").map(|size| format!("{size} µm each")),
        Some(format!("tilt {}°", plain(&stats["lamino_angle"]))),
        Some(format!("axis {}", plain(&stats["rotation_axis"]))),
        Some(
            number("alpha")
                .map_or("filtered back-projection".into(), |alpha| format!("total variation with α {alpha}")),
        ),
        stats["seconds"]["total"].as_f64().map(|seconds| format!("{seconds:.1} s")),
    ];
    let facts = facts.into_iter().flatten().collect::<Vec<_>>().join(" · ");
    let warnings: String = stats["warnings"]
        .as_array()
        .into_iter()
        .flatten()
        .map(|warning| format!("<li>{}</li>", plain(warning)))
        .collect();
    let sections = [
        section(
            "warnings",
            "Warnings",
            &if warnings.is_empty() { "<p>None.</p>".into() } else { format!("<ul>{warnings}</ul>") },
        ),
        section("slices", "Slices", &viewers(glimpse)),
        "<div class='charts'>".into(),
        section("histogram", "Histogram", &histogram(&glimpse.samples)),
        section("convergence", "Convergence", &convergence(stats)),
        section("time", "Where the time went", &time(stats)),
        section("memoization", "Memoization", &memoization(stats)),
        "</div>".into(),
        section(
            "command",
            "Command",
            &format!("<pre>{}</pre>{}", escaped(&command(&stats["command"])), parameters(stats)),
        ),
    ];
    format!(
        "{HEAD}<title>{input} · Lamino</title></head>\n<body><h1>{input}</h1><p>{facts}</p>\n{}<script>{SCRIPT}</script></body></html>\n",
        sections.concat()
    )
}

fn viewers(glimpse: &Glimpse) -> String {
    let grey = picture::extremes(glimpse.samples.clone());
    let viewer = |(slices, [cut, down, across]): (&Vec<(usize, ndarray::Array2<f32>)>, [&str; 3])| {
        let (last, middle) = (slices.len() - 1, slices.len() / 2);
        let image = |(at, (number, pixels)): (usize, &(usize, ndarray::Array2<f32>))| {
            let pixels = &pixels.mapv(|value| picture::shade(value, grey));
            let (data, hidden) = (
                base64::engine::general_purpose::STANDARD.encode(picture::encode(pixels)),
                if at == middle { "" } else { " hidden" },
            );
            format!("<img alt='{cut} = {number}' src='data:image/png;base64,{data}'{hidden}>")
        };
        format!(
            "<figure><figcaption><output>{cut} = {}</output>: {down} down, {across} across</figcaption>\
             <input type='range' max='{last}' value='{middle}' aria-label='slice along {cut}'><div>{}</div></figure>",
            slices[middle].0,
            slices.par_iter().enumerate().map(image).collect::<String>()
        )
    };
    let figures: String =
        glimpse.slices.iter().zip([["z", "y", "x"], ["y", "z", "x"], ["x", "z", "y"]]).map(viewer).collect();
    let [black, white] = grey.map(|value| short(value.into()));
    format!(
        "<div class='viewers'>{figures}</div><p>Drag a slider, or scroll over a picture. Black is {black} and white {white} per voxel.</p>"
    )
}

fn histogram(samples: &[f32]) -> String {
    const BINS: usize = 96;
    let values: Vec<_> = samples.iter().map(|&value| f64::from(value)).collect();
    let (across, mut counts) = (Scale::around("attenuation per voxel", &values, false), [0.0; BINS]);
    let (from, width) = (across.range[0], (across.range[1] - across.range[0]) / BINS as f64);
    values.iter().for_each(|value| {
        counts[(((value - from) / width) as usize).min(BINS - 1)] += 1.0 / values.len() as f64
    });
    let edges = counts
        .iter()
        .enumerate()
        .flat_map(|(bin, &share)| [bin, bin + 1].map(|edge| [from + edge as f64 * width, share.max(1e-9)]));
    let up =
        Scale { title: "share of the voxels", range: [0.5 / values.len() as f64, 1.0], logarithmic: true };
    charts::line(&across, &up, &edges.collect::<Vec<_>>(), true)
}

/// A chart of values that are numbered from 1.
fn course(across: &str, up: &str, values: &[f64], logarithmic: bool) -> String {
    let points: Vec<_> = (1..).zip(values).map(|(number, &value)| [f64::from(number), value]).collect();
    let across = Scale { title: across, range: [0.0, values.len().max(5) as f64], logarithmic: false };
    charts::line(&across, &Scale::around(up, values, logarithmic), &points, false)
}

fn convergence(stats: &Value) -> String {
    let objective = [numbers(&stats["resumed_objective"]), numbers(&stats["objective"])].concat();
    if objective.is_empty() {
        return "<p>Filtered back-projection does not iterate.</p>".into();
    }
    let verdict = if stats["converged"] == true { "Converged" } else { "Not converged" };
    format!(
        "{}<p>{verdict} after {} iterations.</p>",
        course("iteration", "objective", &objective, true),
        objective.len()
    )
}

fn time(stats: &Value) -> String {
    let of = |key: &str| stats["seconds"][key].as_f64().unwrap_or_default();
    let mut parts = vec![("opening, aligning, stripes", of("total") - of("solve") - of("write"))];
    if stats["method"] == "tv" {
        // L*L is also applied during the set-up, about as fast.
        let share = stats["iterations"]
            .as_f64()
            .zip(stats["inner"].as_f64())
            .map_or(0.0, |(outer, inner)| outer * inner);
        let operator = (of("normal_operator") * share
            / stats["normal_applications"].as_f64().unwrap_or(1.0).max(1.0))
        .min(of("iterations"));
        parts.extend([
            ("reading and set-up", of("solve") - of("iterations")),
            ("iterations: L*L", operator),
            ("iterations: the rest", of("iterations") - operator),
        ]);
    } else {
        parts.push(("reading and back-projecting", of("solve")));
    }
    parts.push(("writing", of("write")));
    let waiting = stats["offload"]["waiting_seconds"].as_f64().map(|seconds| {
        format!("<p>Within these, {seconds:.1} s went into waiting for the scratch disk.</p>")
    });
    charts::bars(&parts, " s") + &waiting.unwrap_or_default()
}

fn memoization(stats: &Value) -> String {
    let memo = &stats["memo"];
    if memo.get("final_tau").is_none() {
        return "<p>Off.</p>".into();
    }
    let parts =
        [("computed", "computed"), ("from the cache", "cache_hits"), ("from a memory node", "store_hits")];
    let (parts, drift) =
        (parts.map(|(name, key)| (name, memo[key].as_f64().unwrap_or_default())), numbers(&memo["drift"]));
    charts::bars(&parts, " chunks")
        + &if drift.is_empty() {
            String::new()
        } else {
            course("exact refresh", "drift of the gradient", &drift, true)
        }
}

/// The words as a shell would take them back.
fn command(words: &Value) -> String {
    let quoted = |word: &str| match !word.is_empty()
        && word.chars().all(|letter| letter.is_alphanumeric() || "-_./:,=+@%".contains(letter))
    {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    };
    words
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_str)
        .map(quoted)
        .collect::<Vec<String>>()
        .join(" ")
}

fn parameters(stats: &Value) -> String {
    let shown = stats.as_object().into_iter().flatten().filter(|(key, value)| {
        !value.is_null()
            && !["command", "warnings", "objective", "resumed_objective", "memo", "seconds"]
                .contains(&key.as_str())
    });
    let rows: String = shown
        .map(|(key, value)| format!("<tr><th>{}</th><td>{}</td></tr>", escaped(key), plain(value)))
        .collect();
    format!("<details><summary>All parameters</summary><table>{rows}</table></details>")
}
