//! The back-projection of tiles, as launches of direct.cu.
//!
//! The views go up once, unfiltered, since a filtered one is four times as large. If a card has room for the sums of
//! all its patches, they stay there and the views pass by. Otherwise it holds as many views as it can, and the sums
//! visit them in groups.

#![allow(unsafe_code)]

use std::ops::Range;
use std::sync::Arc;

use lamino_fourier::direct::{DirectTables, Patch, VIEWS_AT_ONCE};
use rayon::prelude::*;

use super::arrays::{Array, Span};
use super::lane::{CardHandle, Lane, fence, items_in_patches};
use super::shards::cut;
use crate::cuda::error::{CudaError, if_it_fits};
use crate::cuda::handles::Transform;
use crate::device::{DeviceBackProjection, PatchProjection};
use crate::{Result, ViewBatch};

/// The filtered views take no more than one part in so many of a card.
const FILTERED_PARTS: usize = 8;

/// What all cards share.
struct Scan {
    tables: DirectTables,
    gains: Vec<f32>,
    depth: usize,
    filtered_len: usize,
    lanes: usize,
}

impl Scan {
    /// The numbers that go up of each view.
    fn view_len(&self) -> usize {
        self.tables.rows.len() * self.tables.detector.columns
    }

    fn transform(&self) -> Transform {
        Transform::Columns { len: self.tables.ramps[0].len(), columns: self.tables.steps }
    }
}

/// Each card takes some of the patches, and sees every view.
pub(in crate::cuda) struct CardProjectors(Vec<CardProjector>);

impl CardProjectors {
    pub(in crate::cuda) fn new(cards: &[CardHandle], projection: &PatchProjection) -> Result<Self> {
        let PatchProjection { plan, isa, angles, arcs, patches } = projection;
        assert_eq!(angles.len(), arcs.len());
        let scan = Arc::new(Scan {
            tables: plan.tables(),
            gains: arcs.iter().map(|&arc| plan.detector().gain(arc)).collect(),
            depth: plan.depth(),
            filtered_len: plan.filtered_len(),
            lanes: isa.lanes(),
        });
        for card in cards {
            card.reach(cards)?;
        }
        let shares = cards.iter().zip(cut(cards.len(), 0..patches.len())).filter(|(_, own)| !own.is_empty());
        let projectors = shares.map(|(card, own)| CardProjector::new(card, &scan, angles, &patches[own]));
        projectors.collect::<Result<_>>().map(Self)
    }

    /// Each view goes up to one card, and the others fetch it from there.
    fn distribute(&self, views: &ViewBatch) -> Result<()> {
        let lanes: Vec<_> = self.0.iter().map(|projector| &projector.lane).collect();
        let receivers = || self.0.iter().cycle().take(views.count()).enumerate();
        for (index, receiver) in receivers() {
            let rows = receiver.scan.tables.rows.clone();
            receiver.lane.receive(views, index, rows, receiver.free_place(index))?;
        }
        fence(&lanes)?;
        for (index, receiver) in receivers() {
            for other in self.0.iter().filter(|&other| !std::ptr::eq(other, receiver)) {
                other.lane.fetch(receiver.free_place(index), other.free_place(index))?;
            }
        }
        fence(&lanes)
    }
}

impl DeviceBackProjection for CardProjectors {
    fn add(&mut self, mut views: ViewBatch, sums: &mut [&mut [f32]]) -> Result<()> {
        while let Some(room) =
            self.0.iter().map(CardProjector::free_places).min().filter(|_| views.count() > 0)
        {
            let now = views.split_off(room);
            let count = now.count();
            self.distribute(&now)?;

            let mut rest = &mut *sums;
            let mut jobs = Vec::new();
            for projector in &mut self.0 {
                let own =
                    rest.split_off_mut(..projector.patches.len()).expect("there are sums for each patch");
                jobs.push((projector, own));
            }
            jobs.into_par_iter().try_for_each(|(projector, sums)| projector.take_in(count, sums))?;
        }
        Ok(())
    }
}

impl Drop for CardProjectors {
    /// A card may still be reading another's views.
    fn drop(&mut self) {
        for projector in &self.0 {
            let _ = projector.lane.card.context.finish();
        }
    }
}

