//! The slices that hold the sample, and where the plate lies among them.

mod bulk;
mod detail;
mod surfaces;

use std::ops::Range;

use lamino_compute_worker::{Result, Worker};
use lamino_fourier::Geometry;

use crate::plate::Coarse;
pub(crate) use bulk::Bulk;
use detail::Detail;

/// Detail that stands this many standard deviations above that of the air shows its surfaces well.
const CLEAR: f64 = 25.0;

/// The fewest voxels across in which detail can be measured.
const NARROWEST: usize = 20;

/// The further binnings under which detail may be measured.
const STEPS: [usize; 2] = [2, 4];

/// An overview with fewer views for each voxel across has streaks.
const FEWEST_VIEWS_PER_VOXEL: f64 = 0.6;

/// Where a sample is.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Slab {
    /// The Z of the slices that hold anything. They err on the thick side.
    pub(crate) slices: Range<isize>,
    /// The Z of the lower and the upper surface of each plate, on the axis.
    plates: Vec<[f64; 2]>,
    /// The Z of the slice with the most detail.
    pub(crate) richest: isize,
    /// How much the surfaces rise with Y and with X.
    slope: [f64; 2],
}

impl Slab {
    /// A level plate that fills these slices.
    pub(crate) fn filling(slices: Range<isize>) -> Self {
        let plates = vec![[slices.start as f64 - 0.5, slices.end as f64 - 0.5]];
        Self { richest: slices.start + slices.len() as isize / 2, slices, plates, slope: [0.0; 2] }
    }

    /// `None` if no slices stand out from the rest, as when the sample fills the height.
    /// All ranks take part.
    pub(crate) fn find(worker: &Worker, overview: &Coarse, geometry: &Geometry) -> Result<Option<Self>> {
        let fine = Detail::new(worker, overview, geometry, 1)?;
        let mut coarser = None;
        let mut best = fine.clarity();
        // Finer detail shows the surfaces more sharply, so coarser is taken only where the noise calls for it.
        for step in STEPS.into_iter().filter(|step| overview.values.dim().0 / step >= NARROWEST) {
            if best < CLEAR {
                let detail = Detail::new(worker, overview, geometry, step)?;
                if detail.clarity() > best {
                    best = detail.clarity();
                    coarser = Some(detail);
                }
            }
        }
        let read_off = |detail: &Detail| -> Result<Option<Self>> {
            let slope = if detail.clarity() >= CLEAR { detail.slope(worker)? } else { [0.0; 2] };
            Ok(Self::read_off(detail, slope, &fine, overview, geometry))
        };
        let mut found = read_off(coarser.as_ref().unwrap_or(&fine))?;
        // Few views fill the air with fine streaks, which coarser detail does not see.
        let side = overview.values.dim().0;
        let has_streaks = (geometry.angles().len() as f64) < FEWEST_VIEWS_PER_VOXEL * side as f64;
        for step in STEPS.into_iter().filter(|step| has_streaks && side / step >= NARROWEST) {
            if found.is_none() {
                found = read_off(&Detail::new(worker, overview, geometry, step)?)?;
            }
        }
        Ok(found)
    }

    /// The surfaces come from `detail`, and specks from the `fine` detail.
    fn read_off(
        detail: &Detail,
        slope: [f64; 2],
        fine: &Detail,
        overview: &Coarse,
        geometry: &Geometry,
    ) -> Option<Self> {
        let profile = detail.profile(slope);
        let found = surfaces::find(&profile, detail.scatter, &fine.peaks)?;
        let richest = (0..profile.len()).max_by(|&a, &b| profile[a].total_cmp(&profile[b]))?;
        let richest = overview.height(richest as f64).round() as isize;
        let height = |surfaces: [f64; 2]| surfaces.map(|slice| overview.height(slice));
        let plates: Vec<_> = found.plates.into_iter().map(height).collect();

        let rise = (slope[0].abs() + slope[1].abs()) * geometry.columns() as f64 / 2.0;
        let [mut lowest, mut highest] = height(found.extent);
        lowest = lowest.min(plates[0][0] - rise);
        highest = highest.max(plates[plates.len() - 1][1] + rise);
        let margin = overview.bin as f64 / 2.0;
        Some(Self {
            slices: (lowest - margin).ceil() as isize..(highest + margin).floor() as isize + 1,
            plates,
            richest,
            slope,
        })
    }

    /// The Z halfway between the outermost surfaces.
    pub(crate) fn middle(&self) -> f64 {
        (self.plates[0][0] + self.plates[self.plates.len() - 1][1]) / 2.0
    }

    /// The thickness of the plates together, over which the level is spread.
    pub(crate) fn thickness(&self) -> f64 {
        self.plates.iter().map(|[lower, upper]| upper - lower).sum()
    }

    /// Adds `level` to the voxels of a line that are inside a plate. The line runs along X from this Y and X.
    pub(crate) fn add_level(&self, level: f32, z: isize, [y, x]: [f64; 2], line: &mut [f32]) {
        let first = (z as f64 - self.slope[0] * y - self.slope[1] * x) as f32;
        let step = -self.slope[1] as f32;
        for surfaces in &self.plates {
            let [lower, upper] = surfaces.map(|surface| surface as f32);
            for (column, voxel) in (0..).zip(line.iter_mut()) {
                let height = first + step * column as f32;
                *voxel += level * ((height + 0.5).min(upper) - (height - 0.5).max(lower)).max(0.0);
            }
        }
    }
}
