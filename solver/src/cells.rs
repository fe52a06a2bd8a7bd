//! A coarse grid over a slice or a view, on which broad blurs are cheap.

use lamino_fourier::Geometry;
use ndarray::{Array2, ArrayView2, Zip};

use crate::coarse::{Between, between_pixels};

const MOST_CELLS: usize = 128;

/// Square cells over the rows and columns of an image. The last may be cut short.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cells {
    pub(crate) sides: [usize; 2],
    /// In voxels.
    pub(crate) width: usize,
    /// The Y of the first row, and the X of the first column.
    corner: [isize; 2],
}

impl Cells {
    pub(crate) fn new(sides: [usize; 2]) -> Self {
        Self { sides, width: sides[0].max(sides[1]).div_ceil(MOST_CELLS), corner: [0; 2] }
    }

    pub(crate) fn over_slice(volume: &Geometry) -> Self {
        Self { corner: volume.corner(), ..Self::new([volume.shape().y, volume.shape().x]) }
    }

    pub(crate) fn dim(self) -> [usize; 2] {
        self.sides.map(|side| side.div_ceil(self.width))
    }

    /// The Y and X of a place among the rows and columns of voxels.
    pub(crate) fn position(self, [row, column]: [f64; 2]) -> [f64; 2] {
        [self.corner[0] as f64 - row, self.corner[1] as f64 + column]
    }

    /// The Y and X of a cell's middle.
    pub(crate) fn middle(self, cell: [usize; 2]) -> [f64; 2] {
        self.position(cell.map(|at| lamino_findings::unbinned_place(at as f64, self.width)))
    }

    /// The value of a function of Y and X in each cell.
    pub(crate) fn sampled(self, value: impl Fn([f64; 2]) -> f32 + Sync) -> Array2<f32> {
        from_fn(self.dim(), |cell| value(self.middle(cell.into())))
    }

    /// The reverse of [`Self::sampled`].
    pub(crate) fn value_at(self, values: &Array2<f32>, [y, x]: [f64; 2]) -> f32 {
        let place = [self.corner[0] as f64 - y, x - self.corner[1] as f64];
        between_pixels(values, place.map(|at| lamino_findings::binned_place(at, self.width)))
    }

    /// The mean in each cell of a value for each voxel.
    pub(crate) fn means(self, values: ArrayView2<f32>) -> Array2<f32> {
        let span =
            |cell: usize, axis: usize| cell * self.width..self.sides[axis].min((cell + 1) * self.width);
        from_fn(self.dim(), |(row, column)| {
            let cell = values.slice(ndarray::s![span(row, 0), span(column, 1)]);
            cell.sum() / cell.len() as f32
        })
    }

    /// A value for each voxel, from one for each cell.
    pub(crate) fn spread(self, values: &Array2<f32>) -> Array2<f32> {
        let [rows, columns] = [0, 1].map(|axis| {
            let between =
                |at| Between::new(lamino_findings::binned_place(at as f64, self.width), self.dim()[axis]);
            (0..self.sides[axis]).map(between).collect::<Vec<_>>()
        });
        from_fn(self.sides, |(row, column)| {
            rows[row].mix(|row| columns[column].mix(|column| values[[row, column]]))
        })
    }
}

/// On all threads.
fn from_fn(dim: [usize; 2], value: impl Fn((usize, usize)) -> f32 + Sync) -> Array2<f32> {
    let mut values = Array2::zeros(dim);
    Zip::indexed(&mut values).par_for_each(|place, own| *own = value(place));
    values
}
