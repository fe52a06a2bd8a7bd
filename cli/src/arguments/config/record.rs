//! A volume or a file of statistics as options: those with which it was made.

use std::path::{Path, PathBuf};

use lamino_job::{Error, Result};
use lamino_scan::{FINDINGS, is_record, read_record};
use serde_json::Value;

use super::lines::Setting;

/// The flags whose values may be paths.
const PATHS: [&str; 7] =
    ["angles", "dark-file-name", "distortion", "flat-file-name", "mask", "memo-weights", "motion"];

/// Far more than the statistics of a scan with the most views.
const LARGEST_JSON: u64 = 64 << 20;

pub(super) struct Record {
    path: PathBuf,
    json: Value,
}

impl Record {
    /// `None` if Lamino has not written the file.
    pub(super) fn read(path: &Path) -> Option<Self> {
        let as_json = || {
            let bytes = lamino_files::first_bytes(path.is_file().then_some(path)?, LARGEST_JSON).ok()?;
            serde_json::from_slice(&bytes).ok().filter(is_record)
        };
        Some(Self { path: path.into(), json: read_record(path).or_else(as_json)? })
    }

    /// A path of the run as it can be reached now. If the files have moved, it is as it was typed.
    fn reached(&self, typed: &str) -> String {
        let then = Path::new(self.json["working_folder"].as_str().unwrap_or_default()).join(typed);
        let is_pattern = typed.contains(['*', '?', '[']) && then.parent().is_some_and(Path::is_dir);
        let is_elsewhere = std::path::absolute(typed).is_ok_and(|now| now != then);
        let is_word = ["auto", "none"].contains(&typed);
        if is_elsewhere && !is_word && (then.exists() || is_pattern) {
            then.to_string_lossy().into()
        } else {
            typed.into()
        }
    }

    /// The scan, and the other scans of a mosaic.
    pub(super) fn inputs(&self) -> Vec<String> {
        let more = self.json["more_inputs"].as_array().into_iter().flatten();
        [&self.json["input"]]
            .into_iter()
            .chain(more)
            .filter_map(Value::as_str)
            .map(|typed| self.reached(typed))
            .collect()
    }

    /// With its findings, unless the `given` scan is another one.
    pub(super) fn settings(&self, given: Option<&Path>) -> Result<Vec<Setting>> {
        let Some(options) = self.json["options"].as_object() else {
            return Err(Error::Input(format!(
                "{}: its record has no options; it was made by: {}",
                self.path.display(),
                self.json["command"]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .filter_map(Value::as_str)
                    .collect::<Vec<_>>()
                    .join(" ")
            )));
        };
        let real = |path: &Path| path.canonicalize().unwrap_or(path.into());
        let is_same_scan = given
            .is_none_or(|given| self.inputs().first().is_some_and(|own| real(own.as_ref()) == real(given)));
        let uses_findings = is_same_scan && self.json[FINDINGS].is_object();
        let setting = |key: &str, value: String| Setting {
            line: 1,
            key: key.into(),
            spellings: vec![value],
            is_list: false,
        };
        let mut settings = Vec::new();
        for (key, value) in options.iter().filter_map(|(key, value)| Some((key.as_str(), value.as_str()?))) {
            // The findings hold the shifts, whether those came from a file or from an array.
            let has_shifts = uses_findings && !self.json[FINDINGS]["shifts"].is_null();
            if !(key == "motion" && has_shifts) {
                settings.push(setting(
                    key,
                    if PATHS.contains(&key) { self.reached(value) } else { value.into() },
                ));
            }
        }
        settings.extend(uses_findings.then(|| setting(FINDINGS, self.path.to_string_lossy().into())));
        Ok(settings)
    }
}
