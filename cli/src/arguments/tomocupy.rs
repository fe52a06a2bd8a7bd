//! The flags of TomocuPy that Lamino does not have under the same name.

use std::ffi::OsString;

use clap::Command;
use lamino_job::{Error, Result};

use crate::terminal::warn;

enum Treatment {
    /// Its values, each with the flag that means the same, or with "" if Lamino does that anyway.
    Becomes(&'static [(&'static str, &'static str)], &'static str),
    /// The volume is what the user expects without it. This says why.
    Unneeded(&'static str),
}

use Treatment::{Becomes, Unneeded};

const FBP: &str = "--method=fbp";
const BEAM_HARDENING: &str = "Lamino does not correct beam hardening";

/// A value that `Becomes` does not list is refused with the text beside it.
const FLAGS: &[(&str, Treatment)] = &[
    (
        "reconstruction-algorithm",
        Becomes(&[("fourierrec", FBP), ("lprec", FBP), ("linerec", FBP)], "give --method fbp or tv"),
    ),
    ("clear-folder", Becomes(&[("true", "--overwrite"), ("false", "")], "give --overwrite")),
    ("dtype", Becomes(&[("float32", "")], "only lamino recon has other numbers than float32")),
    ("pre-processing", Becomes(&[("true", "")], "for line integrals, give --minus-log false")),
    ("bright-ratio", Becomes(&[("1", "")], "scale the flats, and give them with --flat-file-name")),
    ("beam-hardening-method", Becomes(&[("none", "")], BEAM_HARDENING)),
    ("reconstruction-type", Unneeded("the command decides between lamino recon and lamino try")),
    (
        "nsino center-search-width center-search-step lamino-search-width lamino-search-step",
        Unneeded("only lamino try sweeps"),
    ),
    (
        "nsino-per-chunk nproj-per-chunk large-data ldchunk",
        Unneeded("Lamino sizes its chunks to fit --memory-limit"),
    ),
    ("max-read-threads max-write-threads", Unneeded("--threads sets all threads")),
    (
        "rotation-axis-auto rotation-axis-pairs rotation-axis-method rotation-axis-sift-threshold \
         find-center-start-row find-center-end-row infer-seed-number infer-input-data-type infer-use-8bits \
         infer-downsample-factor infer-num-windows infer-window-size infer-model-path infer-input-dir \
         infer-save-intermediate-data infer-batch-list infer-out-dir-name",
        Unneeded("Lamino finds the axis from all rows of up to 256 views"),
    ),
    ("pad-endpoint", Unneeded("--pad says how views are continued past their edges")),
    ("fw-sigma fw-filter fw-pad", Unneeded("fw has one setting, --fw-level")),
    ("vo-all-dim", Unneeded("vo-all works on the detector's plane")),
    ("ti-beta ti-mask", Unneeded("the stripe methods are fw and vo-all")),
    ("retrieve-phase-pad", Unneeded("paganin pads each view by what its filter needs")),
    ("retrieve-phase-w ffratio ffdim fflog ffpad", Unneeded("the only phase method is paganin")),
    ("rotate-proj-order", Unneeded("views are turned with cubic interpolation")),
    ("save-format", Unneeded("only lamino recon writes a volume")),
    ("zarr-compression zarr-chunk", Unneeded("Zarr outputs have fixed chunks and compression")),
    ("read-pixel-size", Unneeded("the file's pixel size is used unless --pixel-size is given")),
    (
        "logs-home verbose config-update",
        Unneeded("each output records its parameters, and --stats writes more"),
    ),
    (
        "read-scintillator scintillator-material scintillator-thickness scintillator-density \
         sample-material sample-density calculate-source e-storage-ring b-storage-ring minimum-e maximum-e step-e \
         maximum-psi-urad filter-1-auto filter-1-material filter-1-thickness filter-1-density filter-2-auto \
         filter-2-material filter-2-thickness filter-2-density filter-3-auto filter-3-material filter-3-thickness \
         filter-3-density",
        Unneeded(BEAM_HARDENING),
    ),
];

/// The flags of TomocuPy that take no value.
const SWITCHES: [&str; 7] = [
    "verbose",
    "config-update",
    "fw-pad",
    "read-scintillator",
    "read-pixel-size",
    "infer-use-8bits",
    "infer-save-intermediate-data",
];

/// Values that only TomocuPy has, for flags that both have, and what Lamino has in their place.
const VALUES: [(&str, &str, &str); 6] = [
    ("dtype", "float16", "uint16 is as small as that, and float32 the default"),
    ("remove-stripe-method", "ti", "fw also removes narrow stripes, and vo-all wide ones too"),
    ("retrieve-phase-method", "gpaganin fourierfilter farago", "Lamino has only Paganin's original filter"),
    (
        "fbp-filter",
        "hamming cosine cosine2",
        "from sharpest to smoothest, Lamino has ramp, shepp, hann and parzen",
    ),
    ("fbp-filter", "none", "ramp is the filter with no window"),
    ("save-format", "h5sino", "h5 writes the slices as (z, y, x)"),
];

/// The key that Lamino has for one of a file of options.
pub(super) fn own_key(key: &str) -> &str {
    match key {
        "file-name" => "input",
        "out-path-name" => "output",
        other => other,
    }
}

/// TomocuPy writes 0 for these when they are not given.
pub(super) fn means_unset(key: &str, value: &str) -> bool {
    ["energy", "propagation-distance", "pixel-size", "retrieve-phase-alpha"].contains(&key)
        && value.parse() == Ok(0.0)
}

/// Two ways to give the strength of Paganin's filter. TomocuPy writes both into every file, and uses the first.
pub(super) const PHASE_KEYS: [&str; 2] = ["retrieve-phase-alpha", "retrieve-phase-delta-beta"];

pub(super) fn check_value(command: &Command, key: &str, value: &str) -> std::result::Result<(), String> {
    let lower = value.to_lowercase();
    let own = |flag: &clap::Arg| {
        flag.get_long() == Some(key)
            && flag.get_possible_values().iter().any(|own| own.matches(&lower, false))
    };
    match VALUES
        .iter()
        .find(|(flag, values, _)| *flag == key && values.split(' ').any(|known| known == lower))
    {
        Some((.., instead)) if !command.get_arguments().any(own) => {
            Err(format!("Lamino has no --{key} {value}; {instead}"))
        }
        _ => Ok(()),
    }
}

fn treatment(key: &str) -> Option<&'static Treatment> {
    FLAGS
        .iter()
        .find(|(names, _)| names.split(' ').any(|name| name.eq_ignore_ascii_case(key)))
        .map(|(_, treatment)| treatment)
}

