//! The names of the picture and the report beside a volume. Those of another volume are never taken.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use lamino_files::{Claims, Target};

use crate::error::Result;
use crate::picture;
use crate::report::{self, Subject};

pub(super) struct Companions {
    pub(super) preview: Target,
    pub(super) report: Target,
    /// Says so if the usual names still show an earlier volume of this name.
    pub(super) warning: Option<String>,
}

impl Companions {
    /// For `x.h5`, whose stem is `x`, they are `x.png` and `x.html`. Failing that they are `x.h5.png`, `x.h5.2.png`, …
    pub(super) fn claim(claims: &mut Claims, volume: &Path, stem: &Path) -> Result<Self> {
        let mut outdated = None;
        for stem in stems(volume, stem) {
            let preview = with_ending(&stem, "png");
            let report = with_ending(&stem, "html");
            let subject = report::subject(&report, volume);
            if subject == Some(Subject::AnotherVolume) {
                continue;
            }
            if !claims.overwrites() && (subject.is_some() || picture::is_ours(&preview)) {
                outdated.get_or_insert(stem);
                continue;
            }
            let warning = outdated.map(|outdated| {
                format!(
                    "{0}.png and {0}.html are of an earlier volume, so this one's are {1}.png and {1}.html; \
                     --overwrite replaces them",
                    outdated.display(),
                    stem.display()
                )
            });
            return Ok(Self { preview: claims.file(&preview)?, report: claims.file(&report)?, warning });
        }
        unreachable!("the numbers never end")
    }
}

fn stems(volume: &Path, stem: &Path) -> impl Iterator<Item = PathBuf> {
    let numbered = (2..).map(move |number| with_ending(volume, &number.to_string()));
    [stem.into(), volume.into()].into_iter().chain(numbered)
}

/// The newest that an earlier run has left beside this volume.
pub(crate) fn picture_and_report_of(volume: &Path) -> Option<[PathBuf; 2]> {
    let stem = if volume.join("parameters.json").is_file() {
        volume.components().collect()
    } else {
        volume.with_extension("")
    };
    let volume: PathBuf = volume.components().collect();
    let named = stems(&volume, &stem).map(|stem| ["png", "html"].map(|ending| with_ending(&stem, ending)));
    let present = named.enumerate().take_while(|(number, [_, report])| *number < 2 || report.exists());
    present
        .map(|(_, names)| names)
        .filter(|[_, report]| report::subject(report, &volume) == Some(Subject::SameName))
        .last()
}

fn with_ending(stem: &Path, ending: &str) -> PathBuf {
    let mut name = OsString::from(stem);
    name.push(format!(".{ending}"));
    name.into()
}
