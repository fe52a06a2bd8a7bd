//! Least squares for a volume and for where the views lie, both at once.
//!
//! Every unknown of the geometry is a warp of the views: the axis and the motion shift them, the roll turns them,
//! and the tilt stretches their rows. So the projector stays as it is, and only the volume's projections are kept.

use std::array::from_fn;

use ndarray::{Array2, Zip, s};
use rayon::prelude::*;

use super::projector::Projector;
use super::region::{Region, WIDEST};
use super::step_sum::StepSum;
use super::warp::{ACROSS, DOWN, ROLL, STRETCH, Slopes, Source, UNMOVED, Warp, fade, warped};
use crate::images::{Band, dot, energy, values, weighted};
use crate::statistics::error_of_products;
use crate::thumbnail::Thumbnail;

/// Below this sine of the tilt, a stretch says too little about it.
const LEAST_LEAN: f64 = 0.05;

/// The longest steps over which a warp is nearly linear: in pixels, and as a stretch or in radians.
const LONGEST_SHIFT: f64 = 2.0;
const LONGEST_TURN: f64 = 0.15;

/// The images that a fit holds for each view, with the thumbnail's own and its share of the volume.
const IMAGES: f64 = 16.0;

/// Where the views lie, in prepared pixels and radians.
#[derive(Clone, Debug)]
pub(crate) struct Placement {
    pub(crate) tilt: f64,
    pub(crate) axis: f64,
    /// Beyond that of the preparation, as are the shifts.
    pub(crate) roll: f64,
    pub(crate) angles: Vec<f64>,
    /// How far each picture has moved, in rows and columns.
    pub(crate) shifts: Vec<[f64; 2]>,
}

impl Placement {
    pub(crate) fn steady(thumbnail: &Thumbnail, tilt_degrees: f64, axis: f64) -> Self {
        Self {
            tilt: tilt_degrees.to_radians(),
            axis,
            roll: 0.0,
            angles: thumbnail.degrees.iter().map(|angle| angle.to_radians()).collect(),
            shifts: vec![[0.0; 2]; thumbnail.views.len()],
        }
    }

    /// That of the views at these places.
    pub(crate) fn of_views(&self, places: &[usize]) -> Self {
        Self {
            angles: places.iter().map(|&view| self.angles[view]).collect(),
            shifts: places.iter().map(|&view| self.shifts[view]).collect(),
            ..*self
        }
    }
}

/// What a fit may change beside the volume.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Free {
    pub(crate) axis: bool,
    pub(crate) tilt: bool,
    pub(crate) roll: bool,
    /// It includes the axis, as the mean of the shifts.
    pub(crate) motion: bool,
}

/// Weighted sums of squares.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Misfit {
    pub(crate) residual: f64,
    pub(crate) views: f64,
    /// What the noise alone would give.
    pub(crate) noise: f64,
}

impl Misfit {
    /// The share of the views that the volume does not explain.
    pub(crate) fn share(self) -> f64 {
        self.residual / self.views.max(f64::MIN_POSITIVE)
    }

    pub(crate) fn total(parts: &[Self]) -> Self {
        let sum = |part: fn(&Self) -> f64| parts.iter().map(part).sum();
        Self {
            residual: sum(|part| part.residual),
            views: sum(|part| part.views),
            noise: sum(|part| part.noise),
        }
    }
}

/// One view in the frame of the projector.
struct View {
    data: Array2<f32>,
    mask: Array2<f32>,
    /// The data, less the projection of the volume.
    residual: Array2<f32>,
}

impl View {
    /// Halfway between the data and the projection, which is right to second order.
    fn slopes(&self, pivot: [f64; 2]) -> Slopes {
        Slopes::new(&self.data - &(0.5 * &self.residual), &self.mask, pivot)
    }
}

pub(crate) struct Fit<'a> {
    thumbnail: &'a Thumbnail,
    /// The thumbnail's views after the band-pass.
    sources: Vec<Source>,
    pub(crate) placement: Placement,
    /// The tilt and the axis that the projector has.
    tilt: f64,
    axis: f64,
    /// The detector's row that is the projector's first, and the projector's row and column that no warp moves.
    first_row: usize,
    pivot: [f64; 2],
    projector: Projector,
    views: Vec<View>,
    /// The weighted energy of the noise in one pixel.
    noise: f64,
    /// The step along a back-projected residual that fits best, once it is known.
    gain: Option<f64>,
}

impl<'a> Fit<'a> {
    /// The memory for fitting to so many views, rows and columns.
    pub(crate) fn bytes([views, rows, columns]: [usize; 3], bin: usize) -> f64 {
        let [rows, columns] = [rows, columns].map(|side| (side / bin) as f64);
        4.0 * rows * columns * (IMAGES * views as f64 + WIDEST.powi(2) * 4.0 * columns)
    }

