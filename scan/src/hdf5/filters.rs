//! Undoing compression: where the HDF5 library lacks the filter, and where other threads can do it.

use std::io::Read;
use std::ops::Range;

use ndarray::{ArrayViewD, ArrayViewMutD, NdFloat};
use rust_hdf5::format::messages::filter::{FILTER_BSHUF, reverse_filters_masked_bounded};
use rust_hdf5::{Filter, FilterPipeline};

use super::chunks::{ChunkGrid, stored_chunk};
use super::header::{Header, guarded};
use crate::error::{Cause, Error, Result, without_panic};
use crate::raw::NumberType;
use crate::stack::{Decoding, element_count};

/// The HDF Group's numbers for filters that are in use and cannot be read.
const UNREADABLE: [(u16, &str); 9] = [
    (305, "LZO"),
    (32013, "ZFP"),
    (32017, "SZ"),
    (32018, "FCIDECOMP"),
    (32019, "JPEG"),
    (32024, "SZ3"),
    (32026, "Blosc2"),
    (32028, "SPERR"),
    (32033, "HTJ2K"),
];

/// Bitshuffle's fifth parameter names the compressor that follows it.
const BITSHUFFLE_ZSTD: u32 = 3;

fn is_bitshuffle_zstd(filter: &Filter) -> bool {
    filter.id == FILTER_BSHUF && filter.cd_values.get(4) == Some(&BITSHUFFLE_ZSTD)
}

pub(super) fn rows_unless_library_reads_them<T: NdFloat>(
    dataset: &Header,
    rows: Range<usize>,
) -> Result<Option<Vec<T>>> {
    let filters = guarded(|| dataset.inner.filters()).unwrap_or_default();
    if let Some((id, name)) = UNREADABLE.iter().find(|(id, _)| filters.iter().any(|filter| filter.id == *id))
    {
        return Err(dataset.error(format_args!(
            "is compressed with {name} (filter {id}), which Lamino cannot read; \
             save it with gzip, lzf, lz4, blosc, bitshuffle or zstd"
        )));
    }
    if !filters.iter().any(is_bitshuffle_zstd) {
        return Ok(None);
    }
    let number = dataset.number_type()?;
    without_panic(|| read_chunks(dataset, &filters, number, rows), Cause::from)
        .map(Some)
        .map_err(|error| dataset.error(error))
}

/// The library's numbers for gzip, shuffle, LZF, Blosc, LZ4, bitshuffle and zstd, which need nothing but the bytes.
const SELF_CONTAINED: [u16; 7] = [1, 2, 32000, 32001, 32004, FILTER_BSHUF, 32015];

/// A frame that is one compressed chunk, as cameras write them, and is stored.
pub(super) fn compressed_frame(dataset: &Header, frame: usize) -> Option<Decoding<Vec<f32>>> {
    let &[_, rows, columns] = &dataset.shape[..] else { return None };
    let filters = guarded(|| dataset.inner.filters()).ok()?;
    let is_usual = !filters.is_empty() && filters.iter().all(|filter| SELF_CONTAINED.contains(&filter.id));
    if !is_usual || dataset.inner.chunk_dims()? != [1, rows, columns] || !dataset.fills_its_bytes() {
        return None;
    }
    let number = dataset.number_type().ok()?;
    let (stored, skipped) = stored_chunk(dataset, &[frame, 0, 0]).ok()??;
    let (path, name) = (dataset.path.clone(), dataset.name.clone());
    Some(Box::new(move || {
        let bytes =
            without_panic(|| unfilter(&filters, stored, skipped, rows * columns * number.size), Cause::from);
        Ok(number.decode(&bytes.map_err(|error| Error::input(&path, format_args!("{name}: {error}")))?))
    }))
}

fn read_chunks<T: NdFloat>(
    dataset: &Header,
    filters: &[Filter],
    number: NumberType,
    rows: Range<usize>,
) -> Result<Vec<T>, Cause> {
    let grid = ChunkGrid::new(dataset, rows).ok_or("it has filters, but no chunks")?;
    let chunk_bytes = element_count(&grid.sides) * number.size;
    let mut values = vec![dataset.fill_value(); element_count(&grid.shape_of_rows())];
    let mut out = ArrayViewMutD::from_shape(grid.shape_of_rows(), &mut values)?;
    for index in grid.indices() {
        let Some((stored, skipped)) = stored_chunk(dataset, &index)? else { continue };
        let decoded = number.decode::<T>(&unfilter(filters, stored, skipped, chunk_bytes)?);
        let decoded = ArrayViewD::from_shape(grid.sides.clone(), &decoded)?;
        let part = decoded.slice_each_axis(|of| grid.in_chunk(&index, of.axis.0));
        out.slice_each_axis_mut(|of| grid.in_rows(&index, of.axis.0)).assign(&part);
    }
    Ok(values)
}

/// Bit `n` of `skipped` says that filter `n` was not applied to this chunk.
fn unfilter(
    filters: &[Filter],
    mut bytes: Vec<u8>,
    skipped: u32,
    chunk_bytes: usize,
) -> Result<Vec<u8>, Cause> {
    for (position, filter) in filters.iter().enumerate().rev() {
        if skipped >> position & 1 == 1 {
            continue;
        }
        let mut filter = filter.clone();
        if is_bitshuffle_zstd(&filter) {
            bytes = undo_zstd(&bytes, &mut filter, chunk_bytes)?;
        }
        let alone = FilterPipeline { filters: vec![filter] };
        bytes = reverse_filters_masked_bounded(&alone, &bytes, 0, 2 * chunk_bytes)?;
    }
    Ok(bytes)
}

/// Gives the bytes as bitshuffle alone would have left them, and changes `filter` to match.
fn undo_zstd(stored: &[u8], filter: &mut Filter, chunk_bytes: usize) -> Result<Vec<u8>, Cause> {
    const DAMAGED: &str = "a bitshuffle chunk is damaged";
    let (_total, rest) = stored.split_first_chunk::<8>().ok_or(DAMAGED)?;
    let (block_bytes, mut rest) = rest.split_first_chunk::<4>().ok_or(DAMAGED)?;
    let size = filter.cd_values[2].max(1);
    filter.cd_values[3] = u32::from_be_bytes(*block_bytes) / size;
    filter.cd_values[4] = 0;

    // Numbers that do not fill a last group of eight follow the blocks as they are.
    let in_blocks = chunk_bytes - chunk_bytes % (8 * size as usize);
    let mut bytes = Vec::new();
    while bytes.len() < in_blocks {
        let (len, tail) = rest.split_first_chunk::<4>().ok_or(DAMAGED)?;
        let (block, tail) = tail.split_at_checked(u32::from_be_bytes(*len) as usize).ok_or(DAMAGED)?;
        let missing = (in_blocks - bytes.len()) as u64;
        rust_zstd::DecompressReader::new(block).take(missing).read_to_end(&mut bytes)?;
        rest = tail;
    }
    bytes.extend_from_slice(rest.get(..chunk_bytes - in_blocks).ok_or(DAMAGED)?);
    Ok(bytes)
}
