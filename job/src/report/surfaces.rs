//! The plate's surfaces, as lines over a side view.

use lamino_findings::{Slab, Surface};
use maud::{Markup, html};

const POINTS: usize = 24;

pub(super) struct Surfaces<'a> {
    pub(super) slab: &'a Slab,
    /// The Z of the volume's first slice.
    pub(super) z_offset: isize,
    pub(super) sides: [usize; 3],
}

impl Surfaces<'_> {
    /// For the side view at this y if `axis` is 1, and at this x if it is 2.
    pub(super) fn drawn(&self, axis: usize, at: usize, hidden: bool) -> Markup {
        let [slices, rows, columns] = self.sides;
        let len = self.sides[3 - axis];
        let line = |surface: &Surface| {
            let point = |step: usize| {
                let along = len as f64 * step as f64 / POINTS as f64;
                let [row, column] =
                    if axis == 1 { [at as f64, along - 0.5] } else { [along - 0.5, at as f64] };
                let height = surface.at([((rows - 1) / 2) as f64 - row, column - (columns / 2) as f64]);
                format!("{along:.1},{:.1}", height - self.z_offset as f64 + 0.5)
            };
            (0..=POINTS).map(point).collect::<Vec<_>>().join(" ")
        };
        html! {
            svg.surfaces viewBox={ "0 0 " (len) " " (slices) } hidden[hidden] {
                @for surface in [&self.slab.lower, &self.slab.upper] { polyline points=(line(surface)) {} }
            }
        }
    }
}