    /// Finds the slab, and starts from an empty volume.
    pub(crate) fn new(thumbnail: &'a Thumbnail, placement: Placement, band: Band) -> Self {
        let [rows, columns] = thumbnail.sides();
        let sources: Vec<_> = (0..thumbnail.views.len())
            .into_par_iter()
            .map(|view| Source::new(thumbnail, view, band))
            .collect();
        let bin = thumbnail.bin as f64;
        let whole = |(source, shift): (_, &[f64; 2])| {
            warped(thumbnail, source, 0..rows, [shift[0] / bin, shift[1] / bin, 1.0, placement.roll], 0.0)
        };
        let views: Vec<_> = sources.par_iter().zip(&placement.shifts).map(whole).collect();
        let axis = thumbnail.own(placement.axis);
        let Region { slices, radius, rows } =
            Region::of_sample(&views, axis, placement.tilt, &placement.angles);
        let slices = slices.start - rows.start as isize..slices.end - rows.start as isize;
        let crop = |[data, mask]: [Array2<f32>; 2]| {
            let [data, mut mask] =
                [data, mask].map(|image| image.slice(s![.., rows.clone()]).as_standard_layout().into_owned());
            for (row, mut line) in mask.columns_mut().into_iter().enumerate() {
                let most = fade(row as f64, rows.len());
                line.mapv_inplace(|weight| weight.min(most));
            }
            View { residual: data.clone(), data, mask }
        };
        let sides = [rows.len(), columns];
        Self {
            thumbnail,
            sources,
            tilt: placement.tilt,
            axis: placement.axis,
            first_row: rows.start,
            pivot: [(slices.start + slices.end - 1) as f64 / 2.0, axis],
            projector: Projector::new(sides, axis, placement.tilt, &placement.angles, radius, slices),
            views: views.into_par_iter().map(crop).collect(),
            noise: band.energy_of(&thumbnail.noise),
            placement,
            gain: None,
        }
    }

    /// The views of a detector with `added` more columns before and after its own, as a volume that explains
    /// the measured pixels would give them. They are at these `radians`, and indexed (column, row).
    pub(crate) fn widened(
        thumbnail: &'a Thumbnail,
        placement: Placement,
        added: [usize; 2],
        iterations: usize,
        radians: &[f64],
    ) -> Vec<Array2<f32>> {
        let [rows, columns] = thumbnail.sides();
        let width = added[0] + columns + added[1];
        let of_column = |column: usize| fade(column as f64 - added[0] as f64, columns).sqrt();
        let pad = |(view, measured): (&Array2<f32>, &Option<Array2<f32>>)| {
            let mut data = Array2::zeros((width, rows));
            let mut mask = Array2::from_shape_fn((width, rows), |(column, _)| of_column(column));
            let own = s![added[0]..added[0] + columns, ..];
            data.slice_mut(own).assign(view);
            if let Some(measured) = measured {
                mask.slice_mut(own).zip_mut_with(measured, |weight, share| *weight *= share);
            }
            View { residual: data.clone(), data, mask }
        };
        let axis = thumbnail.own(placement.axis) + added[0] as f64;
        let band_passed =
            |view| warped(thumbnail, &Source::new(thumbnail, view, Band::FINE), 0..rows, UNMOVED, 0.0);
        let detail: Vec<_> = (0..thumbnail.views.len()).into_par_iter().map(band_passed).collect();
        let Region { slices, radius, .. } =
            Region::of_sample(&detail, thumbnail.own(placement.axis), placement.tilt, &placement.angles);
        drop(detail);
        // The slab is found by its detail, and its plain parts may reach further.
        let margin = slices.len() as isize / 4;
        let slices = slices.start - margin..slices.end + margin;
        let tilt = placement.tilt;
        let projector_at =
            |angles: &[f64]| Projector::new([rows, width], axis, tilt, angles, radius, slices.clone());
        let mut fit = Self {
            thumbnail,
            sources: Vec::new(),
            tilt: placement.tilt,
            axis: placement.axis,
            first_row: 0,
            pivot: [0.0; 2],
            projector: projector_at(&placement.angles),
            views: thumbnail.views.iter().zip(&thumbnail.measured).map(pad).collect(),
            noise: 0.0,
            placement,
            gain: None,
        };
        let mut sum = StepSum::default();
        fit.solve_into(Free::default(), iterations, Some(&mut sum));
        let projector = projector_at(radians);
        let project = |view| match &sum.volume {
            Some(volume) => projector.project(volume, view),
            None => Array2::zeros((width, rows)),
        };
        (0..radians.len()).into_par_iter().map(project).collect()
    }

