//! Opening a TIFF file, and reading the tags of its current page.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use tiff::decoder::Decoder;
use tiff::tags::{ByteOrder, Tag};

use crate::error::{Cause, Result, read_as};
use crate::raw::NumberType;

pub(super) type Reader = Decoder<BufReader<File>>;

pub(super) fn reader(path: &Path) -> Result<Reader> {
    read_as("TIFF", path, || Ok(Decoder::new(BufReader::new(File::open(path)?))?))
}

pub(super) fn tag_number(reader: &mut Reader, tag: Tag, default: usize) -> Result<usize, Cause> {
    Ok(reader.find_tag_unsigned_vec(tag)?.and_then(|values| values.first().copied()).unwrap_or(default))
}

pub(super) fn number_type(reader: &mut Reader) -> Result<NumberType, Cause> {
    let kind = match tag_number(reader, Tag::SampleFormat, 1)? {
        1 | 4 => 'u',
        2 => 'i',
        3 => 'f',
        _ => 'c',
    };
    let size = tag_number(reader, Tag::BitsPerSample, 8)? / 8;
    Ok(NumberType { kind, size, big_endian: reader.byte_order() == ByteOrder::BigEndian }.checked()?)
}
