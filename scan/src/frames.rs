//! Stacks that are written without being held whole.

use ndarray::{Array2, ArrayView3, Axis};

use crate::acquisition::Acquisition;
use crate::error::Cause;
use crate::quantisation::Quantisation;

/// A stack to be written, which is asked for one frame at a time.
pub struct Frames<'a> {
    pub(crate) dim: [usize; 3],
    pub(crate) voxel_size: Option<f64>,
    /// The Z of a volume's first slice.
    pub(crate) first_slice: isize,
    /// The black and the white that suit a volume.
    pub(crate) grey_range: Option<[f32; 2]>,
    pub(crate) acquisition: Acquisition,
    /// The unit of a volume's values.
    pub(crate) unit: Option<String>,
    /// Without it, the values are stored as floats.
    pub(crate) quantisation: Option<Quantisation>,
    frame: Box<dyn FnMut(usize) -> std::io::Result<Array2<f32>> + 'a>,
}

impl<'a> Frames<'a> {
    /// `dim[0]` frames from `frame`, which can fail to abandon the output.
    pub fn new(dim: [usize; 3], frame: impl FnMut(usize) -> std::io::Result<Array2<f32>> + 'a) -> Self {
        Self {
            dim,
            voxel_size: None,
            first_slice: -((dim[0] / 2) as isize),
            grey_range: None,
            acquisition: Acquisition::default(),
            unit: None,
            quantisation: None,
            frame: Box::new(frame),
        }
    }

    /// Gives a volume the side of its voxels in micrometres, if that is known.
    pub fn with_voxel_size(self, voxel_size: Option<f64>) -> Self {
        Self { voxel_size, ..self }
    }

    pub fn with_first_slice(self, first_slice: isize) -> Self {
        Self { first_slice, ..self }
    }

    pub fn with_grey_range(self, grey_range: [f32; 2]) -> Self {
        Self { grey_range: Some(grey_range), ..self }
    }

    pub fn with_acquisition(self, acquisition: Acquisition) -> Self {
        Self { acquisition, ..self }
    }

    pub fn with_unit(self, unit: &str) -> Self {
        Self { unit: Some(unit.into()), ..self }
    }

    pub fn with_quantisation(self, quantisation: Option<Quantisation>) -> Self {
        Self { quantisation, ..self }
    }

    pub(crate) fn values(&mut self, index: usize) -> Result<Vec<f32>, Cause> {
        let frame = (self.frame)(index)?;
        assert_eq!(frame.shape(), &self.dim[1..]);
        if !frame.is_standard_layout() {
            return Ok(frame.iter().copied().collect());
        }
        // A frame that was sliced in place still owns what was cut off.
        let len = frame.len();
        let (mut values, start) = frame.into_raw_vec_and_offset();
        values.drain(..start.unwrap_or(0));
        values.truncate(len);
        Ok(values)
    }
}

/// With no early exit inside a run, this is vector code.
pub(crate) fn is_blank(bytes: &[u8]) -> bool {
    bytes.chunks(4096).all(|run| run.iter().fold(0, |bits, byte| bits | byte) == 0)
}

impl<'a> From<ArrayView3<'a, f32>> for Frames<'a> {
    fn from(stack: ArrayView3<'a, f32>) -> Self {
        Self::new(stack.dim().into(), move |index| Ok(stack.index_axis(Axis(0), index).to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{array, s};

    use super::*;

    #[test]
    fn a_frame_gives_its_rows_in_order_whatever_its_layout() {
        let cut = array![[9.0, 9.0], [1.0, 2.0], [3.0, 4.0], [9.0, 9.0]].slice_move(s![1..3, ..]);
        let transposed = array![[1.0, 3.0], [2.0, 4.0]].reversed_axes();
        for frame in [cut, transposed] {
            let mut frames = Frames::new([1, 2, 2], |_| Ok(frame.clone()));
            assert_eq!(frames.values(0).unwrap(), [1.0, 2.0, 3.0, 4.0]);
        }
    }
}