/// The views that a card holds, and the patches that it has sums for, with `room` numbers for both.
/// The views are given by the fewest that are worth holding, their number, and the length of one.
fn divide_room(
    room: usize,
    [fewest, views, view_len]: [usize; 3],
    [patches, patch_len]: [usize; 2],
) -> Option<[usize; 2]> {
    if fewest * view_len + patches * patch_len <= room {
        return Some([fewest, patches]);
    }
    // Each filling costs a visit of all the sums, so there are as few as can be. They are even, to leave most room.
    let most = room.checked_sub(patch_len)? / view_len;
    let held = (most >= fewest).then(|| views.div_ceil(views.div_ceil(most)))?;
    Some([held, patches.min((room - held * view_len) / patch_len)])
}

struct CardProjector {
    lane: Lane,
    scan: Arc<Scan>,
    /// Each with its number of rows.
    patches: Vec<(Patch, usize)>,
    turns: Array,
    mixtures: Array,
    fade: Array,
    ramps: [Array; 2],
    /// The views that are filtered and added at once, and the means of their rows.
    at_once: usize,
    means: Array,
    lines: Array,
    filtered: Array,
    starts: Array,
    views: Array,
    /// The numbers of those that are on the card.
    held: Range<usize>,
    /// For all patches, or for a group of them.
    sums: Vec<Array>,
}

impl CardProjector {
    fn new(card: &CardHandle, scan: &Arc<Scan>, angles: &[f64], patches: &[(Patch, usize)]) -> Result<Self> {
        let tables = &scan.tables;
        let spare = card.room()? / FILTERED_PARTS / scan.filtered_len;
        let at_once = spare.clamp(1, VIEWS_AT_ONCE).min(angles.len());
        let most_columns = patches.iter().map(|(patch, rows)| patch.columns * rows).fold(1, usize::max);
        let patch_len = most_columns * scan.depth;
        let turns: Vec<[f64; 2]> = angles.iter().map(|angle| angle.sin_cos().into()).collect();

        let mut lane = Lane::new(card, patch_len.max(scan.view_len()))?;
        lane.plan(scan.transform())?;
        let mut projector = Self {
            scan: Arc::clone(scan),
            patches: patches.into(),
            turns: lane.holding(&turns)?,
            mixtures: lane.holding(&tables.mixtures)?,
            fade: lane.holding(&tables.fade)?,
            ramps: [lane.holding(&tables.ramps[0])?, lane.holding(&tables.ramps[1])?],
            at_once,
            means: lane.array(at_once * tables.rows.len())?,
            lines: lane.array(2 * scan.transform().points())?,
            filtered: lane.array(at_once * scan.filtered_len)?,
            starts: lane.array(at_once * most_columns)?,
            views: lane.array(0)?,
            held: 0..0,
            sums: Vec::new(),
            lane,
        };
        projector.lane.zero(projector.filtered.all())?;
        projector.take_room(patch_len)?;
        Ok(projector)
    }

    /// A card may give less than it says it has, so this asks for less and less.
    fn take_room(&mut self, patch_len: usize) -> Result<()> {
        let views = [self.at_once, self.scan.gains.len(), self.scan.view_len()];
        let mut room = self.lane.card.room()?;
        while let Some([held, group]) = divide_room(room, views, [self.patches.len(), patch_len]) {
            let lens = std::iter::repeat_n(patch_len, group).chain([held * self.scan.view_len()]);
            let arrays = lens.clone().map(|len| self.lane.array(len)).collect::<Result<Vec<_>>>();
            if let Some(mut arrays) = if_it_fits(arrays)? {
                self.views = arrays.pop().expect("the views come last");
                self.sums = arrays;
                return Ok(());
            }
            room = lens.sum::<usize>() / 8 * 7;
        }
        Err(self.lane.card.context.failure(CudaError::OutOfMemory))
    }

    fn free_places(&self) -> usize {
        self.views.len() / self.scan.view_len() - self.held.len()
    }

