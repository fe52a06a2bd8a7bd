//! A volume that is held as finished tiles, which are blended when they are read.

use std::ops::Range;
use std::path::Path;

use lamino_compute_worker::{Block, Result, Worker};
use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2, ArrayViewMut3, Axis, s};
use rayon::prelude::*;

use super::pieces::Plate;
use crate::ranks::agree;
use crate::recipe::Tiling;
use crate::scratch_file::ScratchFile;
use crate::volume::HeldVolume;

/// The slices of a narrow window travel together, up to so many voxels. Each exchange waits for every rank.
const EXCHANGED_VOXELS: usize = 1 << 18;

/// The rows that one task blends.
const BAND: usize = 128;

/// A tile's share of the voxels that it adds to, indexed (z, y, x).
enum Share {
    InMemory(Block),
    /// Where it starts in the scratch file.
    OnDisk(u64),
}

pub(super) struct Mosaic {
    tiling: Tiling,
    /// The Z of each tile's slices.
    heights: Vec<Range<isize>>,
    /// The rank that holds each tile.
    owners: Vec<usize>,
    pieces: Vec<Option<Share>>,
    scratch: Option<ScratchFile>,
    bytes_on_disk: u64,
}

impl Mosaic {
    /// With `scratch`, a folder and the bytes needed there, the tiles are kept on disk.
    pub(super) fn new(plate: &Plate, scratch: Option<(&Path, u64)>) -> Result<Self> {
        let tiling = &plate.tiling;
        Ok(Self {
            tiling: tiling.clone(),
            heights: (0..tiling.count()).map(|tile| plate.kept_heights(tile)).collect(),
            pieces: (0..tiling.count()).map(|_| None).collect(),
            owners: vec![0; tiling.count()],
            scratch: scratch.map(|(folder, bytes)| ScratchFile::new(folder, bytes)).transpose()?,
            bytes_on_disk: 0,
        })
    }

    pub(super) fn insert(&mut self, tile: usize, values: Block) -> Result<()> {
        let Some(scratch) = &self.scratch else {
            self.pieces[tile] = Some(Share::InMemory(values));
            return Ok(());
        };
        // The tile before has had a tile's time to reach the disk.
        scratch.uncache()?;
        scratch.write(values.values(), self.bytes_on_disk)?;
        scratch.start_uncaching();
        self.pieces[tile] = Some(Share::OnDisk(self.bytes_on_disk));
        self.bytes_on_disk += size_of_val(values.values()) as u64;
        Ok(())
    }

    pub(super) fn tiles_in_memory(&self) -> usize {
        self.pieces.iter().flatten().filter(|piece| matches!(piece, Share::InMemory(_))).count()
    }

    /// Every rank must ask, once all have their tiles.
    pub(super) fn learn_owners(&mut self, worker: &Worker) -> Result<()> {
        agree(worker, self.scratch.as_ref().map_or(Ok(()), ScratchFile::uncache))?;
        let rank = worker.communicator().rank() as f64;
        let mut owners: Vec<_> =
            self.pieces.iter().map(|piece| piece.as_ref().map_or(0.0, |_| rank)).collect();
        worker.communicator().sum(&mut owners)?;
        self.owners = owners.into_iter().map(|owner| owner as usize).collect();
        Ok(())
    }

    /// Adds up one slice, in the order of the tiles. The parts of other ranks are taken from `unread`.
    fn blend(
        &self,
        z: isize,
        window: &[Range<usize>; 2],
        unread: &mut [&[f32]],
        mut slice: ArrayViewMut2<f32>,
    ) -> Result<()> {
        // A fresh page that is read before it is written is mapped twice, which stops every thread.
        slice.fill(0.0);
        for (tile, [rows, columns]) in self.overlaps(z, window) {
            let mut place =
                slice.slice_mut(s![shifted(&rows, window[0].start), shifted(&columns, window[1].start)]);
            if self.pieces[tile].is_some() {
                self.with_part(tile, z, [&rows, &columns], |part| place += &part)?;
            } else if let Some(flat) = unread.get_mut(self.owners[tile]) {
                let values = flat.split_off(..place.len()).expect("a rank sends all of its parts");
                let part = ArrayView2::from_shape(place.dim(), values).expect(FLAT);
                place += &part;
            }
        }
        Ok(())
    }

    /// The same with no other ranks, in bands of rows.
    fn blend_alone(
        &self,
        z: isize,
        [rows, columns]: &[Range<usize>; 2],
        mut slice: ArrayViewMut2<f32>,
    ) -> Result<()> {
        slice.axis_chunks_iter_mut(Axis(0), BAND).into_par_iter().enumerate().try_for_each(|(at, band)| {
            let first = rows.start + at * BAND;
            self.blend(z, &[first..first + band.nrows(), columns.clone()], &mut [], band)
        })
    }

