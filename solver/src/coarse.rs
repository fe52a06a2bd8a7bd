//! Volumes on binned voxels.

use lamino_compute_worker::Interpolated;
use lamino_fourier::Shape;
use ndarray::{Array2, Array3, ArrayViewMut2, Axis, Zip, s};

/// A volume whose values are per unbinned voxel.
#[derive(Clone)]
pub struct Coarse {
    /// Indexed (y, z, x).
    pub values: Array3<f32>,
    /// The unbinned voxels along a side of one of its own.
    pub bin: usize,
    /// The Y, Z and X of its first voxel, in unbinned voxels.
    pub(crate) corner: [f64; 3],
}

impl Coarse {
    /// The Z of a place among its slices.
    pub fn height(&self, slice: f64) -> f64 {
        self.corner[1] + self.bin as f64 * slice
    }

    /// The reverse of [`Self::height`].
    pub fn slice_at(&self, height: f64) -> f64 {
        (height - self.corner[1]) / self.bin as f64
    }

    /// The Y of a place among its rows, and the X of one among its columns.
    pub fn position(&self, [row, column]: [f64; 2]) -> [f64; 2] {
        [self.corner[0] - self.bin as f64 * row, self.corner[2] + self.bin as f64 * column]
    }

    /// The means of blocks of 2 x 2 x 2 voxels.
    pub fn halved(&self) -> Self {
        let blocks = self.values.exact_chunks((2, 2, 2));
        let shift = self.bin as f64 / 2.0;
        Self {
            values: Zip::from(blocks).par_map_collect(|block| block.sum() / 8.0),
            bin: 2 * self.bin,
            corner: [self.corner[0] - shift, self.corner[1] + shift, self.corner[2] + shift],
        }
    }

    /// A part with these sides, from this slice up and around the middle. Beyond the volume it is zero.
    pub(crate) fn part(&self, first_slice: isize, shape: Shape) -> Self {
        let (rows, _, columns) = self.values.dim();
        let first =
            [(rows as isize - shape.y as isize) / 2, first_slice, (columns as isize - shape.x as isize) / 2];
        let values = Array3::from_shape_fn((shape.y, shape.z, shape.x), |(y, z, x)| {
            let place = [
                y.wrapping_add_signed(first[0]),
                z.wrapping_add_signed(first[1]),
                x.wrapping_add_signed(first[2]),
            ];
            self.values.get(place).copied().unwrap_or_default()
        });
        let [y, x] = self.position([first[0] as f64, first[2] as f64]);
        Self { values, bin: self.bin, corner: [y, self.height(first_slice as f64), x] }
    }

    /// The part that [`Self::add_to`] takes for unbinned voxels with these sides, from this Y, Z and X on.
    pub(crate) fn around(&self, [y, z, x]: [isize; 3], shape: Shape) -> Interpolated {
        let offsets = [self.corner[0] - y as f64, z as f64 - self.corner[1], x as f64 - self.corner[2]];
        let mut values = self.values.view();
        let places = std::array::from_fn(|axis| {
            let last = (self.values.len_of(Axis(axis)) - 1) as f64;
            let place = |at: usize| ((offsets[axis] + at as f64) / self.bin as f64).clamp(0.0, last);
            let len = [shape.y, shape.z, shape.x][axis];
            let first = place(0).floor();
            values.slice_axis_inplace(Axis(axis), (first as usize..=place(len - 1).ceil() as usize).into());
            (0..len).map(|at| (place(at) - first) as f32).collect()
        });
        Interpolated { values: values.to_owned(), places }
    }

    /// Adds itself, interpolated, to the unbinned voxels at `y` from this Z and X on. They are indexed (z, x).
    pub(crate) fn add_to(&self, y: isize, [first_z, first_x]: [isize; 2], mut voxels: ArrayViewMut2<f32>) {
        let (rows, slices, columns) = self.values.dim();
        let bin = self.bin as f64;
        let row = Between::new((self.corner[0] - y as f64) / bin, rows);
        let along_x: Vec<_> = (first_x..)
            .take(voxels.ncols())
            .map(|x| Between::new((x as f64 - self.corner[2]) / bin, columns))
            .collect();
        let mut lines = Array2::zeros((slices, along_x.len()));
        let near = along_x[0].below..along_x[along_x.len() - 1].above + 1;
        let [below, above] = [row.below, row.above].map(|y| self.values.slice(s![y, .., near.clone()]));
        let plane = Zip::from(below)
            .and(above)
            .map_collect(|below, above| (1.0 - row.share) * below + row.share * above);
        for (mut line, coarse) in lines.outer_iter_mut().zip(plane.outer_iter()) {
            for (value, place) in line.iter_mut().zip(&along_x) {
                *value = place.mix(|x| coarse[x - near.start]);
            }
        }
        for (z, mut line) in (first_z..).zip(voxels.outer_iter_mut()) {
            let Between { below, above, share } = Between::new(self.slice_at(z as f64), slices);
            line.scaled_add(1.0 - share, &lines.row(below));
            line.scaled_add(share, &lines.row(above));
        }
    }
}

/// A place between two voxels. Beyond the ends it is the nearest voxel.
pub(crate) struct Between {
    below: usize,
    above: usize,
    share: f32,
}

impl Between {
    pub(crate) fn new(place: f64, len: usize) -> Self {
        let place = place.clamp(0.0, (len - 1) as f64);
        let below = place as usize;
        Self { below, above: (below + 1).min(len - 1), share: (place - below as f64) as f32 }
    }

    pub(crate) fn mix(&self, value: impl Fn(usize) -> f32) -> f32 {
        (1.0 - self.share) * value(self.below) + self.share * value(self.above)
    }
}

/// An image's value at a row and a column that need not be whole.
pub(crate) fn between_pixels(image: &Array2<f32>, [row, column]: [f64; 2]) -> f32 {
    let columns = Between::new(column, image.ncols());
    Between::new(row, image.nrows()).mix(|row| columns.mix(|column| image[[row, column]]))
}
