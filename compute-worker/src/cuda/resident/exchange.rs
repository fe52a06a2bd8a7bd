//! What passes between cards: directly within a process, and through the host between ranks.

use std::ops::Range;

use ndarray::{ArrayViewMut3, s};

use super::arrays::Span;
use super::shards::{Shard, Shards, cut};
use crate::store::SlabAccess;
use crate::{Result, Toward};

const FLAT: &str = "the last two axes are contiguous";

/// [`upload`] or [`download`].
type Transfer = fn(&Shard, Span, &mut [f32]) -> Result<()>;

#[derive(Clone, Copy)]
enum Way {
    ToParts,
    ToSlabs,
}

impl Shards {
    /// Passes a row of each shard to the `border` of its neighbour. Returns the borders that got one.
    pub(super) fn shift<'a>(
        &'a self,
        toward: Toward,
        sent: impl Fn(&'a Shard) -> Span<'a>,
    ) -> Result<Vec<Option<Span<'a>>>> {
        let mut line: Vec<_> = self.each.iter().collect();
        let share = self.rank.share(self.shape.y);
        let mut is_fed = share.start > 0;
        if toward == Toward::Previous {
            line.reverse();
            is_fed = share.end < self.shape.y;
        }
        self.fence()?;
        for pair in line.windows(2) {
            pair[1].lane.fetch(sent(pair[0]), pair[1].border.all())?;
        }
        self.fence()?;

        let first = line[0];
        if self.rank.communicator.ranks() > 1 {
            let last = line[line.len() - 1];
            let mut outgoing = vec![0.0; self.row()];
            let mut incoming = vec![0.0; self.row()];
            last.lane.download(sent(last), &mut outgoing)?;
            self.rank.communicator.shift(toward, &outgoing, &mut incoming)?;
            first.lane.upload(&incoming, first.border.all())?;
        }
        let border = |shard: &'a Shard| (is_fed || !std::ptr::eq(shard, first)).then(|| shard.border.all());
        Ok(self.each.iter().map(border).collect())
    }

    /// Re-cuts the slabs, whose rows hold `count` lines of `len`, and lets `work` change each card's lines of all rows.
    pub(super) fn across(
        &self,
        [count, len]: [usize; 2],
        work: impl Fn(&Shard, Span) -> Result<()>,
    ) -> Result<()> {
        let rows = self.shape.y;
        if let [shard] = &self.each[..]
            && shard.range.is_none()
        {
            return work(shard, shard.slab.part(0..rows * count * len));
        }
        let lines = cut(self.each.len(), self.rank.share(count));
        let parts: Vec<_> = (self.each.iter().zip(lines))
            .filter(|(_, lines)| !lines.is_empty())
            .map(|(shard, lines)| {
                let range = shard.range.as_ref().expect("only a lone card has none");
                Part { shard, values: range.part(0..rows * lines.len() * len), lines }
            })
            .collect();
        let work = || parts.iter().try_for_each(|part| work(part.shard, part.values));
        if self.rank.communicator.ranks() > 1 {
            return self.across_ranks([count, len], &parts, work);
        }
        self.between_cards([count, len], &parts, Way::ToParts)?;
        work()?;
        self.between_cards([count, len], &parts, Way::ToSlabs)
    }

    /// One copy for each pair of cards. The card that receives makes it.
    fn between_cards(&self, [count, len]: [usize; 2], parts: &[Part], way: Way) -> Result<()> {
        self.fence()?;
        for owner in &self.each {
            for Part { shard, lines, values } in parts {
                let piece = lines.len() * len;
                let in_slab = (owner.slab.all().from(lines.start * len), count * len);
                let in_part = (values.from(owner.rows.start * piece), piece);
                match way {
                    Way::ToParts => shard.lane.fetch_rows([owner.rows.len(), piece], in_slab, in_part)?,
                    Way::ToSlabs => owner.lane.fetch_rows([owner.rows.len(), piece], in_part, in_slab)?,
                }
            }
        }
        self.fence()
    }

    fn across_ranks(
        &self,
        [count, len]: [usize; 2],
        parts: &[Part],
        work: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let rows = self.shape.y;
        self.rank.with_intermediate([rows, count, len], |mut slab| {
            let each_slab = |slab: &mut ArrayViewMut3<f32>, copy: Transfer| {
                self.each.iter().try_for_each(|shard| {
                    let values = slab.slice_mut(s![shard.rows.clone(), .., ..]).into_slice().expect(FLAT);
                    copy(shard, shard.slab.part(0..values.len()), values)
                })
            };
            each_slab(&mut slab, download)?;
            self.rank.across(slab.view_mut(), rows, SlabAccess::Update, |_, mut range| {
                parts.iter().try_for_each(|part| part.copy(&mut range, upload))?;
                work()?;
                parts.iter().try_for_each(|part| part.copy(&mut range, download))
            })?;
            each_slab(&mut slab, upload)
        })
    }
}

/// One card's lines of all rows.
struct Part<'a> {
    shard: &'a Shard,
    /// Among the rank's.
    lines: Range<usize>,
    values: Span<'a>,
}

impl Part<'_> {
    /// Copies to or from its place in the rank's range.
    fn copy(&self, range: &mut ArrayViewMut3<f32>, copy: Transfer) -> Result<()> {
        let mut own = range.slice_mut(s![.., self.lines.clone(), ..]);
        if let Some(whole) = own.as_slice_mut() {
            return copy(self.shard, self.values, whole);
        }
        own.outer_iter_mut().enumerate().try_for_each(|(row, values)| {
            let values = values.into_slice().expect(FLAT);
            copy(self.shard, self.values.row(row, values.len()), values)
        })
    }
}

fn download(shard: &Shard, span: Span, values: &mut [f32]) -> Result<()> {
    shard.lane.download(span, values)
}

fn upload(shard: &Shard, span: Span, values: &mut [f32]) -> Result<()> {
    shard.lane.upload(values, span)
}
