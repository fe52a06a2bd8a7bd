//! Making a tile's data on the card that solves it, as launches of tile.cu.

#![allow(unsafe_code)]

use super::arrays::Span;
use super::lane::Lane;
use super::residence::Residence;
use crate::device::Interpolated;
use crate::{Result, Variable};

impl Residence {
    /// Gives `work` the lane of a tile's card, and where these variables lie on it.
    pub(super) fn on_only_card<const N: usize>(
        &self,
        variables: [&Variable; N],
        work: impl FnOnce(&Lane, [Span; N]) -> Result<()>,
    ) -> Result<()> {
        let shards = self.shards();
        let [shard] = &shards.each[..] else { unreachable!("a tile lies on one card") };
        work(&shard.lane, variables.map(|variable| shard.volumes[self.number(variable)].all()))
    }

    pub(super) fn sharpen_and_add(
        &self,
        variables: [&Variable; 3],
        sharpening: f32,
        added: Option<&Interpolated>,
    ) -> Result<()> {
        let [ny, nz, nx] = &self.dim;
        self.on_only_card(variables, |lane, [data, fbp, spare]| {
            // SAFETY: an item is a voxel, and both volumes have these sides.
            unsafe { lane.launch("sharpen_tile", data.len(), &[&data, &fbp, ny, nz, nx, &sharpening]) }?;
            added.map_or(Ok(()), |added| add(lane, added, data, [fbp, spare]))
        })
    }
}

fn add(lane: &Lane, added: &Interpolated, voxels: Span, room: [Span; 2]) -> Result<()> {
    let [ny, nz, nx] = added.places.each_ref().map(Vec::len);
    assert_eq!(ny * nz * nx, voxels.len());
    for (places, &len) in added.places.iter().zip(added.values.shape()) {
        assert!(places.iter().all(|place| (0.0..=(len - 1) as f32).contains(place)));
    }
    let coarse = room[0].part(0..added.values.len());
    let places = room[1].part(0..ny + nz + nx);
    lane.upload(added.values.as_standard_layout().as_slice().expect("that layout is contiguous"), coarse)?;
    lane.upload(&added.places.concat(), places)?;
    let (_, slices, columns) = added.values.dim();
    // SAFETY: an item is a voxel, and every place lies within the coarse volume.
    unsafe {
        lane.launch(
            "add_coarse",
            voxels.len(),
            &[&voxels, &coarse, &places, &ny, &nz, &nx, &slices, &columns],
        )
    }
}
