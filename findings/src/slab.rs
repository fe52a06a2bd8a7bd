//! The slices that hold the sample, and where the plate lies among them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::surface::Surface;

/// No volume has a slice this far from its middle.
const FURTHEST: isize = 1 << 24;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "StoredSlab")]
pub struct Slab {
    /// The Z of the slices that hold anything. They err on the thick side.
    pub slices: Range<isize>,
    /// The Z of the slice with the most detail.
    pub richest: isize,
    pub lower: Surface,
    pub upper: Surface,
    /// How far other detail reaches below the lower surface, and above the upper one.
    pub beyond: [f64; 2],
    /// The slices outside which the user knows of nothing.
    pub bounds: Option<Range<isize>>,
}

impl Slab {
    /// A level plate that is known to fill these slices.
    pub fn filling(slices: Range<isize>) -> Self {
        Self {
            richest: slices.start + slices.len() as isize / 2,
            lower: Surface::level(slices.start as f64 - 0.5),
            upper: Surface::level(slices.end as f64 - 0.5),
            beyond: [0.0; 2],
            bounds: Some(slices.clone()),
            slices,
        }
    }

    pub(crate) fn could_fill(slices: &Range<isize>) -> bool {
        !slices.is_empty() && -FURTHEST < slices.start && slices.end < FURTHEST
    }

    pub(crate) fn is_sound(&self) -> bool {
        let furthest = FURTHEST as f64;
        Self::could_fill(&self.slices)
            && self.bounds.iter().all(Self::could_fill)
            && self.beyond.iter().all(|reach| (0.0..furthest).contains(reach))
            && self.lower.is_sound(furthest)
            && self.upper.is_sound(furthest)
            && self.thickness() > 0.0
    }

    /// The Z halfway between the surfaces, at this Y and X.
    pub fn middle(&self, place: [f64; 2]) -> f64 {
        (self.lower.at(place) + self.upper.at(place)) / 2.0
    }

    /// How much that rises with Y and with X.
    pub fn slope(&self, [y, x]: [f64; 2]) -> [f64; 2] {
        let rise = |down: f64, across: f64| {
            self.middle([y + down, x + across]) - self.middle([y - down, x - across])
        };
        [rise(0.5, 0.0), rise(0.0, 0.5)]
    }

    /// On the axis. It is rounded, so that a whole number stays one.
    pub fn thickness(&self) -> f64 {
        (1e3 * (self.upper.at([0.0; 2]) - self.lower.at([0.0; 2]))).round() / 1e3
    }

    /// Those of its slices that hold anything between these ends of Y and of X.
    pub fn slices_over(&self, ends: [[f64; 2]; 2]) -> Range<isize> {
        let [lowest, _] = self.lower.range_over(ends);
        let [_, highest] = self.upper.range_over(ends);
        let touched = Self::slices_between([lowest - self.beyond[0], highest + self.beyond[1]]);
        let first = touched.start.clamp(self.slices.start, self.slices.end - 1);
        first..touched.end.clamp(first + 1, self.slices.end)
    }

    /// The slices that reach in between two heights.
    pub fn slices_between([lowest, highest]: [f64; 2]) -> Range<isize> {
        const ROUNDING: f64 = 1e-6;
        (lowest + ROUNDING).round() as isize..(highest - ROUNDING).round() as isize + 1
    }
}

#[derive(Deserialize)]
struct StoredSlab {
    slices: Range<isize>,
    richest: isize,
    #[serde(flatten)]
    surfaces: StoredSurfaces,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum StoredSurfaces {
    Maps {
        lower: Surface,
        upper: Surface,
        beyond: [f64; 2],
        bounds: Option<Range<isize>>,
    },
    /// Version 1 has the heights of each plate on the axis, and one slope.
    Planes {
        surfaces: Vec<[f64; 2]>,
        slope: [f64; 2],
    },
}

impl From<StoredSlab> for Slab {
    fn from(StoredSlab { slices, richest, surfaces }: StoredSlab) -> Self {
        match surfaces {
            StoredSurfaces::Maps { lower, upper, beyond, bounds } => {
                Self { slices, richest, lower, upper, beyond, bounds }
            }
            StoredSurfaces::Planes { surfaces, slope } => {
                const WIDEST_VIEW: f64 = 65536.0;
                let plane = |height: f64| {
                    Surface::from_fn(WIDEST_VIEW, 4, |[y, x]| height + slope[0] * y + slope[1] * x)
                };
                Self {
                    richest,
                    lower: plane(surfaces.first().map_or(0.0, |[lower, _]| *lower)),
                    upper: plane(surfaces.last().map_or(0.0, |[_, upper]| *upper)),
                    beyond: [slices.len() as f64; 2],
                    bounds: Some(slices.clone()),
                    slices,
                }
            }
        }
    }
}
