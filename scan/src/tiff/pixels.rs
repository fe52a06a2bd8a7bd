//! The stored numbers of one page.
//!
//! The library reads the directories, but its decoder fails on the edge tiles of LZW files, refuses palettes,
//! inverts some images, and needs a C library for zstd.

use std::io::{Read, Seek, SeekFrom};

use lamino_files::read_at_most;
use tiff::tags::Tag;
use weezl::{BitOrder, LzwStatus};

use super::tags::{Reader, number_type, tag_number};
use crate::error::Cause;
use crate::raw::NumberType;
use crate::source::MAX_FRAME_PIXELS;

/// One plane of a page, as its file has it.
pub(super) struct StoredPlane {
    number: NumberType,
    compression: usize,
    predictor: usize,
    sides: [usize; 2],
    /// A strip is a tile as wide as the image.
    tile_sides: [usize; 2],
    tiles: Vec<Vec<u8>>,
}

impl StoredPlane {
    /// Of the current page.
    pub(super) fn fetch(
        reader: &mut Reader,
        plane: usize,
        [_, rows, columns]: [usize; 3],
    ) -> Result<Self, Cause> {
        let tiled = reader.find_tag(Tag::TileOffsets)?.is_some();
        let width = if tiled { tag_number(reader, Tag::TileWidth, 0)? } else { columns };
        let height =
            tag_number(reader, if tiled { Tag::TileLength } else { Tag::RowsPerStrip }, rows)?.min(rows);
        if !(1..=MAX_FRAME_PIXELS).contains(&width.saturating_mul(height)) {
            return Err(format!("its tiles have the impossible size {height} x {width}").into());
        }
        let mut stored = Self {
            number: number_type(reader)?,
            compression: tag_number(reader, Tag::Compression, 1)?,
            predictor: tag_number(reader, Tag::Predictor, 1)?,
            sides: [rows, columns],
            tile_sides: [height, width],
            tiles: Vec::new(),
        };
        let offsets = reader.get_tag_u64_vec(if tiled { Tag::TileOffsets } else { Tag::StripOffsets })?;
        let lengths =
            reader.get_tag_u64_vec(if tiled { Tag::TileByteCounts } else { Tag::StripByteCounts })?;
        let per_plane = columns.div_ceil(width) * rows.div_ceil(height);
        let mut places = offsets.into_iter().zip(lengths).skip(plane * per_plane);
        for tile in 0..per_plane {
            let (offset, length) = places.next().ok_or("it lacks some of its strips or tiles")?;
            let length = if stored.compression == 1 { stored.bytes_of(tile) as u64 } else { length };
            reader.inner().seek(SeekFrom::Start(offset))?;
            // No method makes a tile much longer than its pixels, whatever a damaged file claims.
            let longest = 2 * (height * width * stored.number.size) as u64 + 1024;
            stored.tiles.push(read_at_most(reader.inner(), length.min(longest))?);
        }
        Ok(stored)
    }

    /// The first row and column of a tile.
    fn corner_of(&self, tile: usize) -> [usize; 2] {
        let [height, width] = self.tile_sides;
        let across = self.sides[1].div_ceil(width);
        [tile / across * height, tile % across * width]
    }

    /// Those of its rows that are in the image, once they are decompressed.
    fn bytes_of(&self, tile: usize) -> usize {
        let [height, width] = self.tile_sides;
        height.min(self.sides[0] - self.corner_of(tile)[0]) * width * self.number.size
    }

    pub(super) fn decode(mut self) -> Result<Vec<f32>, Cause> {
        let [rows, columns] = self.sides;
        let width = self.tile_sides[1];
        let mut values = vec![0.0; rows * columns];
        for (tile, stored) in std::mem::take(&mut self.tiles).into_iter().enumerate() {
            let [top, left] = self.corner_of(tile);
            let wanted = self.bytes_of(tile);
            let mut bytes = decompress(stored, self.compression, wanted)?;
            if bytes.len() < wanted {
                return Err("it is truncated: a strip or tile is incomplete".into());
            }
            let kept = width.min(columns - left);
            for (row, stored) in (top..rows).zip(bytes[..wanted].chunks_mut(width * self.number.size)) {
                let decoded = decode_row(stored, self.number, self.predictor)?;
                values[row * columns + left..][..kept].copy_from_slice(&decoded[..kept]);
            }
        }
        Ok(values)
    }
}

