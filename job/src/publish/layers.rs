//! Writing a plate's layers.

use std::path::Path;

use lamino_scan::{Frames, Output};
use ndarray::Array2;

use crate::error::Result;
use crate::framing::Framing;
use crate::report::ReportSlices;
use crate::steps::Reconstruction;

impl Reconstruction {
    /// Writes an image of each layer into a new folder. The job's settings must have asked for them to be found.
    pub fn save_layers(&self, folder: &Path, overwrite: bool) -> Result<()> {
        let output =
            self.job.on_rank_zero(|| Ok(Output::for_layers(&mut self.job.claims(overwrite), folder)?))?;
        let written = self.write_layers(output.as_ref(), &self.framing()?, &mut |_| {})?;
        self.job.cluster.agree(written)
    }

    /// Gives the report its pictures of the layers, and writes them if rank 0 has an `output`.
    pub(super) fn show_and_write_layers(
        &self,
        output: Option<&Output>,
        framing: &Framing,
        slices: &mut ReportSlices,
    ) -> Result<Result<()>> {
        self.write_layers(output, framing, &mut |image| slices.add_layer(image.view()))
    }

    /// Every rank must ask. The inner result is that of writing.
    fn write_layers(
        &self,
        output: Option<&Output>,
        framing: &Framing,
        show: &mut dyn FnMut(&Array2<f32>),
    ) -> Result<Result<()>> {
        let Some(layers) = &self.layers else { return Ok(Ok(())) };
        let mut made = 0;
        let mut make = |layer: usize| {
            let image = layers.image(&self.worker, layer).inspect(|image| show(image));
            made = layer + 1;
            image
        };
        let write = |output: &Output| {
            let shape = self.shape();
            let parameters = &self.record.parameters;
            let frames = Frames::new([layers.count(), shape.y, shape.x], |layer| {
                make(layer).map_err(std::io::Error::other)
            })
            .with_voxel_size(parameters.voxel_size_um)
            .with_grey_range(framing.grey_range);
            Ok(output.write_volume(frames, &self.record.for_volume())?.commit()?)
        };
        let written = output.map_or(Ok(()), write);
        // The other ranks hand over every layer, whatever becomes of the files.
        for layer in made..layers.count() {
            show(&layers.image(&self.worker, layer)?);
        }
        Ok(written)
    }
}
