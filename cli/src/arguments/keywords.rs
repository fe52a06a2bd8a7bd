//! The flags as the Python package sees them. Its keywords come from here, so there is no second list.

use std::any::TypeId;
use std::ffi::OsString;
use std::path::PathBuf;

use bytesize::ByteSize;
use clap::{Arg, FromArgMatches};
use lamino_job::settings::{Number, Pad};
use lamino_job::{Beamtime, Error, Outputs, Result, Settings, Sweep};
use serde_json::{Value, json};

use super::{Arguments, Command, command, config};
use crate::terminal::keeping_warnings;

/// What a command line asks for.
#[derive(Clone)]
pub struct Request {
    /// They have been checked.
    pub settings: Settings,
    /// Only if `--output` was given.
    pub outputs: Option<Outputs>,
    /// The folder of `--layers`, and whether it may be replaced, if there are no `outputs` to name it.
    pub lone_layers: Option<(PathBuf, bool)>,
    /// Only from [`Self::parse_series`].
    pub beamtime: Option<Beamtime>,
    /// Only for `try`.
    pub sweep: Option<Sweep>,
    /// The file of options, which no output may replace.
    pub config: Option<PathBuf>,
    /// Whether only warnings are wanted.
    pub quiet: bool,
    /// The ranks that a dry run plans for.
    pub ranks: Option<usize>,
    /// How `project` pads the detector.
    pub pad: Pad,
    /// What was odd about the options.
    pub warnings: Vec<String>,
}

impl Request {
    /// Reads the words after `lamino`, for `recon`, `align`, `try`, `info` or `project`. It prints nothing.
    pub fn parse(words: Vec<OsString>) -> Result<Self> {
        let (mut request, command) = Self::without_command(words)?;
        let (taken, warnings) = keeping_warnings(|| request.take(command));
        taken?;
        request.warnings.extend(warnings);
        request.settings.check()?;
        Ok(request)
    }

    /// The same for a `recon` whose scans are a series, even if there is only one.
    pub fn parse_series(words: Vec<OsString>) -> Result<Self> {
        let (request, Command::Recon(recon)) = Self::without_command(words)? else {
            return Err(Error::Input("only recon runs a series".into()));
        };
        let settings = recon.settings();
        settings.check()?;
        let beamtime =
            recon.beamtime()?.map_or_else(|| recon.beamtime_of(vec![recon.scan.input.clone()]), Ok)?;
        Ok(Self { settings, beamtime: Some(beamtime), quiet: recon.quiet, ..request })
    }

    fn without_command(words: Vec<OsString>) -> Result<(Self, Command)> {
        let command = command();
        let words = std::iter::once("lamino".into()).chain(words).collect();
        let (expanded, warnings) = keeping_warnings(|| config::expand(&command, words));
        let (words, config) = expanded?;
        let matches = command.try_get_matches_from(words).map_err(refusal)?;
        let mut arguments = Arguments::from_arg_matches(&matches).map_err(refusal)?;
        arguments.complete(&matches)?;
        let request = Self {
            settings: Settings::default(),
            outputs: None,
            lone_layers: None,
            beamtime: None,
            sweep: None,
            config,
            quiet: false,
            ranks: None,
            pad: Pad::None,
            warnings,
        };
        Ok((request, arguments.command))
    }

    fn take(&mut self, command: Command) -> Result<()> {
        match command {
            Command::Recon(recon) => {
                let replaces_checkpoint = recon.overwrite && recon.large.checkpoint.is_some();
                let needs_output = [
                    ("--stats", recon.stats.is_some()),
                    ("--save-format", recon.save_format.is_some()),
                    ("replacing a checkpoint", replaces_checkpoint && !recon.large.resume),
                ];
                if let (None, Some((what, _))) = (&recon.output, needs_output.iter().find(|(_, on)| *on)) {
                    return Err(Error::Input(format!("{what} needs --output")));
                }
                self.settings = recon.settings();
                self.outputs = recon.output.is_some().then(|| recon.outputs());
                let layers = recon.showing.layers.clone().filter(|_| recon.output.is_none());
                self.lone_layers = layers.map(|folder| (folder, recon.overwrite));
                self.quiet = recon.quiet;
                self.ranks = recon.planning.ranks;
            }
            Command::Align(align) => self.settings = align.settings(),
            Command::Try(tried) => {
                self.settings = tried.settings();
                self.sweep = Some(tried.sweep());
            }
            Command::Info(info) => self.settings.reading = info.reading.clone(),
            Command::Project(project) => {
                self.settings = project.settings();
                self.pad = project.pad;
            }
            _ => return Err(Error::Input("this command has no keywords".into())),
        }
        Ok(())
    }
}

/// clap's message, without its usage and its tips.
fn refusal(error: clap::Error) -> Error {
    let text = error.to_string();
    let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
    Error::Input(cause.lines().map(str::trim).collect::<Vec<_>>().join(" "))
}

/// A JSON list that describes the long flags of a command.
pub fn flags(name: &str) -> Value {
    let command = command();
    let flags = command.find_subcommand(name).into_iter().flat_map(clap::Command::get_arguments);
    flags.filter_map(describe).collect()
}

fn describe(flag: &Arg) -> Option<Value> {
    let choices = flag.get_possible_values();
    let choices: Vec<_> = choices.iter().map(|choice| choice.get_name()).collect();
    Some(json!({
        "name": flag.get_long()?,
        "kind": kind(flag),
        "form": flag.get_value_names().and_then(<[_]>::first).map_or("", |name| name.as_str()),
        "choices": choices,
        "default": flag.get_default_values().first().map(|value| value.to_string_lossy()),
        "help": flag.get_help().map(ToString::to_string).unwrap_or_default(),
    }))
}

fn kind(flag: &Arg) -> &'static str {
    if !flag.get_action().takes_values() {
        return "switch";
    }
    if flag.get_value_delimiter().is_some() {
        return "other";
    }
    let kinds = [
        (TypeId::of::<bool>(), "truth"),
        (TypeId::of::<u8>(), "integer"),
        (TypeId::of::<u16>(), "integer"),
        (TypeId::of::<u32>(), "integer"),
        (TypeId::of::<i64>(), "integer"),
        (TypeId::of::<usize>(), "integer"),
        (TypeId::of::<f32>(), "number"),
        (TypeId::of::<f64>(), "number"),
        (TypeId::of::<Number>(), "number or auto"),
        (TypeId::of::<ByteSize>(), "size"),
        (TypeId::of::<PathBuf>(), "path"),
    ];
    let parsed = flag.get_value_parser().type_id();
    kinds.into_iter().find(|(id, _)| parsed == *id).map_or("other", |(_, kind)| kind)
}
