//! What a card holds between stages, and how large a batch that leaves room for.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use super::error::{CudaError, if_it_fits};
use super::handles::{Buffer, Context, Pinned, Plan, Pointer, Stream, Transform};
use super::stages::Loaded;
use super::units::Sizes;
use crate::Result;

/// A staging buffer holds at most this many numbers, unless one unit has more. Larger copies go no faster.
pub(super) const STAGED: usize = 16 << 20;

/// A stage has at least this many batches if it can, so that copies overlap computing.
const FEWEST_BATCHES: usize = 4;

/// The share of free memory that batches, and then resident kernels, may take.
const SHARE: f64 = 0.8;

const ALIGNMENT: usize = 256;

/// The places of one stage's arrays in the arena. Two slots take turns; the rest is used in order.
#[derive(Clone, Copy)]
pub(super) struct BatchLayout {
    /// The most units in a batch: a power of two.
    pub(super) units: usize,
    pub(super) inputs: [Pointer; 2],
    pub(super) outputs: [Pointer; 2],
    pub(super) grid: Pointer,
    pub(super) work: Pointer,
    /// For a kernel that is not resident.
    pub(super) spare_kernel: Pointer,
}

impl Sizes {
    /// The numbers that go up for a batch: inputs, operands, and each unit's place.
    pub(super) fn sent(&self, units: usize) -> usize {
        units * (self.input + self.operand + 1)
    }
}

#[derive(Default)]
pub(super) struct Memory {
    /// Stages never overlap, so all of them lay their batches out in this one buffer.
    arena: Option<(Buffer, usize)>,
    /// For each slot, its way up and its way down.
    pub(super) staging: Vec<[Pinned; 2]>,
    /// With the bytes of work area that each needs.
    pub(super) plans: HashMap<Transform, (Plan, usize)>,
    /// Reordered convolution kernels, by plane.
    pub(super) kernels: HashMap<usize, Buffer>,
    /// The size that each stage's batches have settled on.
    batches: HashMap<(u64, Sizes), usize>,
    /// Set once the card has no room for more kernels.
    full: bool,
}

impl Memory {
    /// Finds the largest useful batch that free memory allows, halving it while allocation fails.
    pub(super) fn lay_out(
        &mut self,
        stream: &Stream,
        loaded: &Loaded,
        sizes: Sizes,
        count: usize,
    ) -> Result<BatchLayout> {
        let useful = count.div_ceil(FEWEST_BATCHES).min(STAGED / sizes.sent(1).max(sizes.output)).max(1);
        let mut units = self.batches.get(&(loaded.id, sizes)).copied().unwrap_or(1 << useful.ilog2());
        let mut evicted = false;
        loop {
            if let Some(layout) = if_it_fits(self.try_layout(stream, loaded, sizes, units))? {
                self.batches.insert((loaded.id, sizes), units);
                return Ok(layout);
            }
            if units > 1 {
                units /= 2;
            } else if !std::mem::replace(&mut evicted, true) {
                *self = Self::default();
            } else {
                return Err(stream.context.failure(CudaError::OutOfMemory));
            }
        }
    }

    fn try_layout(
        &mut self,
        stream: &Stream,
        loaded: &Loaded,
        sizes: Sizes,
        units: usize,
    ) -> Result<BatchLayout> {
        let context = &stream.context;
        // What is left after the full batches goes in smaller powers of two.
        let mut work = 0;
        for transform in (0..=units.ilog2()).map(|power| loaded.transform(1 << power, sizes.widths)) {
            work = work.max(match self.plans.entry(transform) {
                Entry::Occupied(held) => held.get().1,
                Entry::Vacant(place) => place.insert(Plan::new(stream, transform)?).1,
            });
        }
        let staged = [sizes.sent(units), units * sizes.output];
        let points = loaded.transform(units, sizes.widths).points();
        let mut bytes = 0;
        let [a, b, c, d, work, spare_kernel, grid] = [
            4 * staged[0],
            4 * staged[0],
            4 * staged[1],
            4 * staged[1],
            work,
            4 * points / units,
            8 * points,
        ]
        .map(|size| {
            let start = usize::next_multiple_of(bytes, ALIGNMENT);
            bytes = start + size;
            start as u64
        });

        let held = self.arena.as_ref().map_or(0, |(_, held)| *held);
        if bytes > held {
            if units > 1 && bytes as f64 > SHARE * (held + context.memory()?[0]) as f64 {
                return Err(context.failure(CudaError::OutOfMemory));
            }
            self.arena = None;
            self.arena = Some((Buffer::new(context, bytes)?, bytes));
        }
        let lens = self.staging.first().map_or([0; 2], |slot| slot.each_ref().map(Pinned::len));
        if staged[0] > lens[0] || staged[1] > lens[1] {
            self.staging.clear();
            let pinned = |way: usize| Pinned::new(context, staged[way].max(lens[way]));
            self.staging = vec![[pinned(0)?, pinned(1)?], [pinned(0)?, pinned(1)?]];
        }
        let base = self.arena.as_ref().map_or(0, |(arena, _)| arena.pointer());
        let inputs = [base + a, base + b];
        let outputs = [base + c, base + d];
        Ok(BatchLayout {
            units,
            inputs,
            outputs,
            grid: base + grid,
            work: base + work,
            spare_kernel: base + spare_kernel,
        })
    }

    /// A lasting place for a plane's kernel, if the card can spare one.
    pub(super) fn keep_kernel(
        &mut self,
        context: &Arc<Context>,
        plane: usize,
        bytes: usize,
    ) -> Result<Option<Pointer>> {
        if !self.full {
            let [free, total] = context.memory()?;
            let room = free.saturating_sub(bytes) as f64 > (1.0 - SHARE) / 2.0 * total as f64;
            let buffer = if room { if_it_fits(Buffer::new(context, bytes))? } else { None };
            self.full = buffer.is_none();
            self.kernels.extend(buffer.map(|buffer| (plane, buffer)));
        }
        Ok(self.kernels.get(&plane).map(Buffer::pointer))
    }
}
