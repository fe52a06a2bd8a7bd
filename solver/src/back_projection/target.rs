//! What a back-projection fills.

use lamino_compute_worker::Block;
use lamino_fourier::direct::Patch;
use lamino_fourier::planes::Region;

/// A patch with its sums, indexed (y, z, x).
pub(crate) struct Target {
    pub(crate) patch: Patch,
    pub(crate) sums: Block,
}

impl Target {
    /// The row and the column of a region at which it starts, and the Z of its first slice.
    pub(super) fn start_in(&self, region: &Region) -> ([usize; 2], isize) {
        let [y, x] = self.patch.corner;
        let corner = [(region.corner[0] - y) as usize, (x - region.corner[1]) as usize];
        (corner, region.slices.start + self.patch.rise as isize)
    }
}
