//! The views as the exact model is given them.
//!
//! No finite volume casts the broad shadow of an endless plate, and one that tries takes the shape of a lens. So that
//! shadow is taken out of the views, and the plate gets its levels back once the detail has been solved.

use std::f32::consts::PI;
use std::ops::Range;

use lamino_compute_worker::archive::Name;
use lamino_compute_worker::{Cause, Views};
use lamino_findings::Slab;
use lamino_fourier::Geometry;
use lamino_fourier::images::{gaussian, mix_lines, transposed};
use ndarray::{Array2, ArrayView2, ArrayViewMut3};
use rayon::prelude::*;

use crate::cells::Cells;
use crate::layout::Layout;
use crate::padding::Padded;

/// The plate fades out between these distances from the axis, in radii of the view. The volume ends at the second.
const WHOLE_WITHIN: f64 = 0.9;
const NONE_BEYOND: f64 = 1.5;

/// A padded scan without its background. A wide plate also fades out inside the solved volume, since a shadow
/// of anything beyond would have no explanation there.
pub(super) struct WithoutBackground<'a> {
    scan: Padded<'a>,
    even: f32,
    broad_from: Option<f64>,
    shares: Option<Array2<f32>>,
    /// What those follow from.
    treatment: Name,
}

impl<'a> WithoutBackground<'a> {
    /// `even` and `broad_from` are as in the recipe. `plate` is there if the sample is an endless one.
    pub(super) fn new(scan: Padded<'a>, even: f64, broad_from: Option<f64>, plate: Option<&Slab>) -> Self {
        let solved = &scan.layout.geometry;
        let seen_radius = (solved.columns() - 2 * scan.layout.margin[1]) as f64 / 2.0;
        Self {
            even: even as f32,
            broad_from,
            shares: plate.map(|plate| pixel_shares(solved, plate, seen_radius)),
            treatment: Name::default().and(&(even, broad_from, plate, solved)),
            scan,
        }
    }
}

/// The view of a sample whose slices are blurred by so many voxels. The tilt shortens that blur along the rows.
fn broad_shadow(view: ArrayView2<f32>, layout: &Layout, deviation: f64) -> Array2<f32> {
    let cells = Cells::new(view.dim().into());
    let [across, down] = [1.0, layout.geometry.tilt().sin().abs()]
        .map(|share| gaussian(share * deviation / cells.width as f64));
    let blur = |image: &Array2<f32>| transposed(&mix_lines(&transposed(&mix_lines(image, &down)), &across));
    cells.spread(&blur(&cells.means(view)))
}

/// For each pixel, the share that is kept where its ray is a quarter of the way into the plate, on the axis's side.
fn pixel_shares(solved: &Geometry, plate: &Slab, seen_radius: f64) -> Array2<f32> {
    let (sin, cos) = solved.tilt().sin_cos();
    let middle = (solved.rows() / 2) as f64 + plate.middle([0.0; 2]) * cos;
    let quarter_height = plate.slices.len() as f64 / 4.0 * cos;
    Array2::from_shape_fn((solved.rows(), solved.columns()), |(row, column)| {
        let along_beam = ((row as f64 - middle).abs() - quarter_height).max(0.0) / sin;
        let radius = along_beam.hypot(column as f64 - solved.axis()) / seen_radius;
        0.5 + 0.5
            * (PI * ((radius - WHOLE_WITHIN) / (NONE_BEYOND - WHOLE_WITHIN)).clamp(0.0, 1.0) as f32).cos()
    })
}

impl Views for WithoutBackground<'_> {
    fn name(&self) -> Option<Name> {
        Some(self.scan.name()?.and(&self.treatment))
    }

    fn read(&mut self, views: Range<usize>, mut out: ArrayViewMut3<f32>) -> Result<(), Cause> {
        self.scan.read(views, out.view_mut())?;
        let Self { even, broad_from, ref shares, .. } = *self;
        let layout = self.scan.layout;
        out.outer_iter_mut().into_par_iter().for_each(|mut view| {
            if even != 0.0 {
                view -= even;
            }
            if let Some(deviation) = broad_from {
                let broad = broad_shadow(view.view(), layout, deviation);
                view -= &broad;
            }
            if let Some(shares) = shares {
                view *= shares;
            }
        });
        Ok(())
    }
}
