//! MRC stacks, as IMOD and electron microscopes write them.

use std::path::Path;

use mrc::{FileEndian, Header};

use crate::error::{Error, Result};
use crate::kind::first_bytes;
use crate::layout::{AxisOrder, PLAIN_ORDER};
use crate::raw::{NumberType, RawArray};
use crate::stack::{Flips, Stack};
use crate::units::micrometres;

const HEADER_BYTES: usize = 1024;

fn header(path: &Path) -> Result<Header> {
    let bytes = first_bytes(path, HEADER_BYTES as u64)?.try_into();
    let bytes: [u8; HEADER_BYTES] =
        bytes.map_err(|_| Error::input(path, "is truncated inside its MRC header"))?;
    Ok(Header::decode_from_bytes(&bytes))
}

/// The header says which of x, y and z, as 1, 2 and 3, each stored axis is.
fn axis_order(header: &Header) -> AxisOrder {
    let stored = [header.maps, header.mapr, header.mapc].map(i32::unsigned_abs);
    match [3, 2, 1].map(|wanted| stored.iter().position(|&axis| axis == wanted)) {
        [Some(frames), Some(rows), Some(columns)] => [frames, rows, columns],
        _ => PLAIN_ORDER,
    }
}

pub(crate) fn open(path: &Path) -> Result<Stack> {
    let header = header(path)?;
    let (kind, size) = match header.mode {
        0 if header.detect_imod().is_some_and(|imod| !imod.bytes_are_signed) => ('u', 1),
        0 => ('i', 1),
        1 => ('i', 2),
        2 => ('f', 4),
        4 => ('c', 8),
        6 => ('u', 2),
        12 => ('f', 2),
        mode => {
            return Err(Error::input(
                path,
                format_args!("has the MRC mode {mode}; save it with mode 2 or 6"),
            ));
        }
    };
    let number = NumberType { kind, size, big_endian: header.detect_endian() == FileEndian::BigEndian };
    let [Ok(frames), Ok(rows), Ok(columns), Ok(extension)] =
        [header.nz, header.ny, header.nx, header.nsymbt].map(usize::try_from)
    else {
        return Err(Error::input(path, "its MRC header is damaged: it has a negative size"));
    };
    let array =
        RawArray::new(path, (HEADER_BYTES + extension) as u64, number, vec![frames, rows, columns], false)?;
    let flips = header.is_y_inverted().then_some(Flips { left_right: false, up_down: true });
    Ok(Stack::new(array)?.reordered(axis_order(&header))?.restored_from(flips))
}

/// The height and the width in micrometres. Writers that know none leave 1 Å.
pub(crate) fn pixel_sides(path: &Path) -> [Option<f64>; 2] {
    let [width, height, _] = header(path).map_or([0.0; 3], |header| header.voxel_size());
    [height, width].map(|side| micrometres(side.into(), "angstrom").filter(|_| side != 1.0))
}
