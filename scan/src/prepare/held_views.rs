//! Raw views that stay in memory after their first reading, so that they need not be fetched and decoded again.

use std::collections::HashMap;
use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};
use lamino_fourier::correction::RawPixels;
use memmap2::MmapMut;
use ndarray::Array2;

const PAGE: usize = 4096;

/// Each takes a mapping, and Linux gives a process about 65,000.
const MOST_VIEWS: usize = 1 << 14;

#[derive(Default)]
pub(super) struct HeldViews {
    /// By their numbers.
    views: HashMap<usize, Arc<HeldView>>,
    pub(super) most_bytes: f64,
    bytes: f64,
    /// Whether the next reading of a view is its last.
    pub(super) are_used_up: bool,
}

impl HeldViews {
    pub(super) fn bytes(&self) -> f64 {
        self.bytes
    }

    /// For so many more views with these sides, whatever their numbers are.
    pub(super) fn has_room(&self, count: usize, [rows, columns]: [usize; 2]) -> bool {
        let bytes = count * (rows * columns * size_of::<f32>()).next_multiple_of(PAGE);
        self.bytes + bytes as f64 <= self.most_bytes && self.views.len() + count <= MOST_VIEWS
    }

    pub(super) fn add(&mut self, number: usize, view: HeldView) {
        self.bytes += view.bytes();
        self.views.insert(number, Arc::new(view));
    }

    pub(super) fn get(&mut self, number: usize) -> Option<Arc<HeldView>> {
        if !self.are_used_up {
            return self.views.get(&number).cloned();
        }
        self.views.remove(&number).inspect(|view| self.bytes -= view.bytes())
    }
}

/// A raw view in as little memory as keeps every bit.
pub struct HeldView {
    /// Unlike what the allocator gives, this goes back to the system when it is dropped.
    memory: MmapMut,
    sides: (usize, usize),
    /// Whether each pixel is a count of 16 bits. Otherwise it is any number.
    has_counts: bool,
}

impl HeldView {
    /// `None` if the system has no memory for it.
    pub(super) fn new(view: &Array2<f32>) -> Option<Self> {
        let pixels = view.as_slice()?;
        // With no early exit inside a run, this is vector code.
        let are_counts = |run: &[f32]| run.iter().fold(true, |so_far, &value| so_far & is_count(value));
        let has_counts = pixels.chunks(1024).all(are_counts);
        let size = if has_counts { size_of::<u16>() } else { size_of::<f32>() };
        let mut memory = MmapMut::map_anon((size * pixels.len()).next_multiple_of(size_of::<u32>())).ok()?;
        #[cfg(target_os = "linux")]
        let _ = memory.advise(memmap2::Advice::HugePage);
        if has_counts {
            for (count, &value) in cast_slice_mut::<u8, u16>(&mut memory).iter_mut().zip(pixels) {
                *count = as_count(value);
            }
        } else {
            memory.copy_from_slice(cast_slice(pixels));
        }
        Some(Self { memory, sides: view.dim(), has_counts })
    }

    fn bytes(&self) -> f64 {
        self.memory.len().next_multiple_of(PAGE) as f64
    }

    pub fn raw_pixels(&self) -> RawPixels<'_> {
        match self.has_counts {
            true => RawPixels::PairsOfCounts(cast_slice(&self.memory)),
            false => RawPixels::Numbers(cast_slice(&self.memory)),
        }
    }

    pub(super) fn pixels(&self) -> Array2<f32> {
        let pixels = if self.has_counts {
            cast_slice::<u8, u16>(&self.memory)[..self.sides.0 * self.sides.1]
                .iter()
                .map(|&count| count.into())
                .collect()
        } else {
            cast_slice::<u8, f32>(&self.memory).to_vec()
        };
        Array2::from_shape_vec(self.sides, pixels).expect("it holds every pixel")
    }
}

/// Adding 2²³ leaves a whole number in the lowest bits. Unlike a cast, that becomes vector code.
fn as_count(value: f32) -> u16 {
    (value + (1 << 23) as f32).to_bits() as u16
}

fn is_count(value: f32) -> bool {
    f32::from(as_count(value)).to_bits() == value.to_bits()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_view_comes_back_to_the_last_bit_and_counts_take_half_the_room() {
        let counts = [0.0, 1.0, 65535.0].map(|value| (value, 2));
        let others = [-0.0, -1.0, 0.5, 65536.0, 1e30, f32::NAN, f32::INFINITY].map(|value| (value, 4));
        for (value, size) in counts.into_iter().chain(others) {
            let mut view = Array2::from_elem((3, PAGE), 7.0);
            view[[2, 1500]] = value;
            let held = HeldView::new(&view).unwrap();
            assert_eq!(held.pixels().mapv(f32::to_bits), view.mapv(f32::to_bits));
            assert_eq!(held.bytes() as usize, size * view.len(), "{value}");
        }
    }
}
