//! A view as a volume predicts it, for comparing the two.

use lamino_findings::Slab;
use lamino_fourier::Geometry;
use ndarray::{Array2, Zip};

/// One view, on pixels that are `bin` wide.
pub(crate) struct Prediction<'a> {
    geometry: &'a Geometry,
    view: usize,
    bin: usize,
    /// With a border of one pixel, which takes what falls partly off the detector.
    sums: Array2<f32>,
}

impl<'a> Prediction<'a> {
    pub(crate) fn new(geometry: &'a Geometry, view: usize, bin: usize) -> Self {
        let sums = Array2::zeros((geometry.rows() / bin + 2, geometry.columns() / bin + 2));
        Self { geometry, view, bin, sums }
    }

    /// Adds voxels that are `bin` wide, and lie along X from this Z, Y and X. Each is shared among four pixels.
    pub(crate) fn add_line(&mut self, start @ [z, y, x]: [f64; 3], values: impl IntoIterator<Item = f32>) {
        let shadow = self.geometry.shadow_in(self.view);
        let place =
            |point| shadow(point).map(|place| (lamino_findings::binned_place(place, self.bin) + 1.0) as f32);
        let [first_row, first_column] = place(start);
        let far = place([z, y, x + 1024.0 * self.bin as f64]);
        let [down, across] = [(far[0] - first_row) / 1024.0, (far[1] - first_column) / 1024.0];
        let (rows, columns) = self.sums.dim();
        let sums = self.sums.as_slice_mut().expect("it is contiguous");
        for (step, value) in (0_i32..).zip(values) {
            let row = first_row + down * step as f32;
            let column = first_column + across * step as f32;
            if row >= 0.0 && column >= 0.0 && row < (rows - 1) as f32 && column < (columns - 1) as f32 {
                let [above, left] = [row as i32, column as i32];
                let [lower_share, right_share] = [row - above as f32, column - left as f32];
                let at = above as usize * columns + left as usize;
                let lower = value * self.bin as f32 * lower_share;
                for (at, part) in [(at, value * self.bin as f32 - lower), (at + columns, lower)] {
                    sums[at] += part - part * right_share;
                    sums[at + 1] += part * right_share;
                }
            }
        }
    }

    /// Indexed (row, column).
    pub(crate) fn into_view(self) -> Array2<f32> {
        let (rows, columns) = self.sums.dim();
        self.sums.slice(ndarray::s![1..rows - 1, 1..columns - 1]).to_owned()
    }
}

/// 1 for the pixels whose rays cross the whole plate where `is_solved` says so of a Y and X, and 0 for the others.
/// No such ray is more than `reach` columns from the axis.
pub(crate) fn whole_rays(
    geometry: &Geometry,
    view: usize,
    bin: usize,
    slab: &Slab,
    reach: f64,
    is_solved: impl Fn([f64; 2]) -> bool + Sync,
) -> Array2<f32> {
    /// Each round brings a ray's point nearer to a surface, by the ratio of its slope to the ray's.
    const ROUNDS: usize = 3;
    let (sin, cos) = geometry.angles()[view].sin_cos();
    let (lift, level) = geometry.tilt().sin_cos();
    let mut is_whole = Array2::zeros((geometry.rows() / bin, geometry.columns() / bin));
    Zip::indexed(&mut is_whole).par_for_each(|(row, column), is_whole| {
        let down = lamino_findings::unbinned_place(row as f64, bin) - (geometry.rows() / 2) as f64;
        let across = lamino_findings::unbinned_place(column as f64, bin) - geometry.axis();
        let at_height = |z: f64| {
            let along = (down - z * level) / lift;
            [across * sin + along * cos, across * cos - along * sin]
        };
        let crossing = |surface: &lamino_findings::Surface| {
            (0..ROUNDS).fold([0.0; 2], |place, _| at_height(surface.at(place)))
        };
        *is_whole = f32::from(
            across.abs() <= reach && is_solved(crossing(&slab.lower)) && is_solved(crossing(&slab.upper)),
        );
    });
    is_whole
}

#[cfg(test)]
mod tests {
    use lamino_fourier::Shape;

    use super::*;

    #[test]
    fn whole_rays_through_an_even_plate_have_its_path() {
        for (tilt, bin) in [(30.0, 1), (-25.0, 2)] {
            let geometry = Geometry::new(Shape::new(8, 64, 64), 60, 64, &[20.0], tilt, 30.5).unwrap();
            let mut prediction = Prediction::new(&geometry, 0, bin);
            let centre = (bin - 1) as f64 / 2.0;
            for (z, y) in ndarray::indices((8 / bin, 64 / bin)) {
                let start = [(z * bin) as f64 + centre + 2.0, (y * bin) as f64 - 32.0, -32.0];
                prediction.add_line(start, vec![1.0; 64 / bin]);
            }
            let is_whole =
                whole_rays(&geometry, 0, bin, &Slab::filling(2..10), 27.0, |[y, x]| y.hypot(x) < 27.0);
            let path = 8.0 / tilt.to_radians().sin().abs() as f32;
            let errors = (prediction.into_view() / path - 1.0).abs() * &is_whole;
            // Sharing among four pixels leaves a ripple of a few hundredths.
            assert!(is_whole.sum() * (bin * bin) as f32 > 500.0 && errors.iter().all(|&error| error < 0.05));
        }
    }
}
