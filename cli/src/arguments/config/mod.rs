//! Options from a file, which are put before those of the command line.

mod lines;
mod record;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Command};
use lamino_job::{Error, Result};
use lamino_scan::{check_legible, with_ascii_forms};

use super::tomocupy;
use crate::terminal::warn;
use lines::Setting;
use record::Record;

/// The unit that may follow a number, by the name of the flag's value.
const UNITS: [(&str, &[&str]); 5] = [
    ("DEG", &["°", "deg", "degree", "degrees"]),
    ("PX", &["px", "pixel", "pixels"]),
    ("UM", &["um", "µm", "μm", "micron", "microns"]),
    ("MM", &["mm"]),
    ("KEV", &["kev"]),
];

/// The command line with the options of its `--config` file, and that file.
pub(super) fn expand(
    program: &Command,
    mut words: Vec<OsString>,
) -> Result<(Vec<OsString>, Option<PathBuf>)> {
    let lenient = program.clone().ignore_errors(true).try_get_matches_from(&words).ok();
    let Some((name, given)) = lenient.as_ref().and_then(|matches| matches.subcommand()) else {
        return Ok((words, None));
    };
    let Ok(Some(path)) = given.try_get_one::<PathBuf>("config") else { return Ok((words, None)) };
    let Some(command) = program.find_subcommand(name) else { return Ok((words, None)) };
    let record = Record::read(path);
    let input = given.try_get_one::<PathBuf>("input").ok().flatten();
    let settings = match &record {
        Some(record) => record.settings(input.map(PathBuf::as_path))?,
        None => read(path)?,
    };
    let mut translation = tomocupy::Translation::new(command);
    let mut added = Vec::new();
    for setting in &settings {
        let word = word(program, command, given, setting, &mut translation);
        added.extend(word.map_err(|problem| refusal(path, setting, &problem))?);
    }
    keep_one_phase_strength(path, &mut added);
    if let Some(record) = record.filter(|_| input.is_none()) {
        added.extend(record.inputs().iter().map(|input| as_positional(input)));
    }
    // A flag in Lamino's own spelling overrides what one of TomocuPy's implies.
    words.splice(2..2, translation.finish().into_iter().chain(added).map(Into::into));
    Ok((words, Some(path.clone())))
}

fn as_positional(path: &str) -> String {
    if path.starts_with('-') { format!("./{path}") } else { path.into() }
}

fn keep_one_phase_strength(path: &Path, added: &mut Vec<String>) {
    let [used, unused] = tomocupy::PHASE_KEYS;
    let place = |key: &str| added.iter().position(|word| word.starts_with(&format!("--{key}=")));
    if let (Some(_), Some(place)) = (place(used), place(unused)) {
        added.remove(place);
        warn(format_args!("ignoring {unused} in {}: {used} is set too, and takes its place", path.display()));
    }
}

fn refusal(path: &Path, setting: &Setting, problem: &str) -> Error {
    Error::Input(format!("{}, line {}: {problem}", path.display(), setting.line))
}

fn read(path: &Path) -> Result<Vec<Setting>> {
    let mut settings: Vec<Setting> = Vec::new();
    for mut setting in lines::settings(&lamino_scan::read_text(path)?) {
        for text in [&setting.key].into_iter().chain(&setting.spellings) {
            check_legible(text).map_err(|problem| refusal(path, &setting, &problem))?;
        }
        setting.key = tomocupy::own_key(&setting.key).into();
        match settings.iter().find(|earlier| earlier.key == setting.key) {
            Some(earlier) if earlier.spellings == setting.spellings => {}
            Some(earlier) => {
                let problem = format!("{} is set twice, first on line {}", setting.key, earlier.line);
                return Err(refusal(path, &setting, &problem));
            }
            None => settings.push(setting),
        }
    }
    if settings.is_empty() {
        warn(format_args!("{} holds no options", path.display()));
    }
    Ok(settings)
}

fn find<'a>(command: &'a Command, key: &str) -> Option<&'a Arg> {
    command.get_arguments().find(|flag| {
        flag.get_long() == Some(key) && key != "config" || flag.get_id() == "input" && key == "input"
    })
}

