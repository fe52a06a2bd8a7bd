//! A scan's views that stay on a device, so that several back-projections need one reading.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use lamino_fourier::correction::RawPixels;
use ndarray::{Array2, ArrayView3, Axis};

use crate::Result;

pub trait DeviceViews: Any + Send + Sync {
    /// Corrects and keeps the scan's next view.
    fn add(&mut self, pixels: RawPixels) -> Result<()>;

    /// The unusable pixels that each view had.
    fn unusable_pixels(&self) -> Result<Vec<usize>>;

    /// A corrected view, as [`KeptViews::binned`] has it.
    fn download(&self, view: usize, bin: usize) -> Result<Array2<f32>>;
}

/// Some of the views that a device keeps.
#[derive(Clone)]
pub struct KeptViews {
    pub(crate) device: Arc<dyn DeviceViews>,
    pub(crate) views: Vec<usize>,
    pub(crate) bin: usize,
}

impl KeptViews {
    /// All of so many.
    pub fn new(device: Arc<dyn DeviceViews>, count: usize) -> Self {
        Self { device, views: (0..count).collect(), bin: 1 }
    }

    pub fn subset(self, views: &[usize]) -> Self {
        Self { views: views.iter().map(|&view| self.views[view]).collect(), ..self }
    }

    /// With pixels that are `bin` wide, and line integrals in those.
    pub fn binned(self, bin: usize) -> Self {
        Self { bin: self.bin * bin, ..self }
    }

    pub fn all(&self) -> ViewBatch<'_> {
        ViewBatch::Kept(self, 0..self.views.len())
    }
}

/// Corrected views for a device.
#[derive(Clone)]
pub enum ViewBatch<'a> {
    OnHost(ArrayView3<'a, f32>),
    Kept(&'a KeptViews, Range<usize>),
}

impl ViewBatch<'_> {
    pub(crate) fn count(&self) -> usize {
        match self {
            Self::OnHost(views) => views.len_of(Axis(0)),
            Self::Kept(_, views) => views.len(),
        }
    }

    /// Takes off its first views, up to so many.
    pub(crate) fn split_off(&mut self, most: usize) -> Self {
        let count = most.min(self.count());
        match self {
            Self::OnHost(views) => {
                let (first, rest) = views.split_at(Axis(0), count);
                *views = rest;
                Self::OnHost(first)
            }
            Self::Kept(kept, views) => {
                views.start += count;
                Self::Kept(kept, views.start - count..views.start)
            }
        }
    }
}
