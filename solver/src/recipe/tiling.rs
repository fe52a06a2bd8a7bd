//! How a plate is cut into overlapping tiles. It depends on the job alone, so nothing else can change a bit.

use std::f32::consts::PI;
use std::ops::Range;

use lamino_fourier::Cosine;
use serde::{Deserialize, Serialize};

/// The voxels that neighbouring tiles share, at least.
const OVERLAP: usize = 24;

/// The voxels at a tile's inner borders that its mirrored surroundings spoil most. They are dropped.
const RIM: usize = 4;

/// The cosine transform works on this many columns at once.
const COLUMN_STEP: usize = 32;

/// The tiles along one side.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cuts {
    pub count: usize,
    /// The side of a tile.
    pub len: usize,
    /// From the start of the first tile to the end of the last.
    pub span: usize,
    /// The side of the volume, which lies in the middle of that span.
    pub side: usize,
}

impl Cuts {
    /// Tiles of at most `longest` over a side and a margin around it. `round_up` gives the lengths that suit.
    fn new(side: usize, margin: usize, longest: usize, round_up: fn(usize) -> usize) -> Self {
        let span = side + 2 * margin;
        let count = Self::fewest(span, longest);
        let len = round_up((span + (count - 1) * OVERLAP).div_ceil(count));
        Self { count, len, span: span.max(len), side }
    }

    /// The fewest tiles of this length that cover a span.
    pub fn fewest(span: usize, len: usize) -> usize {
        if span <= len { 1 } else { (span - OVERLAP).div_ceil(len - OVERLAP) }
    }

    /// The first tile may start before the volume, which starts at 0.
    pub(crate) fn start(&self, tile: usize) -> isize {
        let after_first = tile * (self.span - self.len) / (self.count - 1).max(1);
        after_first as isize - ((self.span - self.side) / 2) as isize
    }

    /// Where a tile fades into the next.
    fn seam(&self, tile: usize) -> Range<usize> {
        let middle = (self.start(tile + 1) + self.start(tile) + self.len as isize) as usize / 2;
        let half = OVERLAP / 2 - RIM;
        middle - half..middle + half
    }

    /// The voxels of the volume to which a tile adds.
    pub(crate) fn kept(&self, tile: usize) -> Range<usize> {
        let start = if tile == 0 { 0 } else { self.seam(tile - 1).start };
        let end = if tile + 1 == self.count { self.side } else { self.seam(tile).end };
        start..end
    }

    /// The tile's share of each of those.
    pub(crate) fn shares(&self, tile: usize) -> Vec<f32> {
        let risen = |seam: Range<usize>, at: usize| {
            let along = (at as f32 + 0.5 - seam.start as f32) / seam.len() as f32;
            0.5 - 0.5 * (PI * along.clamp(0.0, 1.0)).cos()
        };
        let share = |at: usize| {
            let entered = if tile == 0 { 1.0 } else { risen(self.seam(tile - 1), at) };
            let left = if tile + 1 == self.count { 0.0 } else { risen(self.seam(tile), at) };
            entered - left
        };
        self.kept(tile).map(share).collect()
    }
}

/// Tiles of full height, numbered along x and then along y.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tiling {
    pub y: Cuts,
    pub x: Cuts,
    /// The Y and X of the volume's middle.
    #[serde(default)]
    pub centre: [isize; 2],
}

impl Tiling {
    /// For a volume of these rows and columns, on a detector so wide, and a slab so thick.
    pub(crate) fn new(
        [rows, columns]: [usize; 2],
        detector: usize,
        thickness: usize,
        most: Option<usize>,
    ) -> Self {
        // A voxel feels others up to several thicknesses away, so thick plates get larger tiles.
        let longest = most.map_or([if thickness <= 128 { 160 } else { 288 }, 288], |most| [most.max(64); 2]);
        // A volume that is cut out of the view is solved with some of its surroundings.
        let margin = |side: usize| (detector.saturating_sub(side) / 2).min(16);
        Self {
            y: Cuts::new(rows, margin(rows), longest[0], Cosine::extended),
            x: Cuts::new(columns, margin(columns), longest[1], |len| quick_length(len, COLUMN_STEP)),
            centre: [0; 2],
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.y.count * self.x.count
    }

    /// Whether a tile sees too little of the plate to find its broad features, on a detector so wide.
    pub(crate) fn needs_guide(&self, detector: usize) -> bool {
        self.count() > 1 || self.y.side.min(self.x.side) < detector * 3 / 4
    }

    /// A tile's place along y and along x.
    pub(crate) fn place(&self, tile: usize) -> [usize; 2] {
        [tile / self.x.count, tile % self.x.count]
    }

    /// The rows and the columns of the volume to which a tile adds.
    pub(crate) fn kept(&self, tile: usize) -> [Range<usize>; 2] {
        let [y, x] = self.place(tile);
        [self.y.kept(y), self.x.kept(x)]
    }

    /// The lowest and the highest Y of the voxels to which a tile adds, and the same for X.
    pub(crate) fn ends(&self, tile: usize) -> [[f64; 2]; 2] {
        let [rows, columns] = self.kept(tile);
        let [top, left] = self.first_voxel();
        let y = |row: usize| top as f64 - row as f64;
        let x = |column: usize| left as f64 + column as f64;
        [[y(rows.end - 1), y(rows.start)], [x(columns.start), x(columns.end - 1)]]
    }

    /// The Y of a tile's first row, and the X of its first column.
    pub(crate) fn corner(&self, tile: usize) -> [isize; 2] {
        let [y, x] = self.place(tile);
        let [top, left] = self.first_voxel();
        [top - self.y.start(y), left + self.x.start(x)]
    }

    /// The same for the volume.
    fn first_voxel(&self) -> [isize; 2] {
        [self.centre[0] + ((self.y.side - 1) / 2) as isize, self.centre[1] - (self.x.side / 2) as isize]
    }
}

/// The shortest multiple of `step` from `len` up that the cosine transform need not extend.
pub(crate) fn quick_length(len: usize, step: usize) -> usize {
    let mut lengths = (len.next_multiple_of(step)..).step_by(step);
    lengths.find(|&length| Cosine::extended(length) == length).expect("a power of two lies ahead")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shares_of_every_voxel_add_up_to_one_and_spare_the_rims() {
        for side in (1..700).chain([2048, 4099]) {
            for (detector, most) in [(side, None), (side + 20, Some(64)), (5000, Some(100))] {
                let tiling = Tiling::new([side, side], detector, 60, most);
                for cuts in [tiling.y, tiling.x] {
                    let mut total = vec![0.0; side];
                    for tile in 0..cuts.count {
                        let kept = cuts.kept(tile);
                        let rims = [
                            kept.start as isize - cuts.start(tile),
                            cuts.start(tile) + (cuts.len - kept.len()) as isize - kept.start as isize,
                        ];
                        assert!(rims[0] >= if tile == 0 { 0 } else { RIM as isize }, "{cuts:?}");
                        assert!(rims[1] >= if tile + 1 == cuts.count { 0 } else { RIM as isize }, "{cuts:?}");
                        for (at, share) in kept.zip(cuts.shares(tile)) {
                            total[at] += share;
                        }
                    }
                    assert!(total.iter().all(|total| (total - 1.0).abs() < 1e-6), "{cuts:?}");
                }
            }
        }
    }
}