    pub(crate) fn misfit_by_view(&self) -> Vec<Misfit> {
        let misfit = |View { data, mask, residual }: &View| Misfit {
            residual: energy(residual, mask),
            views: energy(data, mask),
            noise: self.noise * dot(values(mask), values(mask)),
        };
        self.views.par_iter().map(misfit).collect()
    }

    /// Fits a fresh volume to all but these views, and gives its misfit in them. Their residuals are then those of predictions.
    pub(crate) fn predict(&mut self, left_out: &[usize], iterations: usize) -> Misfit {
        let blank = Array2::zeros(self.views[0].mask.dim());
        let masks: Vec<_> = left_out
            .iter()
            .map(|&view| std::mem::replace(&mut self.views[view].mask, blank.clone()))
            .collect();
        self.solve(Free::default(), iterations);
        for (&view, mask) in left_out.iter().zip(masks) {
            self.views[view].mask = mask;
        }
        let by_view = self.misfit_by_view();
        Misfit::total(&left_out.iter().map(|&view| by_view[view]).collect::<Vec<_>>())
    }

    /// The mean square of the shifts that the views still have, in the thumbnail's pixels, and its standard error.
    /// Each view's shift is measured in two halves of it, and only what they agree on counts.
    pub(crate) fn variance_of_shifts(&self) -> (f64, f64) {
        let of_view = |view: &View| view.slopes(self.pivot).shifts_in_halves(&view.residual, &view.mask);
        let products = self.views.par_iter().map(of_view).collect::<Vec<_>>().concat();
        let weight = products.iter().map(|[a, b]| a.weight * b.weight).sum::<f64>().max(f64::MIN_POSITIVE);
        let terms: Vec<_> = products.iter().map(|[a, b]| a.overlap * b.overlap / weight).collect();
        (terms.iter().sum(), error_of_products(&terms))
    }

    /// The detail of a view, and that of the volume's projection. Both are indexed (column, row).
    pub(crate) fn pictures(&self, view: usize) -> [Array2<f32>; 2] {
        let View { data, residual, .. } = &self.views[view];
        [data.clone(), data - residual]
    }

    pub(crate) fn misfit(&self) -> Misfit {
        Misfit::total(&self.misfit_by_view())
    }

    /// One step of Gauss and Newton, by so many iterations of conjugate gradients.
    pub(crate) fn improve(&mut self, free: Free, iterations: usize) {
        if free == Free::default() {
            self.solve(free, iterations);
            return;
        }
        // A volume that is still far from the views would draw the warps astray.
        if self.gain.is_none() {
            self.solve(Free::default(), iterations);
        }
        let free = Free { tilt: free.tilt && self.tilt.sin().abs() > LEAST_LEAN, ..free };
        let warps = self.solve(free, iterations);
        self.move_by(&warps, free);
        self.resample();
    }

    /// Leaves in each residual what the volume does not explain of the unwarped data, and returns the warps.
    fn solve(&mut self, free: Free, iterations: usize) -> Vec<Warp> {
        self.solve_into(free, iterations, None)
    }

