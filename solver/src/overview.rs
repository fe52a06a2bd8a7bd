//! The small FBPs that are solved before the plate: a binned one of the whole, and a strip at full resolution.

use std::ops::Range;

use lamino_compute_worker::archive::Kind;
use lamino_compute_worker::{Result, Views, Worker, with_headroom};
use lamino_fourier::angles::Turn;
use lamino_fourier::direct::BLOCK_ROWS;
use lamino_fourier::planes::Region;
use lamino_fourier::{Detector, Geometry, Shape, bytes};
use ndarray::{Array3, Zip, s};

use crate::back_projection::{
    BackProjector, BinnedViews, DirectBackProjector, PlaneBackProjector, Route, TILE_FADING_ROWS, detector_of,
};
use crate::coarse::Coarse;
use crate::options::Filter;
use crate::ranks::share_rows;

/// A filtered back-projection around the axis, of which every rank gets the whole.
#[derive(Clone, Debug)]
pub struct Overview {
    geometry: Geometry,
    overhangs: bool,
    bin: usize,
    slices: Range<isize>,
    /// The rows and the columns.
    sides: [usize; 2],
    fading_rows: f64,
}

impl Overview {
    /// The widest detector that each binning serves. A finer one shows smaller specks, and costs 8 times more.
    const BINS: [(usize, usize); 3] = [(160, 1), (640, 2), (2560, 4)];

    /// Up to this detector, an overview takes the host under a second, and is large beside the volume.
    const WIDEST_FOR_HOST: usize = 640;

    /// The streaks of a sudden end could pass for a sample.
    const FADING_ROWS: f64 = 8.0;

    /// All that the detector sees, binned until it is cheap. `overhangs` says that the sample reaches a side of the view.
    pub fn new(geometry: &Geometry, overhangs: bool) -> Self {
        let [_, rows, columns] = geometry.views_dim();
        let height = Shape::seen_by(rows, columns, geometry.tilt().to_degrees()).z;
        let longest = columns.max(height / 2);
        let usual = Self::BINS.into_iter().find(|&(widest, _)| longest <= widest);
        let bin =
            usual.map_or(longest.div_ceil(640).next_power_of_two(), |(_, bin)| bin).min(rows).min(columns);
        let half = height.div_ceil(2 * bin) as isize;
        Self {
            geometry: geometry.clone(),
            overhangs,
            bin,
            slices: -half..half,
            sides: [columns / bin; 2],
            fading_rows: Self::FADING_ROWS,
        }
    }

    /// The volume of the geometry, as a tile would have it.
    pub fn unbinned(geometry: &Geometry, overhangs: bool) -> Self {
        let sides = [geometry.shape().y, geometry.shape().x];
        Self {
            geometry: geometry.clone(),
            overhangs,
            bin: 1,
            slices: geometry.slices(),
            sides,
            fading_rows: TILE_FADING_ROWS,
        }
    }

    /// The unbinned voxels along a side of one of its own.
    pub fn bin(&self) -> usize {
        self.bin
    }

    /// Its extents along y, z and x.
    pub fn dim(&self) -> [usize; 3] {
        [self.sides[0], self.slices.len(), self.sides[1]]
    }

    fn region(&self) -> Region {
        let Region { corner: [top, left], sides, slices } = Region::centred(self.sides, self.slices.clone());
        let [y, x] = self.geometry.centre().map(|place| place / self.bin as isize);
        Region { corner: [top + y, left + x], sides, slices }
    }

    fn detector(&self) -> Detector {
        detector_of(&self.geometry, self.overhangs, self.fading_rows, self.bin)
    }

    /// Unbinned planes would take as much memory as the plate. Over part of a turn, the routes weigh the views differently.
    fn route(&self) -> Route {
        let voxels = self.dim().iter().map(|&side| side as f64).product();
        let cost =
            |route: Route| route.cost(&self.detector(), self.geometry.angles().len(), &self.region(), voxels);
        let has_choice = self.bin > 1 && Turn::new(self.geometry.angles()).is_full();
        if has_choice { Route::quickest(cost) } else { Route::Direct }
    }

    fn back_projector(&self, uses_device: bool) -> Box<dyn BackProjector> {
        let angles = self.geometry.angles();
        if self.route() == Route::Planes {
            let voxels = (self.region(), self.slices.len());
            let projector = PlaneBackProjector::new(self.detector(), angles, voxels, Filter::Ramp, None);
            return Box::new(projector.on_device(uses_device));
        }
        Box::new(self.direct_projector(uses_device))
    }

