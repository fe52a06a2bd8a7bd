//! A plate whose tiles and weights are settled.

use std::ops::Range;
use std::path::Path;

use lamino_compute_worker::{Result, Views, Worker};
use lamino_findings::{Noise, Perspective, Sample, Slab};
use lamino_fourier::planes::Region;
use lamino_fourier::{Detector, Dim, Geometry, Shape};

use super::guide::Guide;
use crate::back_projection::{
    BackProjector, DirectBackProjector, PlaneBackProjector, Route, TILE_FADING_ROWS, detector_of,
};
use crate::coarse::Coarse;
use crate::layout::Layout;
use crate::levels::Levels;
use crate::options::Filter;
use crate::overview::Overview;
use crate::recipe::{ModelRecipe, Recipe, Regularisation, Scheme, Tiling};

#[derive(Debug)]
pub(crate) struct Plate {
    /// The rows and columns that were asked for, and the slices of the lowest tile.
    pub(super) geometry: Geometry,
    /// The volume of which they are a cutout, if they are one.
    whole: Option<Geometry>,
    /// All that the tiles cover.
    pub(super) covered: Layout,
    pub(super) slab: Slab,
    perspective: Option<Perspective>,
    pub(super) tiling: Tiling,
    /// The slices by which each tile lies above the lowest.
    pub(super) rises: Vec<usize>,
    /// The places of the slices that a tile keeps, and how many of them are air on each side.
    pub(super) kept_slices: Range<usize>,
    pub(super) air: usize,
    pub(super) guide: Option<Guide>,
    pub(super) overhangs: bool,
    pub(super) route: Route,
    pub(super) noise: Noise,
    pub(super) regularisation: Regularisation,
    pub(super) scheme: Scheme,
}

impl Plate {
    /// A guide is solved from the `overview`. If there is none yet, all ranks make it.
    pub(crate) fn new(
        worker: &Worker,
        measured: &Geometry,
        (sample, perspective): (&Sample, Option<Perspective>),
        recipe: &Recipe,
        overview: Option<Coarse>,
        scan: &mut dyn Views,
    ) -> Result<Self> {
        let ModelRecipe::Local { tiling, rises, air } = &recipe.model else {
            unreachable!("a recipe goes to its own model")
        };
        let geometry = recipe.grid.layout(measured)?.geometry.with_centre(tiling.centre);
        let Shape { z: depth, .. } = geometry.shape();
        let only_sample = recipe.regularisation.sample_slices.clone().filter(|_| *air == 0);
        let kept_slices = only_sample.unwrap_or(0..depth);
        let slab = sample.slab.clone().unwrap_or_else(|| Slab::filling(measured.slices()));
        let overhangs = sample.shadow.overhangs(measured);
        let mut guide = None;
        if tiling.needs_guide(measured.columns()) {
            let overview =
                overview.map_or_else(|| Overview::new(measured, overhangs).make(worker, scan), Ok)?;
            guide = Some(Guide::new(overview, &slab));
        }
        let mut plate = Self {
            covered: Layout::bare(geometry.padded(Shape::new(depth, tiling.y.span, tiling.x.span), 0, 0)?),
            whole: (recipe.grid.sides != [measured.shape().y, measured.shape().x]).then(|| measured.clone()),
            geometry,
            slab,
            perspective,
            tiling: tiling.clone(),
            rises: (0..tiling.count()).map(|tile| rises.get(tile).copied().unwrap_or(0)).collect(),
            kept_slices,
            air: *air,
            guide,
            overhangs,
            route: Route::Direct,
            noise: sample.noise.clone(),
            regularisation: recipe.regularisation.clone(),
            scheme: recipe.scheme,
        };
        plate.route = Route::quickest(|route| plate.cost_of(route));
        Ok(plate)
    }

    pub(super) fn tiles(&self) -> usize {
        self.tiling.count()
    }

    pub(super) fn tile_shape(&self) -> Shape {
        Shape::new(self.geometry.shape().z, self.tiling.y.len, self.tiling.x.len)
    }

    /// The Z of a tile's first slice.
    pub(super) fn first_slice(&self, tile: usize) -> isize {
        self.geometry.slices().start + self.rises[tile] as isize
    }

    /// The Z of the slices to which a tile adds.
    pub(super) fn kept_heights(&self, tile: usize) -> Range<isize> {
        let first = self.first_slice(tile);
        first + self.kept_slices.start as isize..first + self.kept_slices.end as isize
    }

    fn most_rise(&self) -> usize {
        self.rises.iter().copied().max().unwrap_or(0)
    }

    /// The extents of what a tile adds to the volume.
    pub(super) fn kept_dim(&self, tile: usize) -> Dim {
        let [rows, columns] = self.tiling.kept(tile);
        [self.kept_slices.len(), rows.len(), columns.len()]
    }

    /// All that the tiles cover.
    fn region(&self) -> Region {
        let slices = self.geometry.slices();
        Region {
            corner: self.tiling.corner(0),
            sides: [self.tiling.y.span, self.tiling.x.span],
            slices: slices.start..slices.end + self.most_rise() as isize,
        }
    }

    fn detector(&self) -> Detector {
        detector_of(&self.geometry, self.overhangs, TILE_FADING_ROWS, 1)
    }

    /// The time of back-projecting by a route, in a unit that all routes share.
    pub(super) fn cost_of(&self, route: Route) -> f64 {
        let Shape { z, y, x } = self.tile_shape();
        let voxels = self.tiles() as f64 * (z * y * x) as f64;
        route.cost(&self.detector(), self.geometry.angles().len(), &self.region(), voxels)
    }

    /// Any planes go to the `scratch` folder, if there is one.
    pub(super) fn back_projector(&self, scratch: Option<&Path>) -> Box<dyn BackProjector> {
        if self.route == Route::Planes {
            let voxels = (self.region(), self.tile_shape().z);
            return Box::new(
                PlaneBackProjector::new(
                    self.detector(),
                    self.geometry.angles(),
                    voxels,
                    Filter::Ramp,
                    scratch,
                )
                .on_device(true),
            );
        }
        let spans = [self.tiling.y.span, self.tiling.x.span];
        let reach = [0, 1].map(|axis| self.tiling.centre[axis].abs() as f64 + spans[axis] as f64 / 2.0 + 2.0);
        let slices = (self.geometry.slices(), self.most_rise());
        Box::new(
            DirectBackProjector::new(self.detector(), self.geometry.angles(), slices, reach).on_device(true),
        )
    }

    /// What the guide adds to the back-projection, if the plate has one.
    pub(super) fn unmeasured(&self, worker: &Worker) -> Result<Option<Coarse>> {
        let solve = |guide: &Guide| guide.solve(worker, &self.geometry, &self.noise, &self.regularisation);
        self.guide.as_ref().map(solve).transpose()
    }

    /// Every rank must ask.
    pub(super) fn levels(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        unmeasured: Option<&Coarse>,
    ) -> Result<Levels> {
        let first = self.geometry.slices().start + self.kept_slices.start as isize;
        let slices = first..first + (self.kept_slices.len() + self.most_rise()) as isize;
        let whole = self.whole.as_ref().unwrap_or(&self.geometry);
        let levels = Levels::new(worker, whole, (&self.slab, self.perspective), (slices, self.air), scan)?;
        Ok(match self.guide.as_ref().zip(unmeasured).filter(|_| self.whole.is_some()) {
            Some((guide, unmeasured)) => levels.of_cutout(&self.geometry, guide.column_sums(unmeasured)),
            None => levels,
        })
    }
}
