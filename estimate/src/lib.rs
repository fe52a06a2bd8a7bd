//! Finds what is wrong with a scan's frames, how its views lie, and where its sample is.
//! docs/preparing.md and docs/plates.md give the methods.
//!
//! An estimator reads [`lamino_scan::LineIntegrals`] and returns a value, which can be applied without it.

mod align;
mod completion;
mod error;
mod filters;
mod images;
mod layers;
mod least_squares;
mod masks;
mod miniature;
mod mosaic;
mod noise;
mod prediction;
mod registration;
mod resolution;
mod sample;
mod screening;
mod statistics;
mod stripes;
mod subset;
mod thumbnail;
mod widening;

pub use align::{
    LeftOutView, Match, Searched, SourcePlace, SteadyPose, Symptoms, Tilt, Unknowns, UnsteadyPose,
    can_register, check, check_bytes, find_angles, find_jumps, find_lost_frames, find_obstacle, find_source,
    find_steady_pose, find_symptoms, find_translations, find_unsteady_pose, fit_of_volume, registering_bytes,
    search_bytes,
};
pub use completion::{completion_bytes, find_missing_detail, has_wide_gaps, missing_detail};
pub use error::{Error, Result};
pub use layers::{find_layers, layers_bytes};
pub use masks::find_masks;
pub use mosaic::{MosaicScan, find_mosaic, mosaic_bytes};
pub use noise::find_noise;
pub use resolution::{Correlation, Resolution, ResolutionBlock};
pub use sample::{find_and_plan, find_sample, find_weights, slab_search_bytes, trial_bytes};
pub use screening::{
    ReferenceProfiles, ViewSummary, find_blur, find_zingers, judge_references, judge_views, screening_bytes,
    zinger_threshold,
};
pub use stripes::{Stripes, find_stripes, has_stripes, stripes_bytes};
pub use widening::{find_widening, is_half_acquisition, seems_half_acquisition, wide_views, widening_bytes};
