//! Small text files with a name and a value on each line.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::text::{read_text, with_ascii_forms};

pub(crate) struct KeyValues {
    pub(crate) path: PathBuf,
    /// By their names in lower case.
    values: BTreeMap<String, String>,
}

impl KeyValues {
    /// A line has `=` or `:` after its name. Other lines are passed over, and of equal names the first counts.
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let mut values = BTreeMap::new();
        for line in with_ascii_forms(&read_text(path)?).lines() {
            let line = line.split('#').next().unwrap_or_default();
            if let Some((name, value)) = line.split_once('=').or_else(|| line.split_once(':')) {
                let bare =
                    |text: &str| text.trim_matches([' ', '\t', '\u{a0}', '"', '\'', ',', ';']).to_owned();
                values.entry(bare(name).to_lowercase()).or_insert_with(|| bare(value));
            }
        }
        Ok(Self { path: path.into(), values })
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.values.keys().map(String::as_str)
    }

    /// With a point or a comma for decimals. It is an error if the name has anything else.
    pub(crate) fn number(&self, name: &str) -> Result<Option<f64>> {
        let Some(text) = self.values.get(&name.to_lowercase()) else { return Ok(None) };
        match text.replace(',', ".").replace('−', "-").parse::<f64>() {
            Ok(number) if number.is_finite() => Ok(Some(number)),
            _ => Err(Error::input(&self.path, format_args!("{name} is {text:?}; it must be a number"))),
        }
    }

    /// Instruments write 0 for a length that they do not know.
    pub(crate) fn positive(&self, name: &str) -> Result<Option<f64>> {
        Ok(self.number(name)?.filter(|&number| number > 0.0))
    }
}
