//! The shape of the network, and the pooling that makes its input.

use lamino_compute_worker::Parts;
use lamino_fourier::{Isa, dispatch};

use crate::sketch::SampledRows;

/// A chunk is pooled to this many cells a side, with a real and an imaginary channel.
const SIDE: usize = 13;
pub(super) const POOLED: usize = SIDE * SIDE * 2;

/// The slope of the activation below zero.
pub(super) const LEAK: f32 = 0.25;

/// A convolution over (row, column, channel) without padding.
#[derive(Clone, Copy)]
pub(super) struct Layer {
    pub(super) side: usize,
    pub(super) channels: usize,
    kernel: usize,
    stride: usize,
    pub(super) filters: usize,
}

/// The dense layer is a convolution whose kernel covers all of its input.
pub(super) const LAYERS: [Layer; 3] = [
    Layer { side: SIDE, channels: 2, kernel: 5, stride: 2, filters: 32 },
    Layer { side: 5, channels: 32, kernel: 3, stride: 2, filters: 64 },
    Layer { side: 2, channels: 64, kernel: 2, stride: 1, filters: 60 },
];

impl Layer {
    /// The inputs that one output reads.
    pub(super) fn taps(self) -> usize {
        self.kernel * self.kernel * self.channels
    }

    /// Where each output position's patch starts in the input.
    pub(super) fn origins(self) -> impl Iterator<Item = usize> {
        let starts = move || (0..=self.side - self.kernel).step_by(self.stride);
        starts().flat_map(move |row| starts().map(move |column| (row * self.side + column) * self.channels))
    }

    /// Where each tap lies, from the start of its patch.
    pub(super) fn offsets(self) -> impl Iterator<Item = usize> {
        (0..self.kernel).flat_map(move |row| {
            (0..self.kernel * self.channels).map(move |at| row * self.side * self.channels + at)
        })
    }
}

/// Sums a chunk over a grid of cells, each scaled so that a smooth chunk keeps its length.
pub(crate) fn pool(sample: &SampledRows, parts: Parts, isa: Isa) -> Vec<f32> {
    let width = sample.rows[0].len();
    let columns = if parts == Parts::Real { width } else { width / 2 };
    let cell = |index: usize, len: usize| index * len / SIDE..(index + 1) * len / SIDE;
    let mut bands = vec![0.0; SIDE * width];
    let mut pooled = vec![0.0; POOLED];
    dispatch!(isa, _simd => {
        for (index, band) in bands.chunks_exact_mut(width).enumerate() {
            for row in &sample.rows[cell(index, sample.rows.len())] {
                band.iter_mut().zip(*row).for_each(|(sum, value)| *sum += value);
            }
        }
    });
    let (starts, step): (&[usize], _) = match parts {
        Parts::Split => (&[0, columns], 1),
        Parts::Interleaved => (&[0, 1], 2),
        _ => (&[0], 1),
    };
    let factors =
        |len| std::array::from_fn::<_, SIDE, _>(|index| 1.0 / (cell(index, len).len().max(1) as f32).sqrt());
    let down = factors(sample.rows.len()).map(|factor| factor * (sample.stride as f32).sqrt());
    let across = factors(columns);
    let bands: [_; SIDE] = std::array::from_fn(|band| &bands[band * width..][..width]);
    for (channel, start) in starts.iter().enumerate() {
        for column in 0..SIDE {
            // All the bands at once, so that no addition waits for the one before.
            let mut sums = [0.0; SIDE];
            for x in cell(column, columns) {
                sums.iter_mut().zip(bands).for_each(|(sum, band)| *sum += band[start + step * x]);
            }
            for (band, sum) in sums.iter().enumerate() {
                pooled[2 * (band * SIDE + column) + channel] = down[band] * across[column] * sum;
            }
        }
    }
    pooled
}
