//! The tips under an unknown argument.

use std::path::Path;

use clap::builder::StyledStr;
use clap::error::{ContextKind, ContextValue, ErrorKind};

pub(super) const QUOTE_PATTERNS: &str =
    "put a pattern in quotes, as in 'flat_*.tif', so that the shell leaves it whole";

/// A flag that is further from what was typed is another flag, and no correction of a slip.
const MOST_SLIPS: usize = 2;

fn is_slip(typed: &str, flag: &str) -> bool {
    let typed = typed.to_lowercase().replace('_', "-");
    let allowed = MOST_SLIPS.min(typed.trim_start_matches('-').len() / 4);
    strsim::damerau_levenshtein(&typed, flag) <= allowed
}

/// clap suggests whichever flag looks most alike, whatever it means.
pub(super) fn correct(error: &mut clap::Error) {
    let Some(typed) = error.get(ContextKind::InvalidArg).map(ToString::to_string) else { return };
    if error.kind() != ErrorKind::UnknownArgument {
        return;
    }
    if error.get(ContextKind::SuggestedArg).is_some_and(|flag| !is_slip(&typed, &flag.to_string())) {
        error.remove(ContextKind::SuggestedArg);
        // The usage line shows that flag too.
        error.remove(ContextKind::Usage);
    }
    if Path::new(&typed).is_file() {
        let tip = StyledStr::from(QUOTE_PATTERNS);
        error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip]));
    }
}