    fn solve_into(&mut self, free: Free, iterations: usize, mut sum: Option<&mut StepSum>) -> Vec<Warp> {
        let count = self.views.len();
        let pivot = self.pivot;
        let linearise = |view: &View| (free != Free::default()).then(|| view.slopes(pivot));
        let slopes: Vec<_> = self.views.par_iter().map(linearise).collect();
        let of_views = |measure: &(dyn Fn(&Slopes, &View) -> Warp + Sync), views: &[View]| {
            let one = |(slopes, view): (&Option<Slopes>, _)| {
                slopes.as_ref().map_or([0.0; 4], |slopes| measure(slopes, view))
            };
            shared(slopes.par_iter().zip(views).map(one).collect(), free)
        };
        let curvatures = of_views(&|slopes, view| slopes.energies(&view.mask), &self.views);

        let mut warps = vec![[0.0; 4]; count];
        let mut warp_directions = vec![[0.0; 4]; count];
        let mut directions = vec![Array2::zeros(self.views[0].data.dim()); count];
        let mut previous = f64::INFINITY;
        for _ in 0..iterations {
            let residuals = self.views.par_iter().map(|view| weighted(&view.residual, &view.mask));
            let volume = self.projector.back_project(residuals);
            let gradients =
                of_views(&|slopes, view| slopes.overlaps(&weighted(&view.residual, &view.mask)), &self.views);
            let step = |view: usize| from_fn(|at| -gradients[view][at] / curvatures[view][at].max(1e-30));
            let steps: Vec<Warp> = (0..count).map(step).collect();
            let gain = self.gain.unwrap_or(1.0);
            let descent =
                |(step, gradient): (&Warp, &Warp)| (0..4).map(|at| -step[at] * gradient[at]).sum::<f64>();
            let slope = gain * volume.energy() + steps.iter().zip(&gradients).map(descent).sum::<f64>();
            let memory = slope / previous;
            let turn = |(index, direction): (usize, &mut Array2<f32>)| {
                *direction *= memory as f32;
                direction.scaled_add(gain as f32, &self.projector.project(&volume, index));
                if let Some(slopes) = &slopes[index] {
                    slopes.add_to(direction, steps[index].map(|size| -size));
                }
                energy(direction, &self.views[index].mask)
            };
            let energies: Vec<_> = directions.par_iter_mut().enumerate().map(turn).collect();
            let length = slope / energies.iter().sum::<f64>();
            if !length.is_normal() {
                break;
            }
            self.views.par_iter_mut().zip(&directions).for_each(|(view, direction)| {
                view.residual.scaled_add(-length as f32, direction);
            });
            for ((warp, direction), step) in warps.iter_mut().zip(&mut warp_directions).zip(steps) {
                *direction = from_fn(|at| step[at] + memory * direction[at]);
                *warp = from_fn(|at| warp[at] + length * direction[at]);
            }
            if let Some(sum) = &mut sum {
                sum.add(volume, [gain, memory, length], self.gain.is_none());
            }
            previous = slope;
            if self.gain.is_none() {
                // From here on the volume's steps are on the scale of the warps'.
                self.gain = Some(length);
                previous *= length;
                directions.iter_mut().for_each(|direction| *direction *= length as f32);
            }
        }
        self.views.par_iter_mut().zip(slopes).zip(&warps).for_each(|((view, slopes), warp)| {
            if let Some(slopes) = slopes {
                slopes.add_to(&mut view.residual, warp.map(|size| -size));
            }
        });
        warps
    }

    fn stretch(&self) -> f64 {
        if self.placement.tilt == self.tilt { 1.0 } else { self.placement.tilt.sin() / self.tilt.sin() }
    }

    fn move_by(&mut self, warps: &[Warp], free: Free) {
        let pixels = |size: f64| size.clamp(-LONGEST_SHIFT, LONGEST_SHIFT) * self.thumbnail.bin as f64;
        let stretch = self.stretch();
        let placement = &mut self.placement;
        let roll = warps[0][ROLL].clamp(-LONGEST_TURN, LONGEST_TURN);
        placement.roll += roll;
        // The fit turns the views about the pivot, and a placement about the detector's centre.
        let lever =
            self.thumbnail.prepared(self.pivot[0] + self.first_row as f64) - self.thumbnail.roll_centre[0];
        let rise = -roll * (self.axis - self.thumbnail.roll_centre[1]);
        for (shift, warp) in placement.shifts.iter_mut().zip(warps) {
            shift[0] += stretch * pixels(warp[DOWN]) + rise;
            shift[1] += if free.motion { pixels(warp[ACROSS]) } else { 0.0 };
        }
        placement.axis += roll * lever + if free.motion { 0.0 } else { pixels(warps[0][ACROSS]) };
        if free.tilt {
            let lean = placement.tilt.sin() * (1.0 + warps[0][STRETCH].clamp(-LONGEST_TURN, LONGEST_TURN));
            placement.tilt = lean.clamp(-0.999, 0.999).asin();
        }
    }

    fn resample(&mut self) {
        let bin = self.thumbnail.bin as f64;
        let stretch = self.stretch();
        let Placement { axis, roll, ref shifts, .. } = self.placement;
        let pivot = self.pivot[0] + self.first_row as f64;
        self.views.par_iter_mut().zip(&self.sources).zip(shifts).for_each(|((view, source), shift)| {
            let rows = self.first_row..self.first_row + view.data.ncols();
            let warp = [shift[0] / bin, (shift[1] + axis - self.axis) / bin, stretch, roll];
            let [data, mask] = warped(self.thumbnail, source, rows, warp, pivot);
            Zip::from(&mut view.residual)
                .and(&view.data)
                .and(&data)
                .for_each(|residual, old, new| *residual += new - old);
            view.data = data;
            view.mask = mask;
        });
    }
}

/// Gives every view the mean of what the views share, and 0 for what is not free.
fn shared(mut warps: Vec<Warp>, free: Free) -> Vec<Warp> {
    let own = [free.motion, free.motion, false, false];
    let common = [false, free.axis, free.tilt, free.roll];
    for at in (0..4).filter(|&at| !own[at]) {
        let mean = warps.iter().map(|warp| warp[at]).sum::<f64>() / warps.len() as f64;
        warps.iter_mut().for_each(|warp| warp[at] = if common[at] { mean } else { 0.0 });
    }
    warps
}
