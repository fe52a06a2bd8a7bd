//! The flags that a volume's record keeps, so that its run can be repeated.

use std::collections::BTreeMap;

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Command};

/// These say where a run works and writes, and change no voxel. A record has its own findings.
const LEFT_OUT: [&str; 31] = [
    "allow-unauthenticated",
    "alone",
    "balance",
    "checkpoint",
    "checkpoint-every",
    "config",
    "coordinator-listen",
    "device",
    "dry-run",
    "findings",
    "json",
    "layers",
    "memo-dir",
    "memo-dir-limit",
    "memory-limit",
    "offload-policy",
    "output",
    "overwrite",
    "quiet",
    "rank-timeout",
    "ranks",
    "resume",
    "same-setup",
    "save-format",
    "scratch",
    "simd",
    "skip-existing",
    "stats",
    "threads",
    "tls-ca",
    "token-file",
];

/// The long flags of `recon` that were given, each with its value as it was typed.
pub(super) fn shaping_flags(program: &Command, given: &ArgMatches) -> BTreeMap<String, String> {
    let recorded = |flag: &Arg| {
        let name = flag.get_long().filter(|name| !LEFT_OUT.contains(name))?;
        let id = flag.get_id().as_str();
        let values = given
            .try_get_raw(id)
            .ok()?
            .filter(|_| given.value_source(id) == Some(ValueSource::CommandLine))?;
        let value = values.map(|value| value.to_string_lossy()).collect::<Vec<_>>().join(",");
        let names_nodes = name == "memo" && value != "local";
        (!names_nodes).then(|| (name.to_owned(), value))
    };
    program
        .find_subcommand("recon")
        .into_iter()
        .flat_map(Command::get_arguments)
        .filter_map(recorded)
        .collect()
}
