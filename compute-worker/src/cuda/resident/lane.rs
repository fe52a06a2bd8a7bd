//! One queue of work on a card. A card may have several, and then one's copies overlap another's computing.

#![allow(unsafe_code)]

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use lamino_fourier::tables::Tables;
use rayon::prelude::*;

use super::arrays::{Argument, Array, Span};
use crate::cuda::error::CudaError;
use crate::cuda::handles::{Context, Event, Module, Pinned, Plan, Stream, Transform};
use crate::cuda::stages::{Batch, Loaded};
use crate::{Error, Result};

/// The most numbers that one copy moves.
const LONGEST_COPY: usize = 4 << 20;

/// The most points in a batch of FFTs. They fill the card, and may stay in its cache from one launch to the next.
pub(super) const MOST_POINTS: usize = 4 << 20;

/// The share of a card's memory that is left for the driver and cuFFT, which load code as it is first used.
const HEADROOM: f64 = 0.03;

/// What it takes to open a lane on a card.
#[derive(Clone)]
pub(in crate::cuda) struct CardHandle {
    pub(in crate::cuda) context: Arc<Context>,
    pub(in crate::cuda) module: Arc<Module>,
}

impl CardHandle {
    /// Lets it fetch straight from these cards, where they are linked.
    pub(super) fn reach(&self, cards: &[Self]) -> Result<()> {
        cards.iter().try_for_each(|other| self.context.reach(&other.context))
    }

    /// The numbers that may still be allocated.
    pub(in crate::cuda) fn room(&self) -> Result<usize> {
        let [free, total] = self.context.memory()?;
        Ok(free.saturating_sub((HEADROOM * total as f64) as usize) / size_of::<f32>())
    }
}

/// Pinned memory, and the end of the last copy that used it.
struct Slot {
    pinned: Pinned,
    copied: Event,
}

pub(super) struct Lane {
    pub(super) card: CardHandle,
    // Before the stream, to which they refer, so that they are dropped first.
    plans: HashMap<Transform, Plan>,
    /// What the FFTs run on, and cuFFT's work area.
    grid: Option<Array>,
    work: Option<Array>,
    slots: RefCell<[Slot; 2]>,
    copy_len: usize,
    reached: Event,
    stream: Stream,
}

/// Cuts `count` units of so many points into batches of FFTs. Two or more keep the buffers below the array's size.
pub(super) fn batches(count: usize, points: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    let len = (MOST_POINTS / points).min(count.div_ceil(2)).max(1);
    (0..count).step_by(len).map(move |first| first..count.min(first + len))
}

/// For a kernel that transposes an array with these sides. kernels.cu says how.
pub(super) fn items_in_patches(first: usize, second: usize) -> usize {
    first.next_multiple_of(8) * second.next_multiple_of(4)
}

impl Lane {
    /// `longest` is the most numbers that it will be asked to copy at once.
    pub(super) fn new(card: &CardHandle, longest: usize) -> Result<Self> {
        let context = &card.context;
        let copy_len = longest.clamp(1, LONGEST_COPY);
        let slot =
            || Ok::<_, Error>(Slot { pinned: Pinned::new(context, copy_len)?, copied: Event::new(context)? });
        Ok(Self {
            card: card.clone(),
            plans: HashMap::new(),
            grid: None,
            work: None,
            slots: RefCell::new([slot()?, slot()?]),
            copy_len,
            reached: Event::new(context)?,
            stream: Stream::new(context)?,
        })
    }

    /// Junk for so many numbers.
    pub(super) fn array(&self, len: usize) -> Result<Array> {
        if len > self.card.room()? {
            return Err(self.card.context.failure(CudaError::OutOfMemory));
        }
        Array::new(&self.card.context, len)
    }

    pub(super) fn holding<T: bytemuck::Pod>(&self, values: &[T]) -> Result<Array> {
        let values = bytemuck::cast_slice(values);
        let array = self.array(values.len())?;
        self.upload(values, array.all()).map(|()| array)
    }

    pub(super) fn load(&self, plan: &dyn Tables) -> Result<Loaded> {
        Loaded::new(&self.stream, plan)
    }

    /// Makes the plan of a transform, and room to run it.
    pub(super) fn plan(&mut self, transform: Transform) -> Result<()> {
        if self.plans.contains_key(&transform) {
            return Ok(());
        }
        let (plan, work_bytes) = Plan::new(&self.stream, transform)?;
        let grid = self.grid.take();
        self.grid = Some(self.grown(grid, 2 * transform.points())?);
        let work = self.work.take();
        self.work = Some(self.grown(work, work_bytes.div_ceil(size_of::<f32>()))?);
        self.plans.insert(transform, plan);
        Ok(())
    }

    fn grown(&self, array: Option<Array>, len: usize) -> Result<Array> {
        array.filter(|array| array.len() >= len).map_or_else(|| self.array(len), Ok)
    }