/// What a setting adds to the command line.
fn word(
    program: &Command,
    command: &Command,
    given: &ArgMatches,
    Setting { key, spellings, is_list, .. }: &Setting,
    translation: &mut tomocupy::Translation,
) -> std::result::Result<Option<String>, String> {
    let value = spellings.first().map(String::as_str);
    // One file serves all commands. Where recon writes is no place for what they write.
    let Some(flag) = find(command, key).filter(|_| command.get_name() == "recon" || key != "output") else {
        let mut others =
            ["recon", "try", "align"].into_iter().filter_map(|name| program.find_subcommand(name));
        if others.any(|other| find(other, key).is_some())
            || translation.takes(key, value.unwrap_or("true"))?
        {
            return Ok(None);
        }
        return Err(format!("{key} is no option; the keys are the long flags of lamino recon --help"));
    };
    let is_given = |flag: &Arg| given.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine);
    let excludes = |one: &Arg, other: &Arg| command.get_arg_conflicts_with(one).contains(&other);
    let overrides = |other: &Arg| other == flag || excludes(flag, other) || excludes(other, flag);
    if command.get_arguments().any(|other| is_given(other) && overrides(other)) {
        return Ok(None);
    }
    if !flag.get_action().takes_values() {
        let on = value
            .map_or(Some(true), truth)
            .ok_or(format!("--{key} is a switch; set {key} to true or false"))?;
        return Ok(on.then(|| format!("--{key}")));
    }
    let Some(value) = value.filter(|value| !value.is_empty()) else {
        return Err(format!("{key} has no value; give it one, or remove the line"));
    };
    if flag.is_positional() {
        return Ok(Some(as_positional(value)));
    }
    let takes_any_text = complaint(command, key, "any text").is_none();
    let is_unset = value == "None" && (takes_any_text || complaint(command, key, "none").is_some());
    if is_unset || tomocupy::means_unset(key, value) {
        return Ok(None);
    }
    tomocupy::check_value(command, key, value)?;
    let mut candidates = spellings.iter().cloned().chain(respellings(flag, value, *is_list));
    match candidates.find(|candidate| complaint(command, key, candidate).is_none()) {
        Some(accepted) => Ok(Some(format!("--{key}={accepted}"))),
        None if could_be_thousands(value) => Err(format!(
            "{value:?} for --{key} could have decimals or thousands; write decimals with a point, and thousands without a separator"
        )),
        None => Err(complaint(command, key, value).unwrap_or_default()),
    }
}

/// Why the flag refuses this value, if it does.
fn complaint(command: &Command, key: &str, value: &str) -> Option<String> {
    let error =
        command.clone().try_get_matches_from([command.get_name(), &format!("--{key}={value}")]).err()?;
    let text = error.to_string();
    let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
    matches!(error.kind(), ErrorKind::InvalidValue | ErrorKind::ValueValidation)
        .then(|| cause.split_whitespace().collect::<Vec<_>>().join(" "))
}

fn truth(value: &str) -> Option<bool> {
    match with_ascii_forms(value).trim_end_matches('.').trim().to_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Some(true),
        "false" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

fn could_be_thousands(value: &str) -> bool {
    let Some((whole, rest)) = value.trim_start_matches('-').split_once(',') else { return false };
    let digits = rest.chars().take_while(char::is_ascii_digit).count();
    whole.parse::<u16>().is_ok_and(|whole| (1..1000).contains(&whole)) && digits == 3
}

/// Other ways to spell a value that its flag refuses as it stands.
fn respellings(flag: &Arg, value: &str, is_list: bool) -> Vec<String> {
    let plain = with_ascii_forms(value).to_lowercase().replace(['−', '–'], "-").replace('×', "x");
    let mut plain = plain.trim().trim_end_matches('.').trim_matches(['[', ']', '(', ')']).trim();
    let value_name = flag.get_value_names().and_then(<[_]>::first).map_or("", |name| name.as_str());
    if let Some((_, units)) = UNITS.iter().find(|(name, _)| value_name.split('|').next() == Some(name)) {
        plain = units.iter().find_map(|unit| plain.strip_suffix(unit)).unwrap_or(plain).trim_end();
    }
    let mut spellings = vec![
        plain.to_owned(),
        plain.replace('_', "-"),
        plain.split_whitespace().collect::<Vec<_>>().join(","),
    ];
    if !is_list && !could_be_thousands(plain) {
        spellings.push(plain.replace(',', "."));
    }
    if let Some(on) = truth(plain) {
        spellings.push(if on { "on" } else { "off" }.into());
    }
    spellings
}
