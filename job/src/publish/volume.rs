//! Getting a solved volume onto a disk: under its name, or else anywhere.

use std::path::PathBuf;

use lamino_files::{Staged, nearest_folder};
use lamino_scan::{Frames, Output, Quantisation};

use super::ahead::Ahead;
use crate::error::{Error, Result};
use crate::framing::Framing;
use crate::job::Job;
use crate::record::sides;
use crate::report::ReportSlices;
use crate::settings::Dtype;
use crate::steps::Reconstruction;

pub(super) enum VolumeFate {
    InPlace,
    KeptAside { path: PathBuf, failure: String },
    Unwritten(Error),
}

impl Job {
    /// Where to try if the volume cannot be written. Its own disk may still take HDF5, which leaves out the air.
    pub(super) fn spare_folders(&self, output: &Output) -> Vec<PathBuf> {
        let large = &self.settings.large;
        let named = [&large.scratch, &large.checkpoint].into_iter().flatten();
        let mut folders = vec![output.folder().to_owned()];
        folders.extend(named.map(|folder| nearest_folder(folder).to_owned()));
        folders.extend([".".into(), std::env::temp_dir()]);
        let claims = self.claims(false);
        folders.retain(|folder| claims.check_working_folder(folder).is_ok());
        folders.dedup();
        folders
    }
}

impl Reconstruction {
    /// Gives the record the scale of whole numbers, if such are to be stored. Every rank must ask.
    pub(super) fn settle_quantisation(&mut self) -> Result<()> {
        if self.record.parameters.dtype == Dtype::Float32 {
            return Ok(());
        }
        let mut ends = [0.0_f32; 2];
        for z in 0..self.shape().z {
            ends = self
                .slice(z)?
                .fold(ends, |[lowest, highest], &value| [lowest.min(value), highest.max(value)]);
        }
        let Quantisation { scale, offset } = Quantisation::holding(ends);
        self.record.parameters.scale_factor = Some(scale);
        self.record.parameters.add_offset = Some(offset);
        Ok(())
    }

    /// Every rank must ask. Only rank 0 has the `output`, and only it learns the fate.
    pub(super) fn write_volume(
        &self,
        output: Option<&Output>,
        spare_folders: Vec<PathBuf>,
        framing: &Framing,
    ) -> Result<(Option<VolumeFate>, ReportSlices)> {
        let (staged, mut slices) = self.stage(output, framing)?;
        let mut fate = staged.map(|staged| match staged.and_then(Staged::commit) {
            Ok(()) => VolumeFate::InPlace,
            Err(lamino_files::Error::KeptAside { path, problem, kept }) => VolumeFate::KeptAside {
                path: kept,
                failure: format!("cannot write {}: {problem}", path.display()),
            },
            Err(error) => VolumeFate::Unwritten(error.into()),
        });
        let mut spare_folders = spare_folders.into_iter();
        loop {
            let failure = match &fate {
                Some(VolumeFate::Unwritten(error)) if !self.job.observer.is_cancelled() => {
                    Some(error.to_string())
                }
                _ => None,
            };
            let spare = failure.as_ref().and_then(|_| Some(output?.spare_in(&spare_folders.next()?)));
            if self.worker.most(usize::from(spare.is_some()))? == 0 {
                return Ok((fate, slices));
            }
            let (staged, slices_again) = self.stage(spare.as_ref(), framing)?;
            slices = slices_again;
            if let (Some(Ok(staged)), Some(failure)) = (staged, failure) {
                fate = Some(VolumeFate::KeptAside { path: staged.keep_aside(), failure });
            }
        }
    }

    /// The volume comes to rank 0 a slice at a time, so no rank ever holds all of it.
    fn stage(
        &self,
        output: Option<&Output>,
        framing: &Framing,
    ) -> Result<(Option<lamino_files::Result<Staged>>, ReportSlices)> {
        let mut slices = self.report_slices(framing);
        let mut sent = 0;
        let Self { volume, .. } = self;
        let own_slice = &|z: usize| volume.slice(z);
        let staged = output.map(|output| {
            rayon::in_place_scope(|scope| {
                let mut ahead = Ahead::new(scope, own_slice, self.shape().z);
                let frames = Frames::new(sides(self.shape()), |z| {
                    if self.job.observer.is_cancelled() {
                        return Err(std::io::Error::other(Error::cancelled()));
                    }
                    // Only this thread may talk to other ranks.
                    let slice = if self.job.cluster.ranks() == 1 {
                        ahead.get(z).map_err(Error::from)
                    } else {
                        self.slice(z)
                    };
                    let slice = slice.map_err(std::io::Error::other)?;
                    sent = z + 1;
                    slices.add(z, slice.view());
                    Ok(slice)
                });
                let parameters = &self.record.parameters;
                let frames = frames
                    .with_voxel_size(parameters.voxel_size_um)
                    .with_first_slice(parameters.z_offset)
                    .with_grey_range(framing.grey_range)
                    .with_unit(&parameters.unit)
                    .with_quantisation(
                        parameters
                            .scale_factor
                            .zip(parameters.add_offset)
                            .map(|(scale, offset)| Quantisation { scale, offset }),
                    )
                    .with_acquisition(self.acquisition.clone());
                output.write_volume(frames, &self.record.for_volume())
            })
        });
        // The other ranks hand over every slice, whatever becomes of the file.
        if self.job.cluster.ranks() > 1 {
            for z in sent..self.shape().z {
                self.slice(z)?;
            }
        }
        Ok((staged, slices))
    }
}