    fn free_place(&self, index: usize) -> Span<'_> {
        self.views.all().row(self.held.len() + index, self.scan.view_len())
    }

    /// Counts the views that have come into its first free places.
    fn take_in(&mut self, count: usize, sums: &mut [&mut [f32]]) -> Result<()> {
        self.held.end += count;
        if self.free_places() == 0 || self.held.end == self.scan.gains.len() {
            self.use_up_views(sums)?;
            self.held.start = self.held.end;
        }
        Ok(())
    }

    fn use_up_views(&self, sums: &mut [&mut [f32]]) -> Result<()> {
        let group = self.sums.len();
        let are_visiting = group < self.patches.len();
        for (patches, on_host) in self.patches.chunks(group).zip(sums.chunks_mut(group)) {
            let on_card: Vec<_> = (self.sums.iter().zip(patches))
                .map(|(sums, (patch, rows))| sums.part(0..rows * patch.columns * self.scan.depth))
                .collect();
            for (&on_card, on_host) in on_card.iter().zip(&*on_host) {
                if self.held.start == 0 {
                    self.lane.zero(on_card)?;
                } else if are_visiting {
                    self.lane.upload(on_host, on_card)?;
                }
            }
            for first in self.held.clone().step_by(self.at_once) {
                let views = first..self.held.end.min(first + self.at_once);
                self.filter(views.clone())?;
                for (&(patch, _), &sums) in patches.iter().zip(&on_card) {
                    self.add_filtered(views.clone(), patch, sums)?;
                }
            }
            if are_visiting || self.held.end == self.scan.gains.len() {
                on_card.iter().zip(on_host).try_for_each(|(&from, to)| self.lane.download(from, to))?;
            }
        }
        Ok(())
    }

    /// Fills `filtered` from some of the views that are held.
    fn filter(&self, views: Range<usize>) -> Result<()> {
        let Self { lane, scan, .. } = self;
        let DirectTables { detector, rows, steps, taps, fade, .. } = &scan.tables;
        let transform = scan.transform();
        let spectra = lane.grid(transform);
        let raw = self
            .views
            .all()
            .rows(views.start - self.held.start..views.end - self.held.start, scan.view_len());
        let means = self.means.all().rows(0..views.len(), rows.len());
        // SAFETY: an item is one row of these views.
        unsafe { lane.launch("row_means", means.len(), &[&means, &raw, &detector.columns]) }?;

        for (index, view) in views.enumerate() {
            let pixels = raw.row(index, scan.view_len());
            let means = detector.overhangs.then(|| means.row(index, rows.len()));
            let sizes = [detector.columns, *steps, transform.points() / steps, fade.len(), *taps];
            let resampling = (sizes, scan.gains[view]);
            // SAFETY: the items cover the points of the grid, and the mixtures name only rows that went up.
            unsafe {
                lane.launch(
                    "resample_view",
                    items_in_patches(transform.points() / steps, *steps),
                    &[&spectra, &pixels, &means, &self.mixtures, &self.fade, &resampling],
                )
            }?;
            lane.fft(transform, spectra, false)?;
            let filtered = self.filtered.all().row(index, scan.filtered_len);
            for (half, ramp) in self.ramps.iter().enumerate() {
                // SAFETY: an item is one point of the grid and of the lines.
                unsafe {
                    lane.launch("apply_ramp", transform.points(), &[&self.lines, &spectra, ramp, steps])
                }?;
                lane.fft(transform, self.lines.all(), true)?;
                let items = detector.columns * steps;
                // SAFETY: an item is one step of one column, for which a filtered view has both halves.
                unsafe { lane.launch("store_filtered", items, &[&filtered, &self.lines, steps, &half]) }?;
            }
        }
        Ok(())
    }

    fn add_filtered(&self, views: Range<usize>, patch: Patch, sums: Span) -> Result<()> {
        let Self { lane, scan, .. } = self;
        let DirectTables { detector, steps, height, .. } = &scan.tables;
        let count = sums.len() / scan.depth;
        let starts = self.starts.all().rows(0..views.len(), count);
        let turns = self.turns.all().rows(views.clone(), 4);
        let last_column = (2 * detector.columns + 1) as f64;
        let last_step = (2 * (steps - scan.depth) + 1) as f64;
        let placing = (
            (patch.corner, [patch.columns, count, scan.lanes, *steps]),
            [detector.origin[1], detector.tilt.tan(), height + patch.rise as f64, last_column, last_step],
        );
        // SAFETY: an item of the first is one start, which it keeps a column's depth inside a filtered view.
        // An item of the second is one of the sums.
        unsafe {
            lane.launch("locate_columns", starts.len(), &[&starts, &turns, &placing])?;
            lane.launch(
                "add_views",
                sums.len(),
                &[&sums, &self.filtered, &starts, &views.len(), &scan.filtered_len, &count, &scan.depth],
            )
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sums_stay_if_they_can_and_otherwise_visit_as_seldom_as_can_be() {
        let divided = |room| divide_room(room, [16, 100, 10], [20, 100]);
        assert_eq!(divided(2160), Some([16, 20]));
        assert_eq!(divided(2159), Some([100, 11]));
        assert_eq!(divided(1099), Some([50, 5]));
        assert_eq!(divided(260), Some([15, 1]));
        assert_eq!(divided(259), None);
    }
}
