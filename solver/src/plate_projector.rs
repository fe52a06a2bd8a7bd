//! The views of a large plate, through planes. Each array takes the place of the one before it, stripe by stripe.

use lamino_compute_worker::{Block, Cpu, Error};
use lamino_fourier::planes::{PlaneProjection, Region, Sizes};
use lamino_fourier::{Detector, Dim, Geometry, Shape, bytes};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};

use crate::back_projection::{
    LINES, detector_of, for_each_line, for_each_plane, planes_beat_padding, stripe_dim,
};

/// It errs by a few thousandths, and nothing wraps around its detector.
pub struct PlateProjector {
    geometry: Geometry,
    detector: Detector,
}

/// All views, in stripes that are indexed (row, view, column).
pub struct PlateViews(Vec<Block>);

impl PlateProjector {
    /// `None` if the Fourier projector would need no padding, or would serve better all the same.
    pub fn new(geometry: &Geometry) -> Option<Self> {
        let suits = geometry.clearance() != [0, 0] && planes_beat_padding(geometry);
        suits.then(|| Self { geometry: geometry.clone(), detector: detector_of(geometry, false, 0.0, 1) })
    }

    fn stripe_dim(&self, planes: usize) -> Dim {
        stripe_dim(planes, self.geometry.columns().max(self.geometry.shape().x))
    }

    fn stripes(&self) -> usize {
        self.geometry.angles().len().max(self.geometry.shape().y).div_ceil(LINES)
    }

    /// The peak memory of [`Self::project`].
    pub fn bytes(&self) -> f64 {
        let sizes = Sizes::of_projection(&self.detector, &Region::of(&self.geometry));
        // An FFT is at most a sixth longer than it must be.
        let planes = (1.17 * sizes.planes(&self.detector)) as usize + 5;
        let Shape { z, y, x } = self.geometry.shape();
        let stripe = bytes(self.stripe_dim(planes.max(z).max(self.geometry.rows())));
        let working = bytes([1, y, x]) + rayon::current_num_threads() as f64 * sizes.scratch_bytes();
        (self.stripes() + 1) as f64 * stripe + working
    }

    /// `read` fills the slice that has this place in the volume.
    pub fn project<E: From<Error>>(
        &self,
        cpu: &Cpu,
        mut read: impl FnMut(usize, ArrayViewMut2<f32>) -> Result<(), E>,
    ) -> Result<PlateViews, E> {
        let Shape { z, y, x } = self.geometry.shape();
        let mut voxels = Vec::new();
        for first in (0..y).step_by(LINES) {
            voxels.push(Block::zeros("the volume", [z, LINES.min(y - first), x])?);
        }
        let mut slice = Array2::zeros((y, x));
        for place in 0..z {
            read(place, slice.view_mut())?;
            for (stripe, rows) in voxels.iter_mut().zip(slice.axis_chunks_iter(Axis(0), LINES)) {
                stripe.view_mut().index_axis_mut(Axis(0), place).assign(&rows);
            }
        }
        let projection =
            PlaneProjection::new(self.detector, self.geometry.angles(), &Region::of(&self.geometry));
        let mut planes = self.planes_of(cpu, &projection, voxels)?;
        for_each_plane(cpu, planes.iter_mut().map(Block::view_mut).collect(), |plane, lines, scratch| {
            projection.sample_plane(plane, lines, scratch)
        });
        Ok(self.views_of(cpu, &projection, planes)?)
    }

    fn planes_of(
        &self,
        cpu: &Cpu,
        projection: &PlaneProjection,
        voxels: Vec<Block>,
    ) -> Result<Vec<Block>, Error> {
        let mut voxels = voxels.into_iter();
        let stripe = |_| {
            let mut planes = Block::zeros("the planes", self.stripe_dim(projection.planes()))?;
            if let Some(voxels) = voxels.next() {
                let lines = planes.view_mut().slice_move(s![.., .., ..self.geometry.shape().x]);
                for_each_line(cpu, voxels.view(), lines, |slices, lines, scratch| {
                    projection.transform_row(slices, lines, scratch)
                });
            }
            Ok(planes)
        };
        (0..self.stripes()).map(stripe).collect()
    }

    fn views_of(
        &self,
        cpu: &Cpu,
        projection: &PlaneProjection,
        planes: Vec<Block>,
    ) -> Result<PlateViews, Error> {
        let [count, rows, columns] = self.geometry.views_dim();
        let stripe = |(first, planes): (usize, Block)| {
            let mut views = Block::zeros("the views", [rows, LINES.min(count - first), columns])?;
            let lines = planes.view().slice_move(s![.., .., ..columns]);
            for_each_line(cpu, lines, views.view_mut(), |lines, view, scratch| {
                projection.make_view(lines, view, scratch)
            });
            Ok(views)
        };
        (0..count).step_by(LINES).zip(planes).map(stripe).collect::<Result<_, _>>().map(PlateViews)
    }
}

impl PlateViews {
    pub fn view(&self, view: usize) -> ArrayView2<'_, f32> {
        self.0[view / LINES].view().index_axis_move(Axis(1), view % LINES)
    }
}
