//! The exact model for a plate that is wider than the solved volume.
//!
//! No finite volume casts the even shadow of an endless plate, and one that tries takes the shape of a lens. So that
//! shadow is taken out of the views, and the plate gets its level back once the detail has been solved.

use std::f32::consts::PI;
use std::ops::Range;

use lamino_compute_worker::archive::Name;
use lamino_compute_worker::{Block, Cause, Result, Views, Worker};
use lamino_findings::Slab;
use lamino_fourier::Geometry;
use ndarray::{Array2, ArrayViewMut3, s};
use rayon::prelude::*;

use crate::air::air_levels;
use crate::padding::Padded;

/// The plate fades out between these distances from the axis, in radii of the view. The volume ends at the second.
const WHOLE_WITHIN: f64 = 0.9;
const NONE_BEYOND: f64 = 1.5;

#[derive(Clone, Debug)]
pub(super) struct Levels {
    slab: Slab,
    /// The mean line integral through the plate.
    shadow: f64,
    /// The radius within which the plate's level is measured.
    seen_radius: f64,
}

impl Levels {
    pub(super) fn new(measured: &Geometry, slab: &Slab, shadow: f64) -> Self {
        Self { slab: slab.clone(), shadow, seen_radius: measured.columns() as f64 / 2.0 }
    }

    /// The share of the plate that the solver is given at this distance from the axis.
    fn kept_share(&self, radius: f64) -> f32 {
        let whole = WHOLE_WITHIN * self.seen_radius;
        let none = NONE_BEYOND * self.seen_radius;
        0.5 + 0.5 * (PI * ((radius - whole) / (none - whole)).clamp(0.0, 1.0) as f32).cos()
    }

    /// For each pixel, the share that is kept where its ray is a quarter of the way into the plate, on the axis's side.
    fn pixel_shares(&self, solved: &Geometry) -> Array2<f32> {
        let (sin, cos) = solved.tilt().sin_cos();
        let middle = (solved.rows() / 2) as f64 + self.slab.middle() * cos;
        let quarter_height = self.slab.slices.len() as f64 / 4.0 * cos;
        Array2::from_shape_fn((solved.rows(), solved.columns()), |(row, column)| {
            let along_beam = ((row as f64 - middle).abs() - quarter_height).max(0.0) / sin;
            self.kept_share(along_beam.hypot(column as f64 - solved.axis()))
        })
    }

    pub(super) fn thickness(&self) -> f64 {
        self.slab.thickness()
    }

    /// The plate's mean sum along z.
    fn column_sum(&self, solved: &Geometry) -> f64 {
        self.shadow * solved.tilt().sin().abs()
    }

    /// Makes the air of this rank's rows zero, and spreads what the plate lacks between its surfaces.
    pub(super) fn restore(&self, worker: &Worker, solved: &Geometry, values: &mut Block) -> Result<()> {
        let means = slice_means(worker, solved, self.seen_radius, values)?;
        let first = solved.slices().start;
        let inside = |z: isize| (z - first).clamp(0, means.len() as isize) as usize;
        let sample = inside(self.slab.slices.start)..inside(self.slab.slices.end);
        let air = air_levels(means.len(), |z| means[z], &sample);
        let found: f64 = sample.clone().map(|z| means[z] - air[z]).sum();
        let level = (self.column_sum(solved) - found) / self.slab.thickness();
        self.add(worker.share(solved.shape().y).start, solved, &air, level, values);
        Ok(())
    }

    /// Gives a lone rank's unfinished slices the level that the views promise.
    pub(super) fn restore_roughly(&self, solved: &Geometry, values: &mut Block) {
        let air = vec![0.0; solved.shape().z];
        self.add(0, solved, &air, self.column_sum(solved) / self.slab.thickness(), values);
    }

    fn add(&self, first_row: usize, solved: &Geometry, air: &[f64], level: f64, values: &mut Block) {
        let mut values = values.view_mut();
        values.outer_iter_mut().into_par_iter().enumerate().for_each(|(row, mut lines)| {
            let start = position(solved, first_row + row, 0);
            for ((mut line, z), &air) in lines.outer_iter_mut().zip(solved.slices()).zip(air) {
                line -= air as f32;
                self.slab.add_level(
                    level as f32,
                    z,
                    start,
                    line.as_slice_mut().expect("a line is contiguous"),
                );
            }
        });
    }
}

/// The Y and X of a voxel.
fn position(solved: &Geometry, row: usize, column: usize) -> [f64; 2] {
    let shape = solved.shape();
    [((shape.y - 1) / 2) as f64 - row as f64, column as f64 - (shape.x / 2) as f64]
}

fn slice_means(worker: &Worker, solved: &Geometry, radius: f64, values: &Block) -> Result<Vec<f64>> {
    let shape = solved.shape();
    let mut sums = vec![0.0; shape.z + 1];
    for (row, lines) in worker.share(shape.y).zip(values.view().outer_iter()) {
        let [y, _] = position(solved, row, 0);
        if y.abs() > radius {
            continue;
        }
        let reach = (radius * radius - y * y).sqrt() as usize;
        let chord = (shape.x / 2).saturating_sub(reach)..shape.x.min(shape.x / 2 + reach + 1);
        sums[shape.z] += chord.len() as f64;
        for (sum, line) in sums.iter_mut().zip(lines.slice(s![.., chord]).outer_iter()) {
            *sum += f64::from(line.sum());
        }
    }
    worker.communicator().sum(&mut sums)?;
    Ok(sums[..shape.z].iter().map(|sum| sum / sums[shape.z]).collect())
}

/// A padded scan without its even background. A wide plate also fades out inside the solved volume, since a shadow
/// of anything beyond would have no explanation there.
pub(super) struct Levelled<'a> {
    scan: Padded<'a>,
    background: f32,
    shares: Option<Array2<f32>>,
    /// What those two follow from.
    treatment: Name,
}

impl<'a> Levelled<'a> {
    pub(super) fn new(scan: Padded<'a>, background: f64, levels: Option<&Levels>, solved: &Geometry) -> Self {
        Self {
            scan,
            background: background as f32,
            shares: levels.map(|levels| levels.pixel_shares(solved)),
            treatment: Name::default().and(&(background, levels, solved)),
        }
    }
}

impl Views for Levelled<'_> {
    fn name(&self) -> Option<Name> {
        Some(self.scan.name()?.and(&self.treatment))
    }

    fn read(&mut self, views: Range<usize>, mut out: ArrayViewMut3<f32>) -> std::result::Result<(), Cause> {
        self.scan.read(views, out.view_mut())?;
        let Self { background, shares, .. } = &*self;
        if *background != 0.0 || shares.is_some() {
            out.outer_iter_mut().into_par_iter().for_each(|mut view| {
                view -= *background;
                if let Some(shares) = shares {
                    view *= shares;
                }
            });
        }
        Ok(())
    }
}
