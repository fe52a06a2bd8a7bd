//! Options from a TOML file, which are put before those of the command line.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::Command;
use lamino_job::{Error, Result};
use toml::{Table, Value};

/// The command line with the options of its `--config` file, and that file.
pub(super) fn expand(
    command: &Command,
    mut words: Vec<OsString>,
) -> Result<(Vec<OsString>, Option<PathBuf>)> {
    let lenient = command.clone().ignore_errors(true).try_get_matches_from(&words).ok();
    let Some((name, given)) = lenient.as_ref().and_then(|matches| matches.subcommand()) else {
        return Ok((words, None));
    };
    let Ok(Some(path)) = given.try_get_one::<PathBuf>("config") else { return Ok((words, None)) };
    let table: Table = lamino_scan::read_text(path)?
        .parse()
        .map_err(|error: toml::de::Error| refusal(path, error.to_string().trim_end()))?;
    let mut settings = Vec::new();
    let mut added = Vec::new();
    flatten(table, &mut settings);

    let find = |name: &str, key: &str| {
        let mut flags = command.find_subcommand(name)?.get_arguments();
        flags.find(|flag| {
            flag.get_long() == Some(key) && key != "config" || flag.get_id() == "input" && key == "input"
        })
    };
    for (at, (key, value)) in settings.iter().enumerate() {
        if settings[..at].iter().any(|(earlier, _)| earlier == key) {
            return Err(refusal(path, &format!("{key} is set twice")));
        }
        // One file serves all commands. Where recon writes is no place for what they write.
        let Some(flag) = find(name, key).filter(|_| name == "recon" || key != "output") else {
            if ["recon", "try", "align"].iter().any(|other| find(other, key).is_some()) {
                continue;
            }
            return Err(refusal(
                path,
                &format!("{key} is no option; the keys are the long flags of lamino recon --help"),
            ));
        };
        let text = spelled(value).ok_or_else(|| {
            refusal(path, &format!("{key} must be a number, text, true, false or a list of those"))
        })?;
        let switches = flag.get_possible_values().iter().any(|word| word.get_name() == "on")
            && flag.get_possible_values().len() == 2;
        match value {
            _ if given.value_source(flag.get_id().as_str())
                == Some(clap::parser::ValueSource::CommandLine) => {}
            _ if flag.is_positional() => {
                added.push(if text.starts_with('-') { format!("./{text}") } else { text })
            }
            Value::Array(items) if items.is_empty() => {}
            &Value::Boolean(on) if !flag.get_action().takes_values() => {
                added.extend(on.then(|| format!("--{key}")))
            }
            &Value::Boolean(on) if switches => {
                added.push(format!("--{key}={}", if on { "on" } else { "off" }))
            }
            _ => added.push(format!("--{key}={text}")),
        }
    }
    words.splice(2..2, added.into_iter().map(Into::into));
    Ok((words, Some(path.clone())))
}

fn refusal(path: &Path, problem: &str) -> Error {
    Error::Input(format!("{}: {problem}", path.display()))
}

/// Sections only group the keys.
fn flatten(table: Table, settings: &mut Vec<(String, Value)>) {
    for (key, value) in table {
        match value {
            Value::Table(section) => flatten(section, settings),
            value => settings.push((key.trim_start_matches('-').replace('_', "-").to_lowercase(), value)),
        }
    }
}

/// A value as it would be typed after its flag.
fn spelled(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Integer(number) => Some(number.to_string()),
        Value::Float(number) => Some(number.to_string()),
        Value::Boolean(on) => Some(on.to_string()),
        Value::Array(items) => Some(items.iter().map(spelled).collect::<Option<Vec<_>>>()?.join(",")),
        _ => None,
    }
}
