//! A plate between its surfaces, with each column moved along z until every layer is one slice.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use lamino_compute_worker::{Result, Worker};
use lamino_findings::{Slab, Surface, TrueSurfaces};
use lamino_fourier::resampling::Mixture;
use lamino_fourier::{Geometry, Shape, bytes};
use ndarray::{Array2, Array3, ArrayViewMut3, Axis, Zip, s};

use crate::volume::{HeldVolume, Volume};

/// The voxels of air that are kept on each side, so that no face is cut.
const AIR: f64 = 1.5;

/// Each voxel is mixed from so many, of which the first lies one below the nearest lower one.
const TAPS: usize = 4;

/// A height is rounded to one of so many between two slices.
const PHASES: usize = 32;

/// A square with this side spans few of the bent slices.
const SQUARE: usize = 128;

/// Whole slices are made so many at a time, since neighbours come from the same bent ones.
const SLICES_AT_ONCE: usize = 16;

type Window = [Range<usize>; 2];

/// The map from the slices of the unbent plate to heights in the volume.
#[derive(Clone, Debug)]
pub(crate) struct Unbending {
    surfaces: TrueSurfaces,
    thickness: f64,
    /// How far above the middle surface the slice at Z = 0 lies.
    lift: f64,
}

impl Unbending {
    pub(crate) fn new(surfaces: &TrueSurfaces, whole: &Geometry) -> Self {
        let ends = [whole.shape().y, whole.shape().x].map(|side| [-0.5, 0.5].map(|end| end * side as f64));
        let [lowest, highest] = surfaces.slab.lower.range_over(ends);
        let [lower, upper] = surfaces.at([0.0; 2]);
        let middle = (lower + upper) / 2.0;
        // A level plate keeps its slices, which interpolation could only blur.
        let lift = if highest - lowest < 0.5 { (middle + 0.5).floor() - middle } else { 0.0 };
        Self { surfaces: surfaces.clone(), thickness: upper - lower, lift }
    }

    /// The Z of the unbent slices.
    pub(crate) fn slices(&self) -> Range<isize> {
        let [below, above] = self.surfaces.slab.beyond;
        let half = (self.thickness / 2.0 + below.max(above).max(AIR)).round() as isize;
        -half..half + 1
    }

    /// The Z of those that they are made from.
    pub(crate) fn bent_slices(&self) -> Range<isize> {
        let filled = self.surfaces.slices();
        let margin = TAPS as isize;
        filled.start - margin..filled.end + margin
    }

    pub(crate) fn level_surfaces(&self) -> TrueSurfaces {
        let [lower, upper] = [-0.5, 0.5].map(|side| Surface::level(side * self.thickness - self.lift));
        TrueSurfaces { slab: Slab { lower, upper, ..Slab::filling(self.slices()) }, perspective: None }
    }

    /// The memory of an unbent volume with these sides.
    pub(crate) fn bytes(shape: Shape) -> f64 {
        bytes([SLICES_AT_ONCE + 2, shape.y, shape.x])
    }

    /// At this Y and X: the height of the unbent slice at Z = 0, and the step from one to the next.
    fn column(&self, place: [f64; 2]) -> [f32; 2] {
        let [lower, upper] = self.surfaces.at(place);
        let step = (upper - lower).max(0.0) / self.thickness;
        [((lower + upper) / 2.0 + self.lift * step) as f32, step as f32]
    }
}

/// Some whole slices that were made together. A rank that does not collect has no values.
struct RecentSlices {
    slices: Range<isize>,
    of_all_ranks: bool,
    values: Option<Array3<f32>>,
}

pub(crate) struct UnbentVolume {
    bent: Volume,
    unbending: Unbending,
    weights: [[f32; TAPS]; PHASES],
    recent: Mutex<Option<Arc<RecentSlices>>>,
}

impl UnbentVolume {
    pub(crate) fn new(bent: Volume, unbending: Unbending) -> Self {
        let weights = std::array::from_fn(|phase| {
            let mut weights = [0.0; TAPS];
            for (tap, weight) in Mixture::calm_at(1.0 + phase as f64 / PHASES as f64).terms() {
                weights[tap as usize] = weight;
            }
            weights
        });
        Self { bent, unbending, weights, recent: Mutex::default() }
    }

