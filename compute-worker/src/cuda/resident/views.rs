//! A scan's corrected views on one card, and their way to the lane that back-projects them.

#![allow(unsafe_code)]

use std::any::Any;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard};

use lamino_fourier::correction::{Correction, RawPixels};
use ndarray::{Array2, s};

use super::arrays::{Array, Span};
use super::correction::CardCorrection;
use super::lane::{CardHandle, Lane, fence};
use crate::{DeviceViews, Result, ViewBatch};

pub(in crate::cuda) struct CardViews(Mutex<Stack>);

struct Stack {
    lane: Lane,
    correction: CardCorrection,
    views: Array,
    count_so_far: usize,
}

impl CardViews {
    pub(in crate::cuda) fn new(card: &CardHandle, correction: &Correction, count: usize) -> Result<Self> {
        let sides = correction.sides_on_the_way();
        let [rows, columns] = sides[sides.len() - 1];
        let lane = Lane::new(card, correction.sides[0] * correction.sides[1])?;
        Ok(Self(Mutex::new(Stack {
            views: lane.array(count * rows * columns)?,
            correction: CardCorrection::new(&lane, correction, count)?,
            lane,
            count_so_far: 0,
        })))
    }

    fn stack(&self) -> MutexGuard<'_, Stack> {
        self.0.lock().expect("a panic has ended the run")
    }
}

impl Stack {
    fn place(&self, view: usize) -> Span<'_> {
        self.views.all().row(view, self.correction.sides().iter().product())
    }

    /// A view with pixels that are `bin` wide, and its sides. It lasts until the next is asked for.
    fn binned(&self, view: usize, bin: usize) -> Result<(Span<'_>, [usize; 2])> {
        assert!(view < self.count_so_far);
        let whole @ [_, columns] = self.correction.sides();
        if bin == 1 {
            return Ok((self.place(view), whole));
        }
        let sides = whole.map(|side| side / bin);
        let binned = self.correction.spare().part(0..sides[0] * sides[1]);
        let scale = (bin as f32).recip();
        // SAFETY: an item is a pixel of the result, whose block lies within the view.
        unsafe {
            self.lane.launch("bin_view", binned.len(), &[&binned, &self.place(view), &columns, &bin, &scale])
        }?;
        Ok((binned, sides))
    }
}

impl Drop for Stack {
    /// Another lane may still be fetching from it, and its own waits for that.
    fn drop(&mut self) {
        let _ = self.lane.card.context.finish();
    }
}

impl DeviceViews for CardViews {
    fn add(&mut self, pixels: RawPixels) -> Result<()> {
        let mut stack = self.stack();
        let view = stack.count_so_far;
        stack.lane.fetch(stack.correction.correct(&stack.lane, view, pixels)?, stack.place(view))?;
        stack.count_so_far += 1;
        Ok(())
    }

    fn unusable_pixels(&self) -> Result<Vec<usize>> {
        let stack = self.stack();
        stack.correction.unusable_pixels(&stack.lane)
    }

    fn download(&self, view: usize, bin: usize) -> Result<Array2<f32>> {
        let stack = self.stack();
        let (binned, sides) = stack.binned(view, bin)?;
        let mut pixels = Array2::zeros(sides);
        stack.lane.download(binned, pixels.as_slice_mut().expect("it is new"))?;
        Ok(pixels)
    }
}

impl Lane {
    /// Fills `to` with some rows of one of the views, wherever those are.
    pub(super) fn receive(
        &self,
        views: &ViewBatch,
        index: usize,
        rows: Range<usize>,
        to: Span,
    ) -> Result<()> {
        match views {
            ViewBatch::OnHost(views) => {
                self.upload(views.slice(s![index, rows, ..]).as_slice().expect("a view is contiguous"), to)
            }
            ViewBatch::Kept(kept, views) => {
                let on_card: &CardViews =
                    (&*kept.device as &dyn Any).downcast_ref().expect("a card keeps them");
                let stack = on_card.stack();
                let (view, [_, columns]) = stack.binned(kept.views[views.start + index], kept.bin)?;
                self.card.reach(std::slice::from_ref(&stack.lane.card))?;
                fence(&[self, &stack.lane])?;
                self.fetch(view.rows(rows, columns), to)?;
                fence(&[self, &stack.lane])
            }
        }
    }
}
