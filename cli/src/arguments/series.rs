//! Several scans in one `recon`.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::ArgMatches;
use clap::parser::ValueSource;
use lamino_job::{Error, Outputs, Result};

use super::shared::named;
use super::tips::QUOTE_PATTERNS;
use super::{Recon, SaveFormat};

impl Recon {
    /// Takes what only the order and the source of the words tell.
    pub(super) fn check_series(&mut self, given: &ArgMatches) -> Result<()> {
        self.shares_results = self.memoization.keeping.memo != "off"
            || given.value_source("memo") != Some(ValueSource::CommandLine);
        let first = given.index_of("input").unwrap_or_default();
        let places = given.indices_of("more_inputs").into_iter().flatten();
        // A word that stands apart is most often the rest of a pattern after a flag, which the shell has expanded.
        match self
            .more_inputs
            .iter()
            .zip(places.zip(first + 1..))
            .find(|(_, (place, wanted))| place != wanted)
        {
            Some((stray, _)) => Err(Error::Input(format!(
                "unexpected argument '{}'; name the scans of a series side by side, and {QUOTE_PATTERNS}",
                stray.display()
            ))),
            None => Ok(()),
        }
    }

    /// Each scan of a series, with its outputs.
    pub(crate) fn series(&self) -> Result<Vec<(&Path, Outputs)>> {
        if self.large.checkpoint.is_some() {
            return Err(Error::Input("--checkpoint keeps one scan's state; run the scans one by one".into()));
        }
        let folder = self.series_folder();
        if SaveFormat::is_in_name(folder) || folder.is_file() {
            return Err(Error::Input(format!(
                "{}: several scans need a folder for --output. If the files are the frames of one scan, {QUOTE_PATTERNS}",
                folder.display()
            )));
        }
        let mut series: Vec<(&Path, Outputs)> = Vec::new();
        let mut scan_of_volume = HashMap::new();
        let first_files: HashSet<_> = lamino_scan::files_behind(&self.scan.input)
            .iter()
            .filter_map(|file| name_and_place(file))
            .collect();
        let is_among_them =
            |input: &Path| name_and_place(input).is_some_and(|file| first_files.contains(&file));
        if let Some(frame) =
            self.more_inputs.iter().find(|&input| *input != self.scan.input && is_among_them(input))
        {
            return Err(Error::Input(format!(
                "{} and {} are frames of one scan; name only one of them, or {QUOTE_PATTERNS}",
                self.scan.input.display(),
                frame.display()
            )));
        }
        for input in [&self.scan.input].into_iter().chain(&self.more_inputs) {
            let volume = self.save_format.unwrap_or(SaveFormat::H5).with_ending(named(input, "_rec"));
            let mut outputs =
                Outputs::new(self.output.as_deref().map_or(volume.clone(), |to| to.join(volume)));
            outputs.stats = self.stats.as_deref().map(|stats| of_scan(stats, input));
            outputs.overwrite = self.overwrite;
            if let Some(other) = scan_of_volume.insert(outputs.volume.clone(), input) {
                return Err(Error::Input(format!(
                    "{} and {} would both be written to {}; rename one, or run them one by one with --memo-dir",
                    other.display(),
                    input.display(),
                    outputs.volume.display()
                )));
            }
            series.push((input, outputs));
        }
        Ok(series)
    }

    pub(crate) fn series_folder(&self) -> &Path {
        self.output.as_deref().unwrap_or(Path::new("."))
    }
}

fn name_and_place(file: &Path) -> Option<(OsString, PathBuf)> {
    Some((file.file_name()?.into(), file.canonicalize().ok()?))
}

/// `stats.json` becomes `stats_SCAN.json`.
fn of_scan(stats: &Path, input: &Path) -> PathBuf {
    let mut name = OsString::from(stats.file_stem().unwrap_or_default());
    name.push("_");
    name.push(named(input, ".json"));
    stats.with_file_name(name)
}