    fn recent(&self) -> MutexGuard<'_, Option<Arc<RecentSlices>>> {
        self.recent.lock().expect("nothing panics under this lock")
    }

    /// Ranks ask for the same in the same order, so they all find it kept or none does.
    fn whole_slice(&self, worker: Option<&Worker>, z: isize, window: &Window) -> Result<Option<Array3<f32>>> {
        let of_all_ranks = worker.is_some();
        let holds_it =
            |kept: &Arc<RecentSlices>| kept.slices.contains(&z) && kept.of_all_ranks == of_all_ranks;
        let kept = self.recent().take().filter(holds_it);
        let kept = match kept {
            Some(kept) => kept,
            None => {
                let slices = z..(z + SLICES_AT_ONCE as isize).min(self.unbending.slices().end).max(z + 1);
                let values = self.unbend(worker, slices.clone(), window)?;
                Arc::new(RecentSlices { slices, of_all_ranks, values })
            }
        };
        let at = (z - kept.slices.start) as usize;
        let slice = kept.values.as_ref().map(|values| values.slice(s![at..at + 1, .., ..]).to_owned());
        *self.recent() = Some(kept);
        Ok(slice)
    }

    fn unbend(
        &self,
        worker: Option<&Worker>,
        slices: Range<isize>,
        window: &Window,
    ) -> Result<Option<Array3<f32>>> {
        let collects = worker.is_none_or(|worker| worker.communicator().rank() == 0);
        let mut block = collects.then(|| Array3::zeros((slices.len(), window[0].len(), window[1].len())));
        for top in window[0].clone().step_by(SQUARE) {
            for left in window[1].clone().step_by(SQUARE) {
                let square = [top..window[0].end.min(top + SQUARE), left..window[1].end.min(left + SQUARE)];
                let [rows, columns] = [0, 1].map(|axis| {
                    square[axis].start - window[axis].start..square[axis].end - window[axis].start
                });
                let place = block.as_mut().map(|block| block.slice_mut(s![.., rows, columns]));
                self.unbend_square(worker, slices.clone(), &square, place)?;
            }
        }
        Ok(block)
    }

    fn unbend_square(
        &self,
        worker: Option<&Worker>,
        slices: Range<isize>,
        square: &Window,
        place: Option<ArrayViewMut3<f32>>,
    ) -> Result<()> {
        let mut columns = Array2::from_elem((square[0].len(), square[1].len()), [0.0; 2]);
        Zip::indexed(&mut columns).par_for_each(|(row, column), own| {
            let at = [square[0].start + row, square[1].start + column].map(|at| at as f64);
            *own = self.unbending.column(self.bent.geometry().position(at));
        });
        let heights = |z: isize| columns.iter().map(move |[middle, step]| middle + z as f32 * step);
        let first = heights(slices.start).fold(f32::MAX, f32::min).floor() as isize - 1;
        let end = heights(slices.end - 1).fold(f32::MIN, f32::max).ceil() as isize + TAPS as isize;
        let (Some(bent), Some(mut place)) = (self.bent.block(worker, first..end, square)?, place) else {
            return Ok(());
        };
        let lanes = Zip::from(place.lanes_mut(Axis(0))).and(bent.lanes(Axis(0))).and(&columns);
        lanes.par_for_each(|unbent, bent, [middle, step]| {
            for (value, z) in unbent.into_iter().zip(slices.clone()) {
                let height = middle + z as f32 * step;
                let in_phases =
                    ((height * PHASES as f32).round() as isize - first * PHASES as isize) as usize;
                let lowest = in_phases / PHASES - 1;
                let weights = self.weights[in_phases % PHASES];
                *value = (0..TAPS).map(|tap| weights[tap] * bent[lowest + tap]).sum();
            }
        });
        Ok(())
    }
}

impl HeldVolume for UnbentVolume {
    fn block(
        &self,
        worker: Option<&Worker>,
        slices: Range<isize>,
        window: &Window,
    ) -> Result<Option<Array3<f32>>> {
        let Shape { y, x, .. } = self.bent.shape();
        if slices.len() == 1 && *window == [0..y, 0..x] {
            return self.whole_slice(worker, slices.start, window);
        }
        self.unbend(worker, slices, window)
    }
}
