//! The small copy of a scan on which geometries are compared, and the margin by which one wins.

use lamino_scan::LineIntegrals;

use crate::error::Result;
use crate::miniature::Misfit;
use crate::thumbnail::Thumbnail;

/// Another geometry is clearly better if it leaves less than this share of the misfit.
pub(super) const FAR_BETTER: f64 = 0.7;

/// With more than this share unexplained, a geometry is not worth advising.
pub(super) const RUINED: f64 = 0.2;

/// The bin and the count of views. The work grows as one view does, and not as the scan.
pub(super) fn size(dim: [usize; 3]) -> Option<(usize, usize)> {
    let wanted = ((dim[2] as f64).sqrt() / 2.7).round().max(1.0) as usize;
    let bin = Thumbnail::bin_for(dim, wanted.min(dim[2] / 32).max(1))?;
    Some((bin, Thumbnail::enough_views(dim[0], dim[2] / bin)))
}

/// The one on which geometries are compared, unless the scan is too small for any.
pub(super) fn small_thumbnail(scan: &mut LineIntegrals) -> Result<Option<Thumbnail>> {
    size(scan.selection().dim()).map(|(bin, count)| Thumbnail::read(scan, count, bin)).transpose()
}

/// The share of the views that is neither explained nor noise.
pub(super) fn unexplained(misfit: Misfit) -> f64 {
    (misfit.residual - misfit.noise) / (misfit.views - misfit.noise).max(misfit.noise)
}