fn decompress(packed: Vec<u8>, compression: usize, wanted: usize) -> Result<Vec<u8>, Cause> {
    let expand = |decoder: &mut dyn Read| Ok(read_at_most(decoder, wanted as u64)?);
    let name = match compression {
        1 => return Ok(packed),
        5 => return undo_lzw(&packed, wanted),
        8 | 32946 => return expand(&mut flate2::bufread::ZlibDecoder::new(&packed[..])),
        32773 => return Ok(undo_packbits(&packed, wanted)),
        50000 | 34926 => return expand(&mut rust_zstd::DecompressReader::new(&packed[..])),
        6 | 7 => "JPEG".into(),
        33003 | 33005 | 34712 => "JPEG 2000".into(),
        34887 => "LERC".into(),
        34925 => "LZMA".into(),
        34933 => "PNG".into(),
        50001 => "WebP".into(),
        50002 | 52546 => "JPEG XL".into(),
        other => format!("method {other}"),
    };
    Err(format!("it is compressed with {name}; save it with deflate, LZW, PackBits or zstd").into())
}

fn undo_lzw(mut packed: &[u8], wanted: usize) -> Result<Vec<u8>, Cause> {
    let mut decoder = weezl::decode::Decoder::with_tiff_size_switch(BitOrder::Msb, 8);
    let mut bytes = vec![0; wanted];
    let mut filled = 0;
    while filled < wanted {
        let step = decoder.decode_bytes(packed, &mut bytes[filled..]);
        packed = &packed[step.consumed_in..];
        filled += step.consumed_out;
        // Some writers leave out the code that ends the stream, so what follows the last pixel is not judged.
        if filled < wanted && !matches!(step.status?, LzwStatus::Ok) {
            break;
        }
    }
    bytes.truncate(filled);
    Ok(bytes)
}

fn undo_packbits(mut packed: &[u8], wanted: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let [code, rest @ ..] = packed
        && !rest.is_empty()
        && bytes.len() < wanted
    {
        let code = usize::from(*code);
        packed = match code {
            ..128 => {
                let (literal, rest) = rest.split_at(rest.len().min(code + 1));
                bytes.extend_from_slice(literal);
                rest
            }
            128 => rest,
            _ => {
                bytes.resize(bytes.len() + 257 - code, rest[0]);
                &rest[1..]
            }
        };
    }
    bytes
}

/// With a predictor, a row holds the differences between neighbours.
fn decode_row(row: &mut [u8], number: NumberType, predictor: usize) -> Result<Vec<f32>, Cause> {
    match predictor {
        1 => Ok(number.decode(row)),
        2 => {
            match number.size {
                1 => accumulate::<1>(row, number.big_endian),
                2 => accumulate::<2>(row, number.big_endian),
                4 => accumulate::<4>(row, number.big_endian),
                _ => accumulate::<8>(row, number.big_endian),
            }
            Ok(NumberType { big_endian: false, ..number }.decode(row))
        }
        3 => {
            // The row holds the highest byte of every pixel, then the next, and so on.
            accumulate::<1>(row, false);
            let pixels = row.len() / number.size;
            let bytes: Vec<_> =
                (0..pixels).flat_map(|pixel| row[pixel..].iter().step_by(pixels).copied()).collect();
            Ok(NumberType { big_endian: true, ..number }.decode(&bytes))
        }
        other => Err(format!("it uses predictor {other}; save it with predictor 1, 2 or 3").into()),
    }
}

/// Replaces integers of `N` bytes by their running sum, in little-endian order.
fn accumulate<const N: usize>(row: &mut [u8], big_endian: bool) {
    let mut sum = 0_u64;
    for stored in row.as_chunks_mut::<N>().0 {
        if big_endian {
            stored.reverse();
        }
        let mut wide = [0; 8];
        wide[..N].copy_from_slice(stored);
        sum = sum.wrapping_add(u64::from_le_bytes(wide));
        stored.copy_from_slice(&sum.to_le_bytes()[..N]);
    }
}
