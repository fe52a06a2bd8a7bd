//! NumPy's .npy files.
//!
//! npyz puts no bound on a header: it allocates whatever length a file claims, and its parser takes twice as long
//! for each nested bracket. It also refuses the shapes that Python 2 wrote.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use crate::error::{Cause, Error, Result};
use crate::frames::Frames;
use crate::kind::{NPY_MAGIC, first_bytes};
use crate::raw::{NumberType, RawArray};

/// Far more than any header of a plain array.
const LONGEST_HEADER: u64 = 1 << 16;

pub(crate) fn open(path: &Path) -> Result<RawArray> {
    let head = first_bytes(path, LONGEST_HEADER)?;
    let (start, number, shape, column_major) = header(&head).ok_or_else(|| {
        Error::input(path, "its .npy header is damaged, or is not that of an array of numbers")
    })?;
    RawArray::new(path, start as u64, number, shape, column_major)
}

pub(crate) fn write(path: &Path, frames: &mut Frames) -> Result<(), Cause> {
    let [z, y, x] = frames.dim;
    let text = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({z}, {y}, {x}), }}");
    // The numbers start at a multiple of 64 bytes, so that the file can be mapped into memory.
    let before_text = NPY_MAGIC.len() + 4;
    let width = (before_text + text.len() + 1).next_multiple_of(64) - before_text - 1;
    let text = format!("{text:width$}\n");
    let mut file = File::create(path)?;
    file.write_all(&[NPY_MAGIC, &[1, 0], &(text.len() as u16).to_le_bytes(), text.as_bytes()].concat())?;
    for slice in 0..z {
        file.write_all(&frames.values(slice)?.into_iter().flat_map(f32::to_le_bytes).collect::<Vec<_>>())?;
    }
    Ok(file.sync_data()?)
}

/// Where the numbers start, their type, the shape, and whether it is column-major.
fn header(bytes: &[u8]) -> Option<(usize, NumberType, Vec<usize>, bool)> {
    let (from, len) = match *bytes.strip_prefix(NPY_MAGIC)? {
        [1, _, a, b, ..] => (10, usize::from(u16::from_le_bytes([a, b]))),
        [2 | 3, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return None,
    };
    let text: String = std::str::from_utf8(bytes.get(from..from + len)?)
        .ok()?
        .replace('"', "'")
        .split_whitespace()
        .collect();
    let after = |key: &str| text.split_once(&format!("'{key}':")).map(|(_, rest)| rest);
    let mut letters = after("descr")?.strip_prefix('\'')?.split('\'').next()?.chars();
    let order = letters.next().filter(|order| "<>|=".contains(*order))?;
    let kind = letters.next()?;
    let number = NumberType { kind, size: letters.as_str().parse().ok()?, big_endian: order == '>' };
    let sides = after("shape")?.strip_prefix('(')?.split_once(')')?.0.split_terminator(',');
    // Python 2 wrote an L after each side.
    let shape = sides.map(|side| side.trim_end_matches('L').parse().ok()).collect::<Option<_>>()?;
    let order =
        after("fortran_order").filter(|rest| rest.starts_with("True") || rest.starts_with("False"))?;
    Some((from + len, number, shape, order.starts_with("True")))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn a_header_reads_back_and_a_cut_or_changed_one_does_no_harm(
            shape in prop::collection::vec(0..5000_usize, 1..4),
            column_major: bool,
            place: prop::sample::Index,
            byte: u8,
        ) {
            let sides: String = shape.iter().map(|side| format!("{side}, ")).collect();
            let order = if column_major { "True" } else { "False" };
            let text = format!("{{'descr': '>u2', 'fortran_order': {order}, 'shape': ({sides}), }}\n");
            let mut bytes = [NPY_MAGIC, &[1, 0, text.len() as u8, 0], text.as_bytes()].concat();
            let number = NumberType { kind: 'u', size: 2, big_endian: true };
            prop_assert_eq!(header(&bytes), Some((bytes.len(), number, shape, column_major)));
            let at = place.index(bytes.len());
            prop_assert_eq!(header(&bytes[..at]), None);
            bytes[at] = byte;
            prop_assert!(header(&bytes).is_none_or(|(start, ..)| start <= bytes.len()));
        }
    }
}