    /// The place where a planned transform usually runs.
    pub(super) fn grid(&self, transform: Transform) -> Span<'_> {
        self.grid.as_ref().expect(PLANNED).part(0..2 * transform.points())
    }

    pub(super) fn fft(&self, transform: Transform, data: Span, inverse: bool) -> Result<()> {
        assert_eq!(data.len(), 2 * transform.points());
        let work = self.work.as_ref().expect(PLANNED).all();
        // SAFETY: the data has the plan's size, the work area was grown for it, and arrays outlast queued work.
        unsafe { self.plans[&transform].run(data.pointer(), work.pointer(), inverse) }
    }

    /// A batch of a stage whose units follow one another, and which needs nothing but its input.
    pub(super) fn batch(
        &self,
        loaded: &Loaded,
        units: usize,
        widths: [usize; 2],
        [input, output]: [Span; 2],
    ) -> Batch<'_> {
        let transform = loaded.transform(units, widths);
        Batch {
            stream: &self.stream,
            module: &self.card.module,
            plan: &self.plans[&transform],
            units,
            widths,
            pitches: None,
            input: input.pointer(),
            operand: 0,
            numbers: 0,
            output: output.pointer(),
            grid: self.grid(transform).pointer(),
            work: self.work.as_ref().expect(PLANNED).all().pointer(),
            kernels: Vec::new(),
        }
    }

    /// # Safety
    /// `arguments` are the kernel's parameters after `items`, and its spans cover what it touches.
    pub(super) unsafe fn launch(
        &self,
        kernel: &str,
        items: usize,
        arguments: &[&dyn Argument],
    ) -> Result<()> {
        let arguments = arguments.iter().map(|argument| argument.words()).collect();
        // SAFETY: the caller vouches for the arguments.
        unsafe { self.stream.launch(&self.card.module, kernel, items, arguments) }
    }

    pub(super) fn zero(&self, span: Span) -> Result<()> {
        // SAFETY: a span lies in its array, which outlasts queued work.
        unsafe { self.stream.zero(span.pointer(), span.bytes()) }
    }

    /// Copies from any card. [`fence`] must come between this and other lanes' work on the source.
    pub(super) fn fetch(&self, from: Span, to: Span) -> Result<()> {
        assert_eq!(from.len(), to.len());
        // SAFETY: both spans lie in their arrays, and the fence keeps the source from being freed too soon.
        unsafe { self.stream.fetch(from.context(), from.pointer(), to.pointer(), to.bytes()) }
    }

    /// The same for so many `rows` of `len` numbers. Each side comes with the numbers from one row to the next.
    pub(super) fn fetch_rows(
        &self,
        [rows, len]: [usize; 2],
        from: (Span, usize),
        to: (Span, usize),
    ) -> Result<()> {
        if rows == 0 || len == 0 {
            return Ok(());
        }
        let sides = [from, to];
        assert!(sides.iter().all(|&(span, pitch)| len <= pitch && (rows - 1) * pitch + len <= span.len()));
        let pointers = sides.map(|(span, _)| span.pointer());
        let pitches = sides.map(|(_, pitch)| pitch * size_of::<f32>());
        // SAFETY: as in `fetch`.
        unsafe { self.stream.fetch_rows(from.0.context(), pointers, [rows, len * size_of::<f32>()], pitches) }
    }

    /// Returns once the values are staged, which may be before they arrive.
    pub(super) fn upload(&self, values: &[f32], to: Span) -> Result<()> {
        assert_eq!(values.len(), to.len());
        let mut slots = self.slots.borrow_mut();
        for (first, piece) in (0..).step_by(self.copy_len).zip(values.chunks(self.copy_len)) {
            slots.swap(0, 1);
            let Slot { pinned, copied } = &mut slots[0];
            copied.wait()?;
            copy(piece, pinned.values());
            // SAFETY: the piece lies in the span, and the slot rests until its event has been waited for.
            unsafe { self.stream.upload(pinned, to.from(first).pointer(), piece.len()) }?;
            self.stream.record(copied)?;
        }
        Ok(())
    }

    pub(super) fn download(&self, from: Span, values: &mut [f32]) -> Result<()> {
        assert_eq!(values.len(), from.len());
        let mut slots = self.slots.borrow_mut();
        let collect = |slot: &mut Slot, piece: &mut [f32]| {
            slot.copied.wait()?;
            copy(&slot.pinned.values()[..piece.len()], piece);
            Ok(())
        };
        let mut under_way = None;
        for (first, piece) in (0..).step_by(self.copy_len).zip(values.chunks_mut(self.copy_len)) {
            slots.swap(0, 1);
            let Slot { pinned, copied } = &mut slots[0];
            // SAFETY: as in `upload`. An earlier copy out of the slot lies before this one in the stream.
            unsafe { self.stream.download(from.from(first).pointer(), pinned, piece.len()) }?;
            self.stream.record(copied)?;
            if let Some(earlier) = under_way.replace(piece) {
                collect(&mut slots[1], earlier)?;
            }
        }
        under_way.map_or(Ok(()), |last| collect(&mut slots[0], last))
    }
}

const PLANNED: &str = "a transform is planned before it runs";

/// Holds each lane's later work back until all of them have done what is queued. The host does not wait.
pub(super) fn fence(lanes: &[&Lane]) -> Result<()> {
    if lanes.len() == 1 {
        return Ok(());
    }
    for lane in lanes {
        lane.stream.record(&lane.reached)?;
    }
    for lane in lanes {
        for other in lanes.iter().filter(|other| !std::ptr::eq(**other, *lane)) {
            lane.stream.wait_for(&other.reached)?;
        }
    }
    Ok(())
}

fn copy(from: &[f32], to: &mut [f32]) {
    const NUMBERS_PER_TASK: usize = 1 << 16;
    let pieces = to[..from.len()].par_chunks_mut(NUMBERS_PER_TASK).zip(from.par_chunks(NUMBERS_PER_TASK));
    pieces.for_each(|(to, from)| to.copy_from_slice(from));
}
