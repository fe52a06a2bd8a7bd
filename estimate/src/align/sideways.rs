//! A camera that lies on its side, so that the axis runs along its rows.

use super::comparing::FAR_BETTER;
use super::left_out::predict;
use super::motion::guess;
use super::search::Tilt;
use crate::error::Result;
use crate::miniature::{Misfit, Placement};
use crate::thumbnail::Thumbnail;

/// Whether left-out views are predicted far better with their rows and columns swapped than in any upright pose.
pub(super) fn lies_sideways(thumbnail: &Thumbnail, of_given: Misfit) -> Result<bool> {
    let least_error = |thumbnail: &Thumbnail| -> Result<f64> {
        let middle = (thumbnail.sides()[1] * thumbnail.bin / 2) as f64;
        let pose = guess(thumbnail, Placement::steady(thumbnail, 0.0, middle), Tilt::Unknown)?;
        Ok(predict(thumbnail, pose).0.share())
    };
    let Some(swapped) = thumbnail.swapped() else { return Ok(false) };
    let sideways = least_error(&swapped)? / FAR_BETTER.powi(2);
    Ok(sideways < of_given.share() && sideways < least_error(thumbnail)?)
}
