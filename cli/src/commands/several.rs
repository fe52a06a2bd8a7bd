//! A command that answers for each of several scans.

use std::path::{Path, PathBuf};

use lamino_job::{Error, Result};
use serde_json::Value;

use crate::terminal::{answer, keeping_warnings, show_failure, warn};

/// What a command says of one scan.
pub(super) enum Answer {
    Text(String),
    Json(Value),
}

/// Of `several` scans, every answer and warning names its own, and one that fails does not stop the others.
pub(super) fn answer_for_each(
    only: &Path,
    several: Option<Vec<PathBuf>>,
    mut work: impl FnMut(&Path) -> Result<Answer>,
) -> Result<()> {
    let Some(scans) = several else {
        return match work(only)? {
            Answer::Text(text) => answer(text),
            Answer::Json(json) => answer(json),
        };
    };
    let mut failed = Vec::new();
    for scan in &scans {
        let name = scan.display().to_string();
        let named = |message: &str| {
            if message.starts_with(&name) { message.into() } else { format!("{name}: {message}") }
        };
        let (outcome, warnings) = keeping_warnings(|| work(scan));
        warnings.iter().for_each(|warning| warn(named(warning)));
        match outcome {
            Ok(Answer::Text(text)) => answer(format_args!("{name}\n{text}\n"))?,
            Ok(Answer::Json(mut json)) => {
                json["input"] = name.into();
                answer(json)?;
            }
            Err(failure) => {
                show_failure(&Error::Input(named(failure.message())));
                failed.push(name);
            }
        }
    }
    match failed.len() {
        0 => Ok(()),
        count => Err(Error::Input(format!("{count} of {} scans failed: {}", scans.len(), failed.join(", ")))),
    }
}
