//! Making the convolution's kernels on the card, as launches of lags.cu. The steps are those of the CPU's plan.

#![allow(unsafe_code)]

use std::ops::Range;

use lamino_fourier::Fu2d;

use super::arrays::{Array, Span};
use super::product::ProductPlan;
use super::shards::{Shard, Shards};
use crate::Result;
use crate::cuda::handles::Transform;
use crate::cuda::stages::{Batch, Loaded};

/// The detector planes whose lags are mixed into a thin volume's in one pass.
const MIXED_AT_ONCE: usize = 8;

/// The two sides of a plane's lags are the units of one batch.
const SIDES: usize = 2;

impl Shards {
    pub(super) fn make_kernels(&mut self, product: &ProductPlan) -> Result<()> {
        let fu2d = Fu2d::new(product.geometry);
        let mut makers = Vec::new();
        for shard in self.each.iter_mut().filter(|shard| !shard.product().planes.is_empty()) {
            makers.push(KernelMaker::new(shard, product, &fu2d)?);
        }
        // Freeing a maker waits for its card, so all are set to work first.
        makers.iter().try_for_each(KernelMaker::make)
    }
}

struct KernelMaker<'a> {
    shard: &'a Shard,
    product: &'a ProductPlan<'a>,
    gridding: Loaded,
    /// Each detector plane's number, once for each side.
    numbers: Array,
    samples: Array,
    /// Of one plane, or of several for a thin volume.
    lags: Array,
    lags_len: usize,
    /// Only for a thin volume.
    shares: Option<Array>,
}

impl<'a> KernelMaker<'a> {
    fn new(shard: &'a mut Shard, product: &'a ProductPlan<'a>, fu2d: &Fu2d) -> Result<Self> {
        let ProductPlan { geometry, convolution } = product;
        let [views, detector_planes, line] = geometry.samples_dim();
        let gridding = shard.lane.load(fu2d)?;
        shard.lane.plan(gridding.transform(SIDES, [0; 2]))?;
        let spectrum = shard.product().convolution.transform(1, [0; 2]);
        shard.lane.plan(spectrum)?;

        let lane = &shard.lane;
        let numbers: Vec<_> = (0..detector_planes).map(|plane| [plane as f32; SIDES]).collect();
        let shares = || {
            let of_plane = |to: usize| (0..detector_planes).map(move |from| convolution.shares(from, to));
            lane.holding(&shard.product().planes.clone().flat_map(of_plane).collect::<Vec<_>>())
        };
        let lags_len = convolution.lags_dim().iter().product();
        let held = if convolution.is_thin() { MIXED_AT_ONCE } else { 1 };
        Ok(Self {
            numbers: lane.holding(&numbers)?,
            samples: lane.array(SIDES * views * line)?,
            lags: lane.array(held * lags_len)?,
            lags_len,
            shares: convolution.is_thin().then(shares).transpose()?,
            gridding,
            product,
            shard,
        })
    }

    fn make(&self) -> Result<()> {
        let on_card = self.shard.product();
        let kernel = |index: usize| on_card.kernels.all().row(index, on_card.kernel_len());
        let Some(shares) = &self.shares else {
            return on_card.planes.clone().enumerate().try_for_each(|(index, plane)| {
                self.find_lags(plane, self.lags.all())?;
                self.finish(self.lags.all(), kernel(index))
            });
        };
        // The mixed lags are summed in the place of their kernel, which is at least as long.
        self.shard.lane.zero(on_card.kernels.all())?;
        let detector_planes = self.product.geometry.planes_dim()[1];
        for first in (0..detector_planes).step_by(MIXED_AT_ONCE) {
            self.mix(first..detector_planes.min(first + MIXED_AT_ONCE), shares)?;
        }
        (0..on_card.planes.len()).try_for_each(|index| self.finish(kernel(index), kernel(index)))
    }

    fn find_lags(&self, plane: usize, lags: Span) -> Result<()> {
        let lane = &self.shard.lane;
        let [_, _, line] = self.product.geometry.samples_dim();
        let nx = self.product.geometry.shape().x;
        let [shift_y, shift_x] = self.product.convolution.shift_of_lags(0);
        let gridding = self.gridding.gridding().expect("Fu2D grids");
        let numbers = self.numbers.all().row(plane, SIDES).pointer();
        let batch = Batch {
            numbers,
            ..lane.batch(&self.gridding, SIDES, [line, 2 * nx], [self.samples.all(), lags])
        };
        assert_eq!(lags.len(), self.lags_len);
        // SAFETY: an item is one complex sample. The batch is two planes' worth of them, and the lags are two planes.
        unsafe {
            let items = self.samples.len() / 2;
            lane.launch("lag_samples", items, &[&self.samples, &gridding, &plane, &shift_y, &shift_x, &nx])?;
            self.gridding.queue(true, &batch)
        }
    }

    fn mix(&self, from: Range<usize>, shares: &Array) -> Result<()> {
        for (index, plane) in from.clone().enumerate() {
            self.find_lags(plane, self.lags.all().row(index, self.lags_len))?;
        }
        let on_card = self.shard.product();
        let [_, detector_planes, width] = self.product.geometry.planes_dim();
        assert!(self.lags_len <= on_card.kernel_len());
        // SAFETY: an item is one lag of one of the card's kernels, and the shares have every detector plane for each.
        unsafe {
            self.shard.lane.launch(
                "mix_lags",
                on_card.planes.len() * self.lags_len,
                &[
                    &on_card.kernels,
                    &self.lags,
                    &shares.all().from(2 * from.start),
                    &self.lags_len,
                    &on_card.kernel_len(),
                    &(width / 2),
                    &from.len(),
                    &detector_planes,
                ],
            )
        }
    }

    /// Turns one plane's lags into its kernel, which may take their place.
    fn finish(&self, lags: Span, kernel: Span) -> Result<()> {
        let lane = &self.shard.lane;
        let shape = self.product.geometry.shape();
        let transform = self.shard.product().convolution.transform(1, [0; 2]);
        let Transform::Grids { width, .. } = transform else { unreachable!("the convolution is of planes") };
        let grid = lane.grid(transform);
        assert!(lags.len() >= self.lags_len && kernel.len() == transform.points());
        lane.zero(grid)?;
        // SAFETY: an item is one complex lag, and the grid is at least twice as long as a plane both ways.
        unsafe { lane.launch("embed_lags", self.lags_len / 2, &[&grid, &lags, &shape.y, &shape.x, &width]) }?;
        lane.fft(transform, grid, false)?;
        // SAFETY: an item is one point of the grid and of the kernel.
        unsafe { lane.launch("real_spectrum", kernel.len(), &[&kernel, &grid, &(2.0 / kernel.len() as f64)]) }
    }
}
