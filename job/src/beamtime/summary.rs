//! The table of all scans, with the worst first.

use std::path::{Path, PathBuf};

use lamino_files::{Target, first_bytes};

use super::page;
use super::row::{ScanRow, Trouble, shown};
use super::setup::{SAME_TILT, usual};
use crate::error::{Error, Result};
use crate::job::Job;

const COLUMNS: [&str; 15] = [
    "scan",
    "sample_name",
    "status",
    "fit",
    "lamino_angle",
    "rotation_axis",
    "roll",
    "slices",
    "rows",
    "columns",
    "z_offset",
    "resolution_in_plane",
    "resolution_in_depth",
    "volume",
    "warnings",
];

/// A warning is cut to so many letters on a terminal. It was printed whole when it arose.
const WARNING_LETTERS: usize = 70;

#[derive(Clone, Debug, Default)]
pub struct Summary {
    /// The worst first.
    pub rows: Vec<ScanRow>,
    /// The table as CSV, and as a page with pictures.
    pub files: Vec<PathBuf>,
}

pub(super) struct SummaryTargets {
    table: Target,
    page: Target,
}

impl SummaryTargets {
    /// They are `series.csv` and `series.html`, or numbered. Only an earlier table is ever replaced.
    pub(super) fn claim(job: &Job, folder: &Path, replaces: bool) -> Result<Self> {
        let holds = |path: &Path, mark: &str| {
            let head = path.is_file().then(|| first_bytes(path, 16 << 10).ok()).flatten().unwrap_or_default();
            String::from_utf8_lossy(&head).contains(mark)
        };
        let is_free =
            |path: &Path, mark: &str| path.symlink_metadata().is_err() || replaces && holds(path, mark);
        let stems = ["series".into()].into_iter().chain((2..).map(|number| format!("series.{number}")));
        let mut names =
            stems.map(|stem| ["csv", "html"].map(|ending| folder.join(format!("{stem}.{ending}"))));
        let [table, page] = names
            .find(|[table, page]| is_free(table, &COLUMNS.join(",")) && is_free(page, page::MARK))
            .expect("the numbers never end");
        let mut claims = job.claims(replaces);
        Ok(Self { table: claims.file(&table)?, page: claims.file(&page)? })
    }
}

impl Summary {
    pub(super) fn write(mut rows: Vec<ScanRow>, targets: &SummaryTargets) -> Result<Self> {
        remark_on_odd_tilts(&mut rows);
        let fit = |row: &ScanRow| row.fit.unwrap_or(0.0);
        rows.sort_by(|one, other| one.trouble.cmp(&other.trouble).then(fit(other).total_cmp(&fit(one))));
        targets.table.write_bytes(&as_csv(&rows).map_err(Error::running)?)?;
        targets.page.write_bytes(page::page(&rows).as_bytes())?;
        Ok(Self { rows, files: vec![targets.table.path().into(), targets.page.path().into()] })
    }

    /// In columns, for a terminal.
    pub fn as_text(&self) -> String {
        let width = self.rows.iter().map(|row| row.scan.chars().count()).max().unwrap_or(0).max(4);
        let line = |[scan, status, fit, tilt, axis, warning]: [&str; 6]| {
            format!("{scan:width$}  {status:6}  {fit:>6}  {tilt:>6}  {axis:>8}  {warning}")
                .trim_end()
                .to_owned()
        };
        let of_row = |row: &ScanRow| {
            let chief = if row.has_failed() { row.warnings.last() } else { row.warnings.first() };
            let first = chief.map_or("", String::as_str);
            let mut warning: String = first.chars().take(WARNING_LETTERS).collect();
            if warning.len() < first.len() || row.warnings.len() > 1 {
                warning += " …";
            }
            let [fit, tilt, axis] = [row.fit, row.lamino_angle, row.rotation_axis].map(shown);
            line([&row.scan, row.status_in_words(), &fit, &tilt, &axis, &warning])
        };
        let head = line(["scan", "status", "fit", "tilt", "axis", "warnings"]);
        [head].into_iter().chain(self.rows.iter().map(of_row)).collect::<Vec<_>>().join("\n")
    }

    /// Fails if any scan has.
    pub fn outcome(&self) -> Result<()> {
        let failed: Vec<_> =
            self.rows.iter().filter(|row| row.has_failed()).map(|row| row.scan.as_str()).collect();
        match failed.len() {
            0 => Ok(()),
            count => Err(Error::Running(format!(
                "{count} of {} scans failed: {}",
                self.rows.len(),
                failed.join(", ")
            ))),
        }
    }
}

/// A tilt that was found suits its own scan, so only the others can show that it is not the one that was meant.
fn remark_on_odd_tilts(rows: &mut [ScanRow]) {
    let tilts = || rows.iter().filter_map(|row| row.lamino_angle);
    let Some(common) = usual(tilts(), SAME_TILT) else { return };
    let is_odd = |tilt: &f64| (tilt - common).abs() > SAME_TILT;
    if 2 * tilts().filter(is_odd).count() >= tilts().count() {
        return;
    }
    for row in rows.iter_mut().filter(|row| row.trouble > Trouble::Geometry) {
        if let Some(tilt) = row.lamino_angle.filter(is_odd) {
            row.warnings.push(format!("its tilt is {tilt}°, and that of most scans {common}°"));
            row.trouble = Trouble::Geometry;
        }
    }
}

fn as_csv(rows: &[ScanRow]) -> std::result::Result<Vec<u8>, Box<dyn std::error::Error>> {
    let mut table = csv::WriterBuilder::new().has_headers(false).from_writer(Vec::new());
    table.write_record(COLUMNS)?;
    for row in rows {
        let [scan, sample, volume, warnings] =
            [Some(&row.scan), row.sample_name.as_ref(), row.volume.as_ref(), Some(&row.warnings.join(" | "))]
                .map(|text| text.map(|text| as_plain_text(text)));
        let sides = [0, 1, 2].map(|axis| row.shape.map(|shape| shape[axis]));
        let pose = (row.lamino_angle, row.rotation_axis, row.roll);
        table.serialize((
            scan,
            sample,
            row.status,
            row.fit,
            pose,
            sides,
            row.z_offset,
            row.resolution,
            volume,
            warnings,
        ))?;
    }
    Ok(table.into_inner()?)
}

/// A spreadsheet would take text with such a start for a formula.
fn as_plain_text(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula { format!("'{text}") } else { text.into() }
}
