//! What is made of a volume, so that it can be shown and quoted.

use clap::Args;

use super::choices::{Dtype, Unit};
use super::values::choice;

/// The part, the form and the unit of the result.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "A figure", about = None, long_about = None)]
#[non_exhaustive]
pub struct Figure {
    /// The Z, Y and X of the middle of the volume, in binned voxels. It needs a shape.
    #[arg(skip)]
    pub centre: Option<[isize; 3]>,
    /// Write the plate between its surfaces, unbent, so that each layer is one slice
    #[arg(long)]
    pub flatten: bool,
    /// Whether the plate's layers are found, so that they can be written.
    #[arg(skip)]
    pub finds_layers: bool,
    /// Measure the resolution in the plane and in depth, from two halves of the views
    #[arg(long)]
    pub resolution: bool,
    /// The unit of the values; per-cm needs the pixel size
    #[arg(long, value_parser = choice::<Unit>(), default_value_t = Unit::PerVoxel)]
    pub unit: Unit,
    /// The numbers to store; uint16 comes with its scale and offset
    #[arg(long, value_parser = choice::<Dtype>(), default_value_t = Dtype::Float32)]
    pub dtype: Dtype,
}

impl Figure {
    pub(crate) fn needs_surfaces(&self) -> bool {
        self.flatten || self.finds_layers
    }
}

impl Dtype {
    pub(crate) fn bytes(self) -> usize {
        match self {
            Self::Float32 => size_of::<f32>(),
            Self::Uint16 => size_of::<u16>(),
        }
    }
}
