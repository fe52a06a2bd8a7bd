//! The corrections of a view. A new one is a file that implements [`ViewStage`], and a line in [`STAGES`].

mod beam_drift;
mod binning;
mod completion;
mod cone;
mod filling;
mod flat_field;
mod floor;
mod flux;
mod logarithm;
mod masking;
mod phase;
mod raising;
mod roll;
mod sharpening;
mod shifts;
mod stage;
mod straightening;
mod stretching;
mod stripes;
mod widening;
mod zingers;

use std::any::TypeId;
use std::ops::Range;

use lamino_findings::Noise;
use ndarray::Array2;

use super::preparation::{Preparation, Zingers};
pub use cone::ConeWarp;
pub use sharpening::Sharpening;
pub use shifts::shifted_back;
pub(super) use stage::{Beams, Corrections, View};
use stage::{CorrectionStep, Fingerprint, Made, PixelMap, References, ViewStage};
pub use stage::{MissingDetail, WideViews};

/// In the order in which a view meets them. The stages after the filling get no unusable pixel.
const STAGES: &[Kind] = &[
    Kind::of::<Zingers>(),
    Kind::of::<beam_drift::BeamDrift>(),
    Kind::of::<flux::Flux>(),
    Kind::of::<floor::Floor>(),
    Kind::of::<flat_field::FlatField>(),
    Kind::of::<masking::Masking>(),
    Kind::of::<stripes::Destriping>(),
    Kind::of::<filling::Filling>(),
    Kind::of::<Sharpening>(),
    Kind::of::<straightening::Straightening>(),
    Kind::of::<stretching::Stretching>(),
    Kind::of::<phase::PhaseRetrieval>(),
    Kind::of::<roll::Roll>(),
    Kind::of::<shifts::Unshifting>(),
    Kind::of::<binning::Binning>(),
    Kind::of::<ConeWarp>(),
    Kind::of::<raising::Raising>(),
    Kind::of::<completion::Completion>(),
    Kind::of::<widening::Widening>(),
];

/// What can be asked of a type of stage before there is one.
struct Kind {
    id: TypeId,
    new: fn(&Corrections, &mut PixelMap) -> Made<Box<dyn ViewStage>>,
    frames_per_thread: fn(&Preparation) -> usize,
}

impl Kind {
    const fn of<Stage: ViewStage + 'static>() -> Self {
        Self {
            id: TypeId::of::<Stage>(),
            new: |corrections, pixels| Ok(Stage::new(corrections, pixels)?.map(|stage| Box::new(stage) as _)),
            frames_per_thread: Stage::frames_per_thread,
        }
    }
}

fn place_of<Stage: 'static>() -> usize {
    STAGES.iter().position(|kind| kind.id == TypeId::of::<Stage>()).expect("every stage is listed")
}

/// The stages that one scan needs, each at the place of its kind.
pub(super) struct Stages(Vec<Option<Box<dyn ViewStage>>>);

impl Stages {
    /// Keeps only the crop of `pixels`, and leaves there the map of what the stages give.
    pub(super) fn new(corrections: &Corrections, pixels: &mut PixelMap) -> Result<Self, String> {
        pixels.keep_only_crop();
        STAGES.iter().map(|kind| (kind.new)(corrections, pixels)).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn frames_per_thread(preparation: &Preparation) -> usize {
        STAGES.iter().map(|kind| (kind.frames_per_thread)(preparation)).max().unwrap_or(0)
    }

    pub(super) fn add_to(&self, fingerprint: &mut Fingerprint) {
        for (place, stage) in self.0.iter().enumerate() {
            if let Some(stage) = stage {
                fingerprint.counts(&[place]);
                stage.add_to(fingerprint);
            }
        }
    }

    pub(super) fn carry(&self, noise: Noise) -> Noise {
        self.0.iter().flatten().fold(noise, |noise, stage| stage.carry(noise))
    }

    /// What they do to the views with these numbers, if a device can do all of it.
    pub(super) fn for_device(&self, numbers: &[usize]) -> Option<Vec<CorrectionStep>> {
        self.0.iter().flatten().map(|stage| stage.for_device(numbers)).collect()
    }

    /// A view that still has a mask after these is blank.
    pub(super) fn up_to_filling(&self, view: &mut View, references: &References) {
        self.apply(0..place_of::<filling::Filling>() + 1, view, references);
    }

    /// The view has its gaps afterwards only if they are `wanted`.
    pub(super) fn after_filling(&self, view: &mut View, references: &References, are_gaps_wanted: bool) {
        let follows_gaps = are_gaps_wanted || self.0[place_of::<completion::Completion>()].is_some();
        if !follows_gaps {
            view.gaps = None;
        }
        for stage in self.0[place_of::<filling::Filling>() + 1..].iter().flatten() {
            if follows_gaps && stage.opens_gaps() {
                view.gaps.get_or_insert_with(|| Array2::zeros(view.pixels.dim()));
            }
            stage.apply(view, references);
            if let Some(gaps) = view.gaps.take_if(|_| stage.moves_pixels()) {
                let mut moved = View::new(gaps, view.index, view.number);
                stage.move_gaps(&mut moved, references);
                view.gaps = Some(moved.pixels);
            }
        }
    }

    pub(super) fn undo_beam_drift(&self, view: &mut View, references: &References) {
        let place = place_of::<beam_drift::BeamDrift>();
        self.apply(place..place + 1, view, references);
    }

    fn apply(&self, places: Range<usize>, view: &mut View, references: &References) {
        for stage in self.0[places].iter().flatten() {
            stage.apply(view, references);
        }
    }
}
