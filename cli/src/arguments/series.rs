//! Several scans in one command.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::ArgMatches;
use lamino_job::settings::Reading;
use lamino_job::{Beamtime, Error, Outputs, Result};

use super::shared::named;
use super::tips::QUOTE_PATTERNS;
use super::{Recon, SaveFormat};

/// A word that stands apart is most often the rest of a pattern after a flag, which the shell has expanded.
pub(super) fn check_side_by_side(given: &ArgMatches) -> Result<()> {
    let first = given.index_of("input").unwrap_or_default();
    let places = given.indices_of("more_inputs").into_iter().flatten();
    let more = given.get_many::<PathBuf>("more_inputs").into_iter().flatten();
    match more.zip(places.zip(first + 1..)).find(|(_, (place, wanted))| place != wanted) {
        Some((stray, _)) => Err(Error::Input(format!(
            "unexpected argument '{}'; name the scans of a series side by side, and {QUOTE_PATTERNS}",
            stray.display()
        ))),
        None => Ok(()),
    }
}

/// The scans that the names stand for, or `None` if they are one scan. A folder or a pattern may hold several.
pub(crate) fn scans_named(first: &Path, more: &[PathBuf], reading: &Reading) -> Result<Option<Vec<PathBuf>>> {
    if reading.mosaic {
        return Ok(None);
    }
    if more.is_empty() {
        return Ok(Some(reading.several_scans(first)?).filter(|scans| !scans.is_empty()));
    }
    let first_files: HashSet<_> =
        lamino_scan::files_behind(first).iter().filter_map(|file| name_and_place(file)).collect();
    let is_among_them = |input: &Path| name_and_place(input).is_some_and(|file| first_files.contains(&file));
    if let Some(frame) = more.iter().find(|&input| input != first && is_among_them(input)) {
        return Err(Error::Input(format!(
            "{} and {} are frames of one scan; name only one of them, or {QUOTE_PATTERNS}",
            first.display(),
            frame.display()
        )));
    }
    let mut scans = Vec::new();
    for name in [first].into_iter().chain(more.iter().map(PathBuf::as_path)) {
        let within = reading.several_scans(name)?;
        scans.extend(if within.is_empty() { vec![name.into()] } else { within });
    }
    Ok(Some(scans))
}

impl Recon {
    /// `None` if it names one scan.
    pub(crate) fn beamtime(&self) -> Result<Option<Beamtime>> {
        let scans = scans_named(&self.scan.input, &self.more_inputs, &self.settings().reading)?;
        scans.map(|scans| self.beamtime_of(scans)).transpose()
    }

    pub(crate) fn beamtime_of(&self, scans: Vec<PathBuf>) -> Result<Beamtime> {
        if self.large.checkpoint.is_some() {
            return Err(Error::Input("--checkpoint keeps one scan's state; run the scans one by one".into()));
        }
        let folder = self.output.as_deref().unwrap_or(Path::new("."));
        if SaveFormat::is_in_name(folder) || folder.is_file() {
            return Err(Error::Input(format!(
                "{}: several scans need a folder for --output, and --save-format gives their format. \
                 If the files are the frames of one scan, {QUOTE_PATTERNS}",
                folder.display()
            )));
        }
        let outputs = distinct_names(&scans)?.into_iter().map(|name| self.outputs_in_series(&name));
        let typed: HashSet<_> = self.more_inputs.iter().chain([&self.scan.input]).collect();
        Ok(Beamtime {
            must_all_open: scans.iter().all(|scan| typed.contains(scan)),
            scans: scans.into_iter().zip(outputs).collect(),
            folder: folder.into(),
            same_setup: self.same_setup,
            skip_existing: self.skip_existing,
            shares_results: self.shares_results,
        })
    }

    fn outputs_in_series(&self, name: &OsString) -> Outputs {
        let with_ending =
            |ending: &str| PathBuf::from([name.clone(), ending.into()].into_iter().collect::<OsString>());
        let in_folder =
            |file: PathBuf| self.output.as_deref().map_or(file.clone(), |folder| folder.join(file));
        let format = self.save_format.unwrap_or(SaveFormat::H5);
        let mut outputs = Outputs::new(in_folder(format.with_ending(with_ending("_rec"))));
        outputs.stats = match &self.stats {
            Some(stats) => {
                let parts = [
                    stats.file_stem().unwrap_or_default().into(),
                    "_".into(),
                    with_ending(".json").into_os_string(),
                ];
                Some(stats.with_file_name(parts.into_iter().collect::<OsString>()))
            }
            // The table of a later run needs the record, for which .npy has no place.
            None => matches!(format, SaveFormat::Npy).then(|| in_folder(with_ending("_rec.json"))),
        };
        outputs.layers = self.showing.layers.as_ref().map(|folder| folder.join(name));
        outputs.overwrite = self.overwrite;
        outputs
    }
}

fn name_and_place(file: &Path) -> Option<(OsString, PathBuf)> {
    Some((file.file_name()?.into(), file.canonicalize().ok()?))
}

/// Scans of one name also get their endings if they share a folder, and else as many folders as tell them apart.
fn distinct_names(scans: &[PathBuf]) -> Result<Vec<OsString>> {
    let mut names: Vec<_> = scans.iter().map(|scan| named(scan, "").into_os_string()).collect();
    let whole: Vec<_> = scans.iter().map(|scan| std::path::absolute(scan).unwrap_or(scan.clone())).collect();
    for number in repeated(whole.iter().map(|scan| scan.parent()).zip(names.clone())) {
        names[number].extend(["_".into(), OsString::from(scans[number].extension().unwrap_or_default())]);
    }
    for level in 1.. {
        let alike = repeated(names.iter());
        let folder_of = |number: usize| whole[number].ancestors().nth(level);
        let Some(&first) = alike.first() else { break };
        if alike.iter().all(|&number| folder_of(number).is_none()) {
            return Err(Error::Input(format!("{} is named twice", scans[first].display())));
        }
        for number in alike {
            if let Some(folder) = folder_of(number).and_then(Path::file_name) {
                names[number] = [folder, "_".as_ref(), &names[number]].into_iter().collect();
            }
        }
    }
    Ok(names)
}

/// The places of the items that occur more than once.
fn repeated<T: Eq + std::hash::Hash>(items: impl Iterator<Item = T>) -> Vec<usize> {
    let mut places: HashMap<T, Vec<usize>> = HashMap::new();
    for (place, item) in items.enumerate() {
        places.entry(item).or_default().push(place);
    }
    let mut repeated: Vec<_> = places.into_values().filter(|places| places.len() > 1).flatten().collect();
    repeated.sort_unstable();
    repeated
}