/// Gathers what TomocuPy's flags mean for one command.
pub(super) struct Translation<'a> {
    command: &'a Command,
    words: Vec<String>,
    /// Each reason, and the flags that it is given for.
    unneeded: Vec<(&'static str, Vec<String>)>,
}

impl<'a> Translation<'a> {
    pub(super) fn new(command: &'a Command) -> Self {
        Self { command, words: Vec::new(), unneeded: Vec::new() }
    }

    fn has(&self, key: &str) -> bool {
        self.command.get_arguments().any(|flag| flag.get_long() == Some(key))
    }

    /// Takes a flag that the command lacks, if it is one of TomocuPy's.
    pub(super) fn takes(&mut self, key: &str, value: &str) -> std::result::Result<bool, String> {
        match treatment(key) {
            None => return Ok(false),
            Some(Becomes(values, instead)) => {
                let same = |known: &str| {
                    known.eq_ignore_ascii_case(value)
                        || known.parse::<f64>().is_ok_and(|known| value.parse() == Ok(known))
                };
                let (_, flag) = values.iter().find(|(known, _)| same(known)).ok_or_else(|| {
                    format!("lamino {} has no --{key} {value}; {instead}", self.command.get_name())
                })?;
                if flag.trim_start_matches('-').split('=').next().is_some_and(|own| self.has(own)) {
                    self.words.push((*flag).into());
                }
            }
            Some(Unneeded(reason)) => match self.unneeded.iter_mut().find(|(other, _)| other == reason) {
                Some((_, flags)) => flags.push(format!("--{key}")),
                None => self.unneeded.push((reason, vec![format!("--{key}")])),
            },
        }
        Ok(true)
    }

    /// Warns of what was left out, and gives the flags to add.
    pub(super) fn finish(self) -> Vec<String> {
        for (reason, flags) in self.unneeded {
            warn(format_args!("ignoring {}: {reason}", flags.join(", ")));
        }
        self.words
    }
}

/// A long flag's name, and the value after its `=`.
fn long_flag(word: &OsString) -> Option<(&str, Option<&str>)> {
    let flag = word.to_str()?.strip_prefix("--")?;
    Some(flag.split_once('=').map_or((flag, None), |(key, value)| (key, Some(value))))
}

/// TomocuPy has two commands that reconstruct, and a flag that makes either of them try one slice.
fn choose_command(words: &mut Vec<OsString>) -> Result<()> {
    if words.get(1).is_some_and(|word| word == "recon_steps") {
        words[1] = "recon".into();
    }
    let is_type = |word: &OsString| long_flag(word).is_some_and(|(key, _)| key == "reconstruction-type");
    let Some(position) = words.iter().position(is_type).filter(|_| words[1] == "recon") else {
        return Ok(());
    };
    let flag = words.remove(position);
    let value = match long_flag(&flag) {
        Some((_, Some(value))) => value.into(),
        _ if position < words.len() => words.remove(position),
        _ => OsString::new(),
    };
    let command: &[&str] = match value.to_str() {
        Some("full") => &["recon"],
        Some("try") => &["try", "--sweep=axis"],
        Some("try_lamino") => &["try", "--sweep=tilt"],
        _ => return Err(Error::Input("--reconstruction-type must be full, try or try_lamino".into())),
    };
    words.splice(1..2, command.iter().map(Into::into));
    Ok(())
}

/// The command line in Lamino's spelling.
pub(super) fn translate(program: &Command, mut words: Vec<OsString>) -> Result<Vec<OsString>> {
    choose_command(&mut words)?;
    let reads_a_scan = |name: &&OsString| ["recon", "try", "align", "info"].iter().any(|known| name == known);
    let Some(command) = words.get(1).filter(reads_a_scan).and_then(|name| program.find_subcommand(name))
    else {
        return Ok(words);
    };
    let mut translation = Translation::new(command);
    let mut rest = words.split_off(2).into_iter().peekable();
    while let Some(word) = rest.next_if(|word| word != "--") {
        let Some((key, attached)) = long_flag(&word) else {
            words.push(word);
            continue;
        };
        let is_foreign = key == "file-name" || !translation.has(key) && treatment(key).is_some();
        let following = rest.peek().filter(|next| attached.is_none() && long_flag(next).is_none());
        let value = attached.map(OsString::from).or_else(|| following.cloned()).unwrap_or_default();
        let text = value.to_string_lossy();
        if !is_foreign && !means_unset(key, &text) {
            check_value(command, key, &text).map_err(Error::Input)?;
            words.push(word);
            continue;
        }
        if following.is_some() && !SWITCHES.contains(&key) {
            rest.next();
        }
        match key {
            "file-name" => words.push(value),
            _ => _ = translation.takes(key, &text).map_err(Error::Input)?,
        }
    }
    words.extend(rest);
    words.splice(2..2, translation.finish().into_iter().map(Into::into));
    Ok(words)
}
