//! Undoing compression: where the HDF5 library lacks the filter, and where other threads can do it.

use std::io::Read;
use std::ops::Range;
use std::sync::Mutex;

use ndarray::{ArrayD, NdFloat};
use rayon::prelude::*;
use rust_hdf5::format::messages::filter::{FILTER_BSHUF, reverse_filters_masked_bounded};
use rust_hdf5::{Filter, FilterPipeline};

use super::chunks::{ChunkGrid, stored_chunk};
use super::header::{Header, guarded};
use crate::error::{Cause, Result, without_panic};
use crate::raw::{NumberType, rounded};
use crate::source::element_count;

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

/// The library's numbers for gzip, shuffle, LZF, Blosc, LZ4, bitshuffle and zstd, which need nothing but the bytes.
const SELF_CONTAINED: [u16; 7] = [1, 2, 32000, 32001, 32004, FILTER_BSHUF, 32015];

/// The chunks of some rows as the file has them.
pub(super) struct StoredChunks {
    grid: ChunkGrid,
    filters: Vec<Filter>,
    number: NumberType,
    fill_value: f64,
    /// The index of each that was written, its bytes, and the mask of the filters that were skipped.
    chunks: Vec<(Vec<usize>, Vec<u8>, u32)>,
}

impl StoredChunks {
    /// `None` if the rows are left to the library, which decodes them as it reads.
    pub(super) fn fetch(dataset: &Header, rows: Range<usize>) -> Result<Option<Self>> {
        let filters = guarded(|| dataset.inner.filters()).unwrap_or_default();
        if let Some((id, name)) =
            UNREADABLE.iter().find(|(id, _)| filters.iter().any(|filter| filter.id == *id))
        {
            return Err(dataset.error(format_args!(
                "is compressed with {name} (filter {id}), which Lamino cannot read; \
                 save it with gzip, lzf, lz4, blosc, bitshuffle or zstd"
            )));
        }
        let is_usual =
            !filters.is_empty() && filters.iter().all(|filter| SELF_CONTAINED.contains(&filter.id));
        let has_usual_frames = is_usual && dataset.shape.len() == 3 && dataset.fills_its_bytes();
        if !has_usual_frames && !filters.iter().any(is_bitshuffle_zstd) {
            return Ok(None);
        }
        let grid =
            ChunkGrid::new(dataset, rows).ok_or_else(|| dataset.error("it has filters, but no chunks"))?;
        let mut chunks = Vec::new();
        for index in grid.indices() {
            if let Some((stored, skipped)) =
                stored_chunk(dataset, &index).map_err(|error| dataset.error(error))?
            {
                chunks.push((index, stored, skipped));
            }
        }
        Ok(Some(Self {
            grid,
            filters,
            number: dataset.number_type()?,
            fill_value: dataset.fill_value(),
            chunks,
        }))
    }

    /// Whether every chunk was written.
    pub(super) fn is_complete(&self) -> bool {
        self.chunks.len() == self.grid.indices().count()
    }

    /// On all threads.
    pub(super) fn decode<T: NdFloat>(self) -> Result<Vec<T>, Cause> {
        let Self { grid, filters, number, fill_value, mut chunks } = self;
        let chunk_bytes = element_count(&grid.sides) * number.size;
        let numbers_of = |stored, skipped| {
            let bytes = without_panic(|| unfilter(&filters, stored, skipped, chunk_bytes), Cause::from)?;
            Ok::<_, Cause>(ArrayD::from_shape_vec(grid.sides.clone(), number.decode::<T>(&bytes))?)
        };
        if grid.is_one_whole_chunk()
            && let Some((_, stored, skipped)) = chunks.pop()
        {
            return Ok(numbers_of(stored, skipped)?.into_raw_vec_and_offset().0);
        }
        let rows = Mutex::new(ArrayD::from_elem(grid.shape_of_rows(), rounded(fill_value)));
        chunks.into_par_iter().try_for_each(|(index, stored, skipped)| {
            let numbers = numbers_of(stored, skipped)?;
            let part = numbers.slice_each_axis(|of| grid.in_chunk(&index, of.axis.0));
            let mut rows = rows.lock().expect(CALM);
            rows.slice_each_axis_mut(|of| grid.in_rows(&index, of.axis.0)).assign(&part);
            Ok::<_, Cause>(())
        })?;
        Ok(rows.into_inner().expect(CALM).into_raw_vec_and_offset().0)
    }
}

const CALM: &str = "nothing panics under this lock";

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
