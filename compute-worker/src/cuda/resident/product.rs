//! `L*L` on the cards: the stages of the convolution pipeline, with nothing sent in between.

#![allow(unsafe_code)]

use std::ops::Range;

use lamino_fourier::{Convolution, Dim, Geometry};

use super::arrays::{Array, Span};
use super::lane::{Lane, batches};
use crate::Result;
use crate::cuda::stages::{Batch, Loaded};

/// What all cards share.
pub(super) struct ProductPlan<'a> {
    pub(super) geometry: &'a Geometry,
    pub(super) convolution: Convolution,
}

impl<'a> ProductPlan<'a> {
    pub(super) fn new(geometry: &'a Geometry) -> Self {
        Self { geometry, convolution: Convolution::new(geometry) }
    }

    pub(super) fn planes_dim(&self) -> Dim {
        let [rows, _, width] = self.geometry.planes_dim();
        [rows, self.convolution.kernels_dim()[0], width]
    }
}

pub(super) struct ProductOnCard {
    along_z: Loaded,
    pub(super) convolution: Loaded,
    /// The planes of all cards, and the numbers in a line of one.
    pub(super) extents: [usize; 2],
    rows: usize,
    /// Those that it convolves, among all.
    pub(super) planes: Range<usize>,
    /// Their spectra, in natural order.
    pub(super) kernels: Array,
}

impl ProductOnCard {
    pub(super) fn new(
        lane: &mut Lane,
        product: &ProductPlan,
        rows: usize,
        planes: Range<usize>,
    ) -> Result<Self> {
        let [_, count, width] = product.planes_dim();
        let convolution = lane.load(&product.convolution)?;
        let on_card = Self {
            along_z: lane.load(&product.convolution.along_z())?,
            kernels: lane.array(convolution.transform(planes.len(), [width; 2]).points())?,
            convolution,
            extents: [count, width],
            rows,
            planes,
        };
        for rows in on_card.row_batches() {
            lane.plan(on_card.along_z.transform(rows.len(), [width / 2, width]))?;
        }
        for planes in on_card.plane_batches() {
            lane.plan(on_card.convolution.transform(planes.len(), [width; 2]))?;
        }
        Ok(on_card)
    }

    /// The numbers in one kernel.
    pub(super) fn kernel_len(&self) -> usize {
        self.convolution.transform(1, [self.extents[1]; 2]).points()
    }

    fn row_batches(&self) -> impl Iterator<Item = Range<usize>> {
        let width = self.extents[1];
        batches(self.rows, self.along_z.transform(1, [width / 2, width]).points())
    }

    fn plane_batches(&self) -> impl Iterator<Item = Range<usize>> {
        batches(self.planes.len(), self.kernel_len())
    }

    /// Fu1D from a volume to the slab, or its adjoint back.
    pub(super) fn transform_along_z(
        &self,
        lane: &Lane,
        volume: &Array,
        slab: &Array,
        adjoint: bool,
    ) -> Result<()> {
        let [count, width] = self.extents;
        for rows in self.row_batches() {
            let units = rows.len();
            let voxels = volume.all().rows(rows.clone(), volume.len() / self.rows);
            let planes = slab.all().rows(rows, count * width);
            let batch = match adjoint {
                false => lane.batch(&self.along_z, units, [width / 2, width], [voxels, planes]),
                true => lane.batch(&self.along_z, units, [width, width / 2], [planes, voxels]),
            };
            // SAFETY: the spans are these rows of the volume and of the planes that the plan was made for.
            unsafe { self.along_z.queue(adjoint, &batch) }?;
        }
        Ok(())
    }

    /// `values` is indexed (y, plane, x).
    pub(super) fn convolve(&self, lane: &Lane, values: Span) -> Result<()> {
        let width = self.extents[1];
        for planes in self.plane_batches() {
            let first = values.from(planes.start * width);
            let units = planes.len();
            let kernel = |plane: usize| (None, self.kernels.all().row(plane, self.kernel_len()).pointer());
            let batch = Batch {
                pitches: Some([self.planes.len() * width, width]),
                kernels: planes.map(kernel).collect(),
                ..lane.batch(&self.convolution, units, [width; 2], [first; 2])
            };
            // SAFETY: with these pitches, every row of the batch's planes lies in `values`.
            unsafe { self.convolution.queue(false, &batch) }?;
        }
        Ok(())
    }
}
