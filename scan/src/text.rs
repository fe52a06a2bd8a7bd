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

/// What stands for bytes that are not UTF-8.
pub(crate) const LOST: char = char::REPLACEMENT_CHARACTER;

/// The byte-order mark, the zero-width space and the marks of writing direction.
const INVISIBLE: [char; 6] = ['\u{feff}', '\u{200b}', '\u{200e}', '\u{200f}', '\u{202a}', '\u{202c}'];

/// Reads a file of options. A comment may be in any encoding, so the caller gives each option to [`check_legible`].
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = first_bytes(path, LONGEST_TEXT + 1)?;
    if bytes.len() as u64 > LONGEST_TEXT {
        let problem =
            format!("is larger than the {} KiB that a file of options may have", LONGEST_TEXT >> 10);
        return Err(Error::input(path, problem));
    }
    as_text(path, &bytes)
}

/// Reads a table, which is refused if parsing it could take more than so many bytes of `memory`.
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
    let text = as_text(path, &bytes)?;
    for (number, line) in (1..).zip(text.lines()) {
        line.split_whitespace()
            .filter(|word| may_hide_a_number(word))
            .try_for_each(check_legible)
            .map_err(|problem| Error::input(path, format_args!("line {number}: {problem}")))?;
    }
    Ok(text)
}

/// Whether a character that is lost could be a minus, a separator of digits, or the µ of a unit.
/// An accent or a degree sign changes no number.
fn may_hide_a_number(word: &str) -> bool {
    let letters: Vec<_> = " ".chars().chain(word.chars()).collect();
    let is_in_doubt = |run: &[char]| {
        let starts_a_word = run[2].is_alphabetic() && !run[0].is_alphabetic() && run[0] != LOST;
        run[1] == LOST && (run[2].is_ascii_digit() || run[2] == '.' || starts_a_word)
    };
    word.contains(|letter| letter < ' ') || letters.windows(3).any(is_in_doubt)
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
    let text = decode(bytes);
    if text.contains('\0') {
        return Err(Error::input(path, "is not a text file; save it as plain text or CSV, in UTF-8"));
    }
    Ok(text)
}

/// UTF-8, or UTF-16 with its byte-order mark. Every line ends in `\n`.
/// What comes along when text is pasted is left out: code fences, colour codes and invisible characters.
pub(crate) fn decode(bytes: &[u8]) -> String {
    let (text, ..) = encoding_rs::UTF_8.decode(bytes);
    // DOS ended files with Ctrl-Z, and loggers pad them with zeros.
    let text = text.trim_end_matches(['\u{1a}', '\0']).replace(INVISIBLE, "");
    let text = without_colour_codes(&text.replace("\r\n", "\n").replace('\r', "\n"));
    let lines =
        text.split_inclusive('\n').map(|line| if line.trim_start().starts_with("```") { "\n" } else { line });
    lines.collect()
}

/// Refuses text with a character that could not be decoded. That may have been a minus, or the µ of a unit.
pub fn check_legible(text: &str) -> std::result::Result<(), String> {
    let is_illegible = |letter: char| letter == LOST || letter < ' ';
    let Some(word) = text.split_whitespace().find(|word| word.contains(is_illegible)) else { return Ok(()) };
    let start = format!("{word:.40}");
    Err(format!("{start:?} is not text in UTF-8; save the file as UTF-8, or as \"CSV UTF-8\""))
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