    /// Each tile that adds to the window in the slice at this Z, with the rows and the columns that they share.
    fn overlaps<'a>(
        &'a self,
        z: isize,
        window: &'a [Range<usize>; 2],
    ) -> impl Iterator<Item = (usize, [Range<usize>; 2])> + 'a {
        let shared = |tile: usize| {
            let kept = self.tiling.kept(tile);
            [0, 1].map(|axis| kept[axis].start.max(window[axis].start)..kept[axis].end.min(window[axis].end))
        };
        (0..self.owners.len())
            .filter(move |&tile| self.heights[tile].contains(&z))
            .map(move |tile| (tile, shared(tile)))
            .filter(|(_, shared)| !shared.iter().any(Range::is_empty))
    }

    /// Sends rank 0 the parts of some slices that each other rank holds, flat and in the order of their use.
    fn exchange(
        &self,
        worker: &Worker,
        heights: &[isize],
        window: &[Range<usize>; 2],
    ) -> Result<Vec<Array3<f32>>> {
        let communicator = worker.communicator();
        let mut lens = vec![0; communicator.ranks()];
        let mut own = Vec::new();
        for &z in heights {
            for (tile, [rows, columns]) in
                self.overlaps(z, window).filter(|(tile, _)| self.owners[*tile] != 0)
            {
                lens[self.owners[tile]] += rows.len() * columns.len();
                if self.pieces[tile].is_some() {
                    self.with_part(tile, z, [&rows, &columns], |part| {
                        for row in part.outer_iter() {
                            own.extend_from_slice(row.to_slice().expect(FLAT));
                        }
                    })?;
                }
            }
        }
        if communicator.rank() != 0 {
            lens.fill(0);
        }
        let own = Array3::from_shape_vec((1, 1, own.len()), own).expect(FLAT);
        let sent: Vec<_> = (0..lens.len())
            .map(|rank| own.slice(s![.., .., ..if rank == 0 { own.len() } else { 0 }]))
            .collect();
        let mut received: Vec<_> = lens.into_iter().map(|len| Array3::zeros((1, 1, len))).collect();
        let mut places: Vec<ArrayViewMut3<f32>> = received.iter_mut().map(|flat| flat.view_mut()).collect();
        communicator.all_to_all(&sent, &mut places)?;
        Ok(received)
    }

    /// Lends some rows and columns, counted in the volume, of one slice of a tile that this rank holds.
    fn with_part(
        &self,
        tile: usize,
        z: isize,
        [rows, columns]: [&Range<usize>; 2],
        work: impl FnOnce(ArrayView2<f32>),
    ) -> Result<()> {
        let [kept_rows, kept_columns] = self.tiling.kept(tile);
        let slice = (z - self.heights[tile].start) as usize;
        let rows = shifted(rows, kept_rows.start);
        let columns = shifted(columns, kept_columns.start);
        match (&self.pieces[tile], &self.scratch) {
            (Some(Share::InMemory(values)), _) => work(values.view().slice(s![slice, rows, columns])),
            (Some(Share::OnDisk(start)), Some(scratch)) => {
                let mut values = Array2::zeros((rows.len(), kept_columns.len()));
                let before = (slice * kept_rows.len() + rows.start) * kept_columns.len() * size_of::<f32>();
                scratch.read(values.as_slice_mut().expect(FLAT), start + before as u64)?;
                work(values.slice(s![.., columns]));
            }
            _ => unreachable!("only the tiles that a rank holds are read"),
        }
        Ok(())
    }
}

impl HeldVolume for Mosaic {
    fn block(
        &self,
        worker: Option<&Worker>,
        slices: Range<isize>,
        window: &[Range<usize>; 2],
    ) -> Result<Option<Array3<f32>>> {
        let worker = worker.filter(|worker| worker.communicator().ranks() > 1);
        let collects = worker.is_none_or(|worker| worker.communicator().rank() == 0);
        let mut block = collects.then(|| Array3::zeros((slices.len(), window[0].len(), window[1].len())));
        let in_slab: Vec<_> =
            slices.clone().filter(|z| self.heights.iter().any(|held| held.contains(z))).collect();
        let at_once = (EXCHANGED_VOXELS / (window[0].len() * window[1].len()).max(1)).max(1);
        for heights in in_slab.chunks(at_once) {
            if let (None, Some(block)) = (worker, &mut block) {
                for &z in heights {
                    self.blend_alone(z, window, block.index_axis_mut(Axis(0), (z - slices.start) as usize))?;
                }
                continue;
            }
            let theirs = worker.map(|worker| self.exchange(worker, heights, window)).transpose()?;
            let Some(block) = &mut block else { continue };
            let mut unread: Vec<_> =
                theirs.iter().flatten().map(|flat| flat.as_slice().expect(FLAT)).collect();
            for &z in heights {
                self.blend(
                    z,
                    window,
                    &mut unread,
                    block.index_axis_mut(Axis(0), (z - slices.start) as usize),
                )?;
            }
        }
        Ok(block)
    }
}

const FLAT: &str = "rows are contiguous, and parts have their extents";

/// A range, counted from `origin`.
pub(super) fn shifted(range: &Range<usize>, origin: usize) -> Range<usize> {
    range.start - origin..range.end - origin
}
