//! Text files as editors and spreadsheets save them.

use std::path::Path;

use crate::error::{Error, Result};
use crate::kind::first_bytes;

/// Ample for the most angles that a scan may have, and for any file of options.
const LONGEST_TABLE: u64 = 64 << 20;
const LONGEST_TEXT: u64 = 256 << 10;

/// The memory that parsing a table takes at most: for each of its bytes, cells and lines.
const BYTE_COST: u64 = 12;
const CELL_COST: u64 = 200;
const LINE_COST: u64 = 500;

/// A file with more control characters is not text.
const LETTERS_PER_CONTROL: usize = 50;

/// The byte-order mark, the zero-width space and the marks of writing direction.
const INVISIBLE: [char; 6] = ['\u{feff}', '\u{200b}', '\u{200e}', '\u{200f}', '\u{202a}', '\u{202c}'];

/// Reads UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark. Every line ends in `\n`.
/// What comes along when text is pasted is left out: code fences, colour codes and invisible characters.
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = first_bytes(path, LONGEST_TEXT + 1)?;
    if bytes.len() as u64 > LONGEST_TEXT {
        let problem =
            format!("is larger than the {} KiB that a file of options may have", LONGEST_TEXT >> 10);
        return Err(Error::input(path, problem));
    }
    as_text(path, &bytes)
}

/// [`read_text`] for a table, which is refused if parsing it could take more than so many bytes of `memory`.
pub(crate) fn read_table(path: &Path, memory: u64) -> Result<String> {
    let bytes = first_bytes(path, LONGEST_TABLE.min(memory / BYTE_COST) + 1)?;
    if bytes.len() as u64 > LONGEST_TABLE {
        let problem = format!("is larger than the {} MiB that a text file may have", LONGEST_TABLE >> 20);
        return Err(Error::input(path, problem));
    }
    if parsing_bytes(&bytes) > memory {
        let problem = format!(
            "is too long to be read in the {} MiB of memory that are left for it; \
             see that it is the right file, with a line for each view, or save it as .npy",
            memory >> 20
        );
        return Err(Error::input(path, problem));
    }
    as_text(path, &bytes)
}

fn parsing_bytes(bytes: &[u8]) -> u64 {
    let cost = |pair: &[u8]| match pair {
        b"\r\n" | b"  " => 0,
        [b'\n' | b'\r', _] => LINE_COST,
        [b' ' | b'\t' | b',' | b';' | b'|', _] => CELL_COST,
        _ => 0,
    };
    BYTE_COST * bytes.len() as u64 + bytes.windows(2).map(cost).sum::<u64>()
}

fn as_text(path: &Path, bytes: &[u8]) -> Result<String> {
    decode(bytes).ok_or_else(|| Error::input(path, "is not a text file; save it as plain text or CSV"))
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
        // Files that were edited on two systems mix the encodings.
        _ => bytes
            .utf8_chunks()
            .flat_map(|chunk| chunk.valid().chars().chain(chunk.invalid().iter().copied().map(windows_1252)))
            .collect(),
    };
    // DOS ended files with Ctrl-Z, and loggers pad them with zeros.
    let text = text
        .trim_end_matches(['\u{1a}', '\0'])
        .replace(INVISIBLE, "")
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    let text = without_colour_codes(&text);
    let is_control = |letter: char| letter < ' ' && !letter.is_whitespace();
    if text.matches(is_control).count() > 1 + text.len() / LETTERS_PER_CONTROL {
        return None;
    }
    // A stray control character must not join the digits on its two sides.
    let text = text.replace(is_control, "\u{fffd}");
    let lines =
        text.split_inclusive('\n').map(|line| if line.trim_start().starts_with("```") { "\n" } else { line });
    Some(lines.collect())
}

/// Latin-1, and the quotes and dashes that word processors put in.
fn windows_1252(byte: u8) -> char {
    match byte {
        0x84 => '„',
        0x91 => '‘',
        0x92 => '’',
        0x93 => '“',
        0x94 => '”',
        0x96 => '–',
        _ => byte.into(),
    }
}

fn without_colour_codes(text: &str) -> String {
    let mut pieces = text.split("\u{1b}[");
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let after_numbers = piece.trim_start_matches(|letter: char| letter.is_ascii_digit() || letter == ';');
        plain += after_numbers.strip_prefix(['m', 'K']).unwrap_or(piece);
    }
    plain
}

/// Replaces the full-width forms that East Asian keyboards type.
#[doc(hidden)]
pub fn with_ascii_forms(text: &str) -> String {
    let narrow = |letter: char| match letter {
        '！'..='～' => {
            char::from_u32(u32::from(letter) - u32::from('！') + u32::from('!')).unwrap_or(letter)
        }
        '\u{3000}' => ' ',
        _ => letter,
    };
    text.chars().map(narrow).collect()
}
