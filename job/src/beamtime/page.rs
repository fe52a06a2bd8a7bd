//! The table as one HTML page, with each scan's picture and a link to its report.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

use super::row::{ScanRow, shown};
use crate::report::{HEAD, png};

pub(super) const MARK: &str = "<meta name=\"lamino\" content=\"series\">";

pub(super) fn page(rows: &[ScanRow]) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head { (PreEscaped(HEAD)) (PreEscaped(MARK)) title { (rows.len()) " scans · Lamino" } }
            body {
                h1 { (rows.len()) " scans" }
                p { "The worst come first. A fit of about 1 is sound, and more is worse." }
                table #scans {
                    tr { @for title in ["scan", "slices", "fit", "geometry", "warnings"] { th { (title) } } }
                    @for row in rows { (line(row)) }
                }
            }
        }
    };
    page.into_string()
}

/// The report lies beside the page.
fn link(report: &Path) -> String {
    percent_encode(report.file_name().unwrap_or_default().as_bytes(), NON_ALPHANUMERIC).to_string()
}

fn line(row: &ScanRow) -> Markup {
    let picture = row.picture_and_report.as_ref().and_then(|[picture, _]| std::fs::read(picture).ok());
    html! {
        tr {
            td.name {
                @match &row.picture_and_report {
                    Some([_, report]) => a href=(link(report)) { (row.scan) },
                    None => (row.scan),
                }
                @if let Some(sample) = &row.sample_name { br; (sample) }
                br; (row.status_in_words())
            }
            td { @if let Some(picture) = &picture { (png(&format!("Slices of {}", row.scan), picture, false)) } }
            td.number { (shown(row.fit)) }
            td.number {
                @for (name, value) in [("tilt", row.lamino_angle), ("axis", row.rotation_axis), ("roll", row.roll)] {
                    @if value.is_some() { (name) " " (shown(value)) br; }
                }
                @if let Some([z, y, x]) = row.shape { (z) " × " (y) " × " (x) br; }
                @for (name, period) in ["resolution", "in depth"].into_iter().zip(row.resolution) {
                    @if period.is_some() { (name) " " (shown(period)) " voxels" br; }
                }
            }
            td { ul.warnings { @for warning in &row.warnings { li { (warning) } } } }
        }
    }
}
