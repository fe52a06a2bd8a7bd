//! A plate's surfaces in the sample's own frame.

use std::ops::Range;

use crate::perspective::Perspective;
use crate::slab::Slab;

/// In a cone beam, the slab is known in the solver's perspective.
#[derive(Clone, Debug)]
pub struct TrueSurfaces {
    pub slab: Slab,
    pub perspective: Option<Perspective>,
}

impl TrueSurfaces {
    /// The Z of the lower surface and of the upper one, at this Y and X.
    pub fn at(&self, place: [f64; 2]) -> [f64; 2] {
        [&self.slab.lower, &self.slab.upper].map(|surface| {
            let solved = surface.at(place);
            self.perspective.map_or(solved, |perspective| {
                let scale = perspective.scale(perspective.true_z(solved));
                perspective.true_z(surface.at(place.map(|distance| scale * distance)))
            })
        })
    }

    /// On the axis.
    pub fn thickness(&self) -> f64 {
        let [lower, upper] = self.at([0.0; 2]);
        upper - lower
    }

    /// The Z of the slices that hold anything.
    pub fn slices(&self) -> Range<isize> {
        let solved = &self.slab.slices;
        self.perspective.map_or(solved.clone(), |perspective| perspective.true_slices(solved))
    }
}
