//! Virtual datasets.
//!
//! The library reads a missing source as zeros, and reads all of the dataset for each frame.
//! So the sources are found and joined here.

use std::collections::HashMap;
use std::ops::Range;
use std::path::PathBuf;

use ndarray::NdFloat;
use rust_hdf5::format::messages::virtual_mapping::parse_source_name;
use rust_hdf5::{Hyperslab, Selection, VirtualMapping};

use super::header::{Header, guarded};
use super::links::locate;
use super::region::Region;
use crate::error::Result;
use crate::source::{MAX_FRAMES, element_count};

/// A file, and a dataset in it.
pub(super) type SourceName = (PathBuf, String);

pub(super) struct SourceLayout {
    pub(super) shape: Vec<usize>,
    pub(super) depth: usize,
    pub(super) chunk_len: usize,
}

struct Mapping {
    source: SourceName,
    from: Region,
    to: Region,
}

pub(super) struct VirtualSources {
    mappings: Vec<Mapping>,
    /// The most frames that a source stores together.
    pub(super) depth: usize,
    /// The most numbers in a chunk of any source.
    pub(super) chunk_len: usize,
}

/// A name with `%b` stands for a source for each block of the virtual dataset.
fn numbered(dataset: &Header, mapping: VirtualMapping) -> Result<Vec<VirtualMapping>> {
    let file = parse_source_name(&mapping.source_file_name).map_err(|error| dataset.error(error))?;
    let name = parse_source_name(&mapping.source_dset_name).map_err(|error| dataset.error(error))?;
    let of_block = |block: u64, virtual_selection| VirtualMapping {
        source_file_name: file.build(block),
        source_dset_name: name.build(block),
        source_selection: mapping.source_selection.clone(),
        virtual_selection,
    };
    if let Selection::Hyperslab { rank, form: Hyperslab::Regular(slab) } = &mapping.virtual_selection
        && let Some(axis) = slab.unlim_dim().filter(|&axis| axis < dataset.shape.len())
        && file.nsubs() + name.nsubs() > 0
    {
        let length = (dataset.shape[axis] as u64).saturating_sub(slab.start[axis]);
        // The first source is looked for even if the library found none, so that its absence is reported.
        let blocks = length.div_ceil(slab.stride[axis].max(1)).clamp(1, MAX_FRAMES as u64);
        let selection =
            |block| Selection::Hyperslab { rank: *rank, form: Hyperslab::Regular(slab.unlim_block(block)) };
        return Ok((0..blocks).map(|block| of_block(block, selection(block))).collect());
    }
    Ok(vec![of_block(0, mapping.virtual_selection.clone())])
}

impl VirtualSources {
    /// Checks every source. `None` if the dataset is not virtual.
    pub(super) fn find(
        dataset: &Header,
        layout_of: impl Fn(&SourceName) -> Result<SourceLayout>,
    ) -> Result<Option<Self>> {
        let stored = guarded(|| dataset.inner.virtual_mappings()).map_err(|error| dataset.error(error))?;
        if stored.is_empty() {
            return Ok(None);
        }
        let mut sources = Self { mappings: Vec::new(), depth: 1, chunk_len: 0 };
        let mut moved_from = HashMap::new();
        for mapping in stored {
            for mapping in numbered(dataset, mapping)? {
                let named = &mapping.source_file_name;
                let missing = || dataset.error(format_args!("its source {named} is missing"));
                let found = locate(&dataset.path, named).ok_or_else(missing)?;
                // The sources of one scan often differ only in their folders, and one file cannot be both.
                let earlier =
                    moved_from.entry(found.path.clone()).or_insert_with(|| (named.clone(), found.moved));
                if earlier.0 != *named && (earlier.1 || found.moved) {
                    return Err(dataset.error(format_args!(
                        "its source {} or {named} is missing; {} cannot be both",
                        earlier.0,
                        found.path.display()
                    )));
                }
                let source = (found.path, mapping.source_dset_name.clone());
                sources.add(dataset, layout_of(&source)?, source, &mapping)?;
            }
        }
        Ok(Some(sources))
    }

    fn add(
        &mut self,
        dataset: &Header,
        layout: SourceLayout,
        source: SourceName,
        mapping: &VirtualMapping,
    ) -> Result<()> {
        let SourceLayout { shape, depth, chunk_len } = layout;
        let named = format!("{} in {}", source.1, source.0.display());
        let irregular = || {
            dataset
                .error(format_args!("takes scattered elements of {named}; it must take rectangular blocks"))
        };
        let from = Region::new(&mapping.source_selection, &shape).ok_or_else(irregular)?;
        let to = Region::new(&mapping.virtual_selection, &dataset.shape).ok_or_else(irregular)?;
        let grows = mapping.source_selection.unlim_dim().is_some();
        let fits = from.is_inside_its_dataset() && to.is_inside_its_dataset();
        if !fits || from.len() > to.len() || from.len() < to.len() && !grows {
            return Err(dataset.error(format_args!(
                "its source {named} has the shape {shape:?}, which does not fit its part of {:?}",
                dataset.shape
            )));
        }
        self.depth = self.depth.max(depth);
        self.chunk_len = self.chunk_len.max(chunk_len);
        self.mappings.push(Mapping { source, from, to });
        Ok(())
    }

    /// The source and its rows, if these rows of `dataset` are just those.
    pub(super) fn only_source(
        &self,
        dataset: &Header,
        rows: &Range<usize>,
    ) -> Option<(&SourceName, Range<usize>)> {
        let elements_in = |to: &Region| to.len_before(rows.start)..to.len_before(rows.end);
        let Mapping { source, from, to } =
            self.mappings.iter().rfind(|last| !elements_in(&last.to).is_empty())?;
        let elements = elements_in(to);
        let row_len = element_count(dataset.shape.get(1..)?);
        let is_whole = elements.len() == rows.len() * row_len && elements.end <= from.len();
        if !is_whole || !from.has_whole_rows() || from.row_len() != row_len {
            return None;
        }
        let [source_rows] = from.rows_holding(&elements).try_into().ok()?;
        Some((source, source_rows))
    }

    /// A range of the first axis of `dataset`, whole in the others.
    pub(super) fn rows<T: NdFloat>(
        &self,
        dataset: &Header,
        rows: Range<usize>,
        rows_of: impl Fn(&SourceName, Range<usize>) -> Result<Vec<T>>,
    ) -> Result<Vec<T>> {
        let row_len = element_count(dataset.shape.get(1..).unwrap_or_default());
        let mut values = vec![dataset.fill_value(); rows.len() * row_len];
        for Mapping { source, from, to } in &self.mappings {
            // HDF5 pairs the elements of the two regions in order.
            let wanted = to.len_before(rows.start)..to.len_before(rows.end).min(from.len());
            if wanted.is_empty() {
                continue;
            }
            let mut taken = Vec::new();
            for source_rows in from.rows_holding(&wanted) {
                let read = rows_of(source, source_rows.clone())?;
                for run in from.runs(&source_rows) {
                    taken.extend_from_slice(&read[run]);
                }
            }
            let mut rest = &taken[wanted.start % from.row_len()..][..wanted.len()];
            for run in to.runs(&rows) {
                let (part, tail) = rest.split_at(run.len().min(rest.len()));
                values[run][..part.len()].copy_from_slice(part);
                rest = tail;
            }
        }
        Ok(values)
    }
}
