//! A plate whose tiles and weights are settled.

use std::ops::Range;

use lamino_compute_worker::{Result, Views, Worker};
use lamino_findings::{Sample, Slab};
use lamino_fourier::{Dim, Geometry, Shape};

use super::guide::Guide;
use crate::back_projection::{BackProjector, DirectBackProjector};
use crate::coarse::Coarse;
use crate::layout::Layout;
use crate::overview::Overview;
use crate::recipe::{Recipe, Regularisation, Scheme, Tiling};

/// Few, since the plate's rim may be seen only by the last rows.
const FADING_ROWS: f64 = 2.0;

#[derive(Debug)]
pub(crate) struct Plate {
    /// The rows and columns that were asked for, and the slices of a tile.
    pub(super) geometry: Geometry,
    /// All that the tiles cover.
    pub(super) covered: Layout,
    pub(super) slab: Slab,
    pub(super) tiling: Tiling,
    pub(super) guide: Option<Guide>,
    pub(super) overhangs: bool,
    /// The mean over the plate of the sum along z, which is all that the views say of its level.
    column_sum: f64,
    pub(super) regularisation: Regularisation,
    pub(super) scheme: Scheme,
}

impl Plate {
    /// A guide is solved from the `overview`. If there is none yet, all ranks make it.
    pub(crate) fn new(
        worker: &Worker,
        measured: &Geometry,
        sample: &Sample,
        (recipe, tiling): (&Recipe, &Tiling),
        overview: Option<Coarse>,
        scan: &mut dyn Views,
    ) -> Result<Self> {
        let geometry = recipe.grid.layout(measured)?.geometry;
        let places = recipe.regularisation.sample_slices.clone().unwrap_or(0..geometry.shape().z);
        let slices = recipe.grid.slices_at(&places);
        let slab =
            sample.slab.clone().map_or(Slab::filling(slices.clone()), |found| Slab { slices, ..found });
        let overhangs = sample.shadow.overhangs(measured);
        let mut guide = None;
        if tiling.needs_guide(measured.columns()) {
            let overview =
                overview.map_or_else(|| Overview::new(measured, overhangs).make(worker, scan), Ok)?;
            guide = Some(Guide::new(overview, &slab));
        }
        let Shape { z, y, x } = geometry.shape();
        let column_sum = match overhangs {
            true => sample.band.mean * measured.tilt().sin().abs(),
            false => sample.shadow.total / (y * x) as f64,
        };
        Ok(Self {
            covered: Layout::bare(geometry.padded(Shape::new(z, tiling.y.span, tiling.x.span), 0, 0)?),
            geometry,
            slab,
            tiling: tiling.clone(),
            guide,
            overhangs,
            column_sum,
            regularisation: recipe.regularisation.clone(),
            scheme: recipe.scheme,
        })
    }

    pub(super) fn tiles(&self) -> usize {
        self.tiling.count()
    }

    pub(super) fn tile_shape(&self) -> Shape {
        Shape::new(self.geometry.shape().z, self.tiling.y.len, self.tiling.x.len)
    }

    /// The slices of a tile that hold the sample.
    pub(super) fn sample_slices(&self) -> Range<usize> {
        let below = (self.slab.slices.start - self.geometry.slices().start) as usize;
        below..below + self.slab.slices.len()
    }

    /// The extents of what a tile adds to the volume.
    pub(super) fn kept_dim(&self, tile: usize) -> Dim {
        let [rows, columns] = self.tiling.kept(tile);
        [self.slab.slices.len(), rows.len(), columns.len()]
    }

    pub(super) fn back_projector(&self) -> Box<dyn BackProjector> {
        let radius = (self.tiling.y.span as f64).hypot(self.tiling.x.span as f64) / 2.0 + 2.0;
        let slices = self.geometry.slices();
        Box::new(
            DirectBackProjector::new(&self.geometry, self.overhangs, FADING_ROWS, 1, slices, radius)
                .on_device(),
        )
    }

    /// The attenuation that the plate lacks, judged by so many finished tiles with this sum.
    pub(super) fn missing_level(&self, tiles: usize, sum: f64) -> f32 {
        let shape = self.geometry.shape();
        let area = (shape.y * shape.x) as f64 * (tiles as f64 / self.tiles() as f64);
        ((self.column_sum - sum / area) / self.slab.thickness()) as f32
    }
}
