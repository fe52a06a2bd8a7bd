//! Text files as editors and spreadsheets save them.

use std::path::Path;

use crate::error::{Error, Result};
use crate::kind::first_bytes;

/// Ample for the most angles that a scan may have.
const LONGEST: u64 = 64 << 20;

/// Reads UTF-8, UTF-16 or Latin-1, with or without a byte-order mark. Every line ends in `\n`.
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = first_bytes(path, LONGEST + 1)?;
    if bytes.len() as u64 > LONGEST {
        let problem = format!("is larger than the {} MiB that a text file may have", LONGEST >> 20);
        return Err(Error::input(path, problem));
    }
    decode(&bytes).ok_or_else(|| Error::input(path, "is not a text file; save it as plain text or CSV"))
}

pub(crate) fn decode(bytes: &[u8]) -> Option<String> {
    let wide = |unit: fn([u8; 2]) -> u16| match bytes.as_chunks() {
        (units, []) => char::decode_utf16(units.iter().copied().map(unit))
            .collect::<std::result::Result<String, _>>()
            .ok(),
        _ => None,
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [(1..), 0, ..] => wide(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, (1..), ..] => wide(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.into())
            .unwrap_or_else(|_| bytes.iter().map(|&byte| char::from(byte)).collect()),
    };
    // DOS ended files with Ctrl-Z.
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}')
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    (!text.chars().any(|letter| letter < ' ' && !letter.is_whitespace())).then_some(text)
}
