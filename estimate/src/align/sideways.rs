//! A camera that lies on its side, so that the axis runs along its rows.

use super::comparing::{FAR_BETTER, RUINED, unexplained};
use super::left_out::predict;
use super::motion::guess;
use super::search::Tilt;
use crate::error::Result;
use crate::miniature::{Misfit, Placement};
use crate::thumbnail::Thumbnail;

/// Whether left-out views are predicted well with their rows and columns swapped, and far better than in any upright pose.
pub(super) fn lies_sideways(thumbnail: &Thumbnail, of_given: Misfit) -> Result<bool> {
    let least_misfit = |thumbnail: &Thumbnail| -> Result<Misfit> {
        let middle = (thumbnail.sides()[1] * thumbnail.bin / 2) as f64;
        let pose = guess(thumbnail, Placement::steady(thumbnail, 0.0, middle), Tilt::Unknown)?;
        Ok(predict(thumbnail, pose).0)
    };
    let Some(swapped) = thumbnail.swapped() else { return Ok(false) };
    let sideways = least_misfit(&swapped)?;
    let beats = |upright: Misfit| sideways.share() < FAR_BETTER.powi(2) * upright.share();
    // A needle that shakes looks a little less wrong on its side, but no volume fits it there either.
    Ok(unexplained(sideways) < RUINED / 2.0 && beats(of_given) && beats(least_misfit(thumbnail)?))
}
