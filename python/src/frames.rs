//! Arrays and datasets of the caller, which the work reads a few frames at a time.

use std::collections::VecDeque;
use std::path::PathBuf;

use lamino_job::{Arrays, FrameSource, Input};
use pyo3::prelude::*;

use crate::call::{Event, Link};

/// A scan as Python hands it over. The listener holds the views, the flats, the darks and the mask, in that order.
#[derive(FromPyObject)]
pub(crate) enum GivenScan {
    Path(PathBuf),
    Arrays([usize; 3], Option<[usize; 3]>, Option<[usize; 3]>, Vec<f64>),
}

impl GivenScan {
    /// `mask` has the extents of the mask, if that is an array.
    pub(crate) fn into_input(self, link: &Link, mask: Option<[usize; 3]>) -> Input {
        let mask = mask.map(|dim| CallerFrames::new(link, 3, dim));
        match self {
            Self::Path(path) => match mask {
                Some(mask) => Input::MaskedPath(path, Box::new(mask)),
                None => path.into(),
            },
            Self::Arrays(views, flats, darks, degrees) => {
                let mut arrays = Arrays::new(CallerFrames::new(link, 0, views), degrees);
                if let Some(flats) = flats {
                    arrays = arrays.with_flats(CallerFrames::new(link, 1, flats));
                }
                if let Some(darks) = darks {
                    arrays = arrays.with_darks(CallerFrames::new(link, 2, darks));
                }
                if let Some(mask) = mask {
                    arrays = arrays.with_mask(mask);
                }
                arrays.into()
            }
        }
    }
}

/// One of the listener's stacks.
pub(crate) struct CallerFrames {
    link: Link,
    stack: usize,
    dim: [usize; 3],
    /// Frames that came before they were asked for, and the index of the first.
    ahead: VecDeque<Vec<f32>>,
    next: usize,
}

impl CallerFrames {
    pub(crate) fn new(link: &Link, stack: usize, dim: [usize; 3]) -> Self {
        Self { link: link.clone(), stack, dim, ahead: VecDeque::new(), next: 0 }
    }
}

impl FrameSource for CallerFrames {
    fn dim(&self) -> [usize; 3] {
        self.dim
    }

    fn frame(&mut self, index: usize) -> Result<Vec<f32>, String> {
        if (self.next..self.next + self.ahead.len()).contains(&index) {
            self.ahead.drain(..index - self.next);
        } else {
            self.ahead.clear();
            let frames = self.link.ask(|reply| Event::Read { stack: self.stack, first: index, reply });
            self.ahead = frames.map_err(|error| error.to_string())?.into();
        }
        self.next = index + 1;
        let frame = self.ahead.pop_front().filter(|frame| frame.len() == self.dim[1] * self.dim[2]);
        frame.ok_or_else(|| format!("frame {index} does not have the shape of its stack"))
    }
}