    fn direct_projector(&self, uses_device: bool) -> DirectBackProjector {
        let centre = self.geometry.centre();
        let reach = [0, 1].map(|axis| centre[axis].abs() as f64 + self.sides[axis] as f64 / 2.0 + 1.0);
        let slices = (self.slices.clone(), 0);
        DirectBackProjector::new(self.detector(), self.geometry.angles(), slices, reach)
            .on_device(uses_device)
    }

    /// The projector that sums it in groups of views, if it is small enough for that.
    fn grouping_projector(&self, uses_device: bool) -> Option<DirectBackProjector> {
        let direct = (self.route() == Route::Direct).then(|| self.direct_projector(uses_device));
        direct.filter(|projector| projector.suits_groups(self.sides))
    }

    fn view_sides(&self) -> [usize; 2] {
        [self.geometry.rows(), self.geometry.columns()]
    }

    /// The memory that making it takes on one of so many ranks.
    pub fn bytes(&self, ranks: usize) -> f64 {
        let projector = self.back_projector(false);
        let whole = bytes(self.dim());
        let blocks = self.sides[0].div_ceil(BLOCK_ROWS);
        let rows = self.sides[0].min(BLOCK_ROWS * with_headroom(blocks.div_ceil(ranks), blocks));
        let target = projector.target_bytes(rows, self.sides[1]);
        let binning = if self.bin > 1 { BinnedViews::bytes(self.view_sides()) } else { 0.0 };
        let groups =
            self.grouping_projector(false).map_or(0.0, |direct| direct.group_bytes(ranks, self.sides));
        (projector.peak_bytes(ranks, target, false) + binning + groups).max(target + whole)
    }

    /// Reads the scan once, unless another run has. Every rank takes part, and gets all of the result.
    pub fn make(&self, worker: &Worker, scan: &mut dyn Views) -> Result<Coarse> {
        let corner = self.region().corner;
        let back_project = || self.back_project(worker, scan, corner);
        let values = worker.archive().array(Kind::Overview, self, worker.communicator(), back_project)?;
        let bin = self.bin as f64;
        let corner = [corner[0], self.slices.start, corner[1]].map(|place| bin * place as f64);
        Ok(Coarse { values, bin: self.bin, corner })
    }

    fn back_project(&self, worker: &Worker, scan: &mut dyn Views, corner: [isize; 2]) -> Result<Array3<f32>> {
        let uses_device =
            self.geometry.columns() > Self::WIDEST_FOR_HOST && scan.on_device(worker)?.is_some();
        // Where the device keeps these sums says nothing of the plate, so the notes on that are dropped.
        let lone_worker = worker.alone();
        let worker = if uses_device { &lone_worker } else { worker };
        let mut projector = self.back_projector(uses_device);
        let [side, columns] = self.sides;
        // Whole blocks of rows, whose places in the views are then rounded alike on any number of ranks.
        let in_rows =
            |blocks: Range<usize>| side.min(blocks.start * BLOCK_ROWS)..side.min(blocks.end * BLOCK_ROWS);
        let shares: Vec<_> =
            worker.paced_shares(side.div_ceil(BLOCK_ROWS)).into_iter().map(in_rows).collect();
        let rows = &shares[worker.communicator().rank()];
        let mut targets =
            [projector.target([corner[0] - rows.start as isize, corner[1]], rows.len(), columns)?];
        let mut fill = |views: &mut dyn Views| match self.grouping_projector(uses_device) {
            Some(direct) => direct.run_in_groups(worker, views, &shares, &mut targets[0]),
            None => projector.run(worker, views, &mut targets).map(drop),
        };
        match self.bin {
            1 => fill(scan)?,
            bin => fill(&mut BinnedViews::new(scan, self.view_sides(), bin))?,
        }

        let sums = targets[0].sums.view().slice_move(s![.., ..self.slices.len(), ..]);
        let mut values = Array3::zeros(self.dim());
        Zip::from(values.slice_mut(s![rows.clone(), .., ..]).outer_iter_mut())
            .and(sums.outer_iter())
            .par_for_each(|mut to, from| to.assign(&from));
        share_rows(worker, values.view_mut(), &shares)?;
        Ok(values)
    }
}
