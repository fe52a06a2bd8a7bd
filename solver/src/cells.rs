//! A coarse grid over a slice or a view, on which broad blurs are cheap.

use ndarray::{Array2, ArrayView2, Zip};

use crate::coarse::Between;

const MOST_CELLS: usize = 128;

/// Square cells over the rows and columns of an image. The last may be cut short.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cells {
    pub(crate) sides: [usize; 2],
    /// In voxels.
    pub(crate) width: usize,
}

impl Cells {
    pub(crate) fn new(sides: [usize; 2]) -> Self {
        Self { sides, width: sides[0].max(sides[1]).div_ceil(MOST_CELLS) }
    }

    pub(crate) fn dim(self) -> [usize; 2] {
        self.sides.map(|side| side.div_ceil(self.width))
    }

    /// The Y and X of a place among the rows and columns of voxels.
    pub(crate) fn position(self, [row, column]: [f64; 2]) -> [f64; 2] {
        [((self.sides[0] - 1) / 2) as f64 - row, column - (self.sides[1] / 2) as f64]
    }

    /// The Y and X of a cell's middle.
    pub(crate) fn middle(self, cell: [usize; 2]) -> [f64; 2] {
        self.position(cell.map(|at| lamino_findings::unbinned_place(at as f64, self.width)))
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
