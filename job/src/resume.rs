//! Going on from a checkpoint: its findings and its recipe are read, and nothing is estimated again.

use lamino_findings::{Flags, flag_differences};
use lamino_solver::{Existing, Stored};

use crate::error::Result;
use crate::job::Job;
use crate::migrate::outline::{Earlier, Outline};
use crate::settings::{Pad, Settings, Slab, Sparing};

/// The flags that shape the volume which is solved.
pub(crate) fn volume_flags(settings: &Settings) -> Flags {
    let solving = &settings.solving;
    let slab = match solving.slab {
        Slab::Auto => None,
        Slab::None => Some("none".into()),
        Slab::Given(first, last) => Some(format!("{first}:{last}")),
    };
    let flags = [
        ("--shape", solving.shape.map(|shape| shape.to_string())),
        ("--centre", settings.cutout().map(|cutout| cutout.centre.map(|place| place.to_string()).join(","))),
        ("--pad", (solving.pad != Pad::Auto).then(|| solving.pad.to_string())),
        ("--slab", slab),
        ("--bounds", solving.bounds.map(|(first, last)| format!("{first}:{last}"))),
        ("--smoothing", (solving.smoothing != 1.0).then(|| solving.smoothing.to_string())),
        ("--spare-edges", (solving.spare_edges != Sparing::Auto).then(|| solving.spare_edges.to_string())),
        ("--tile-size", solving.tile_size.map(|size| size.to_string())),
    ];
    flags.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect()
}

impl Job {
    /// What to do about a checkpoint that is already there.
    pub(crate) fn existing_checkpoint(&self) -> Existing {
        if self.settings.large.resume {
            Existing::Resume
        } else if self.outputs.as_ref().is_some_and(|outputs| outputs.overwrite) {
            Existing::Replace
        } else {
            Existing::Refuse
        }
    }

    /// Checks the checkpoint's folder, and takes the findings of the one to go on from.
    pub(crate) fn follow_checkpoint(&mut self) -> Result<()> {
        let Some(folder) = &self.settings.large.checkpoint else { return Ok(()) };
        match Stored::find(folder, self.existing_checkpoint())? {
            None => Ok(()),
            Some(Stored::Older(manifest)) => self.follow_outline(Outline::read(manifest)?),
            Some(Stored::Current(subject, work)) => {
                let differences = flag_differences(&subject.volume_flags, &volume_flags(&self.settings));
                if !differences.is_empty() {
                    return Err(self.other_checkpoint(&differences));
                }
                self.earlier = Some(Earlier::Current(Box::new(subject.recipe), work));
                self.recall(subject.findings)
            }
        }
    }
}
