//! What the manifest of an older checkpoint holds.

use lamino_findings::{Fault, Slab, Surface, ViewFindings};
use lamino_fourier::{Geometry, Shape};
use lamino_scan::Selection;
use lamino_solver::{
    Cuts, Grid, ModelRecipe, Overview, Problem, Recipe, Regularisation, Scheme, Tiling, Unsealed, Work,
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::sketch::Sketch;
use crate::error::Result;

/// The checkpoint that a job goes on from.
pub(crate) enum Earlier {
    Current(Box<Recipe>, Work),
    Older(Box<Outline>),
}

pub(crate) struct Outline {
    pub(super) is_of_first_release: bool,
    pub(super) identity: Identity,
    pub(super) sketch: Sketch,
    pub(super) work: Work,
}

/// A name that could be reworded, and what it stands for.
#[derive(Deserialize)]
pub(super) struct Named<T>(serde::de::IgnoredAny, pub(super) T);

/// The manifest lists these by place, and every number as a float.
#[derive(Deserialize)]
pub(super) struct Identity {
    /// The views, rows and columns.
    pub(super) size: Named<[f64; 3]>,
    pub(super) degrees: Named<Vec<f64>>,
    pub(super) tilt: Named<[f64; 1]>,
    /// A prepared column.
    pub(super) axis: Named<[f64; 1]>,
    margin: Named<[f64; 2]>,
    solved_shape: Named<[f64; 3]>,
    _noise: serde::de::IgnoredAny,
    alpha: Named<[f64; 1]>,
    is_preconditioned: Named<[f64; 1]>,
    inner: Named<[f64; 1]>,
    #[serde(default)]
    z_weight: Option<Named<[f64; 1]>>,
    #[serde(default)]
    first_slice: Option<Named<[f64; 1]>>,
    /// The rows and columns of the volume and of a tile, the count of tiles, and the start and the end of the slab.
    #[serde(default)]
    tiles: Option<Named<Vec<f64>>>,
}

impl Outline {
    pub(crate) fn read(mut manifest: Unsealed) -> Result<Box<Self>> {
        #[derive(Deserialize)]
        struct Contents {
            identity: Identity,
            sketch: Sketch,
        }

        if let Some(Value::Object(scalars)) = manifest.contents.pointer_mut("/course/scalars") {
            let later = [
                ("caution", json!(1.0)),
                ("boost", json!(1.0)),
                ("damping", json!(0.0)),
                ("gradient_stays_at_zero", json!(false)),
            ];
            for (name, neutral) in later {
                scalars.entry(name).or_insert(neutral);
            }
        }
        let Contents { identity, sketch } = manifest.parse()?;
        Ok(Box::new(Self {
            is_of_first_release: manifest.version == 1,
            identity,
            sketch,
            work: manifest.parse()?,
        }))
    }

    fn tiles(&self) -> Option<[f64; 7]> {
        self.identity.tiles.as_ref()?.1[..].try_into().ok()
    }

    pub(super) fn tile_count(&self) -> Option<usize> {
        self.tiles().map(|tiles| tiles[4] as usize)
    }

    pub(super) fn has_angles(&self, degrees: &[f64]) -> bool {
        let own = &self.identity.degrees.1;
        own.len() == degrees.len() && own.iter().zip(degrees).all(|(own, other)| is_same_angle(*own, *other))
    }

    /// Leaves out the views that its run did, whatever is found of them today.
    pub(super) fn keep_its_views(&self, views: &mut ViewFindings, selection: &Selection) {
        let mut kept = self.identity.degrees.1.iter().peekable();
        let mut left_out = std::collections::BTreeMap::new();
        for (&number, degrees) in selection.view_numbers().iter().zip(selection.angles()) {
            if kept.next_if(|kept| is_same_angle(**kept, *degrees)).is_none() {
                left_out.insert(number, views.left_out.get(&number).copied().unwrap_or(Fault::Odd));
            } else if views.corrects_flux {
                views.flux.entry(number).or_insert(1.0);
            }
        }
        // Otherwise the angles are not its own, which is refused later. Today's findings tell repeated angles apart.
        let today = selection
            .view_numbers()
            .iter()
            .zip(selection.angles())
            .filter(|(number, _)| !views.left_out.contains_key(number));
        if kept.next().is_none() && !self.has_angles(&today.map(|(_, &degrees)| degrees).collect::<Vec<_>>())
        {
            views.left_out = left_out;
        }
    }

    /// The slab as its tiles' run had it, as nearly as `today`'s tells. That run's surfaces were planes, and half a
    /// voxel of the overview inside its outermost slices. In a binned overview, today's lie a little further out.
    pub(crate) fn slab(&self, today: Slab, geometry: &Geometry) -> Slab {
        let Some([.., first, end]) = self.tiles().filter(|_| today.bounds.is_none()) else { return today };
        let bin = Overview::new(geometry, true).bin() as f64;
        let width = geometry.columns() as f64;
        let rise =
            |place: [f64; 2]| (today.middle(place) - today.middle(place.map(|at| -at))) / (width / 2.0);
        let mut slope = [[width / 4.0, 0.0], [0.0, width / 4.0]].map(rise);
        let mut heights = [&today.lower, &today.upper].map(|surface| surface.at([0.0; 2]));
        let of_level_plate = [first - 0.5 + bin / 2.0, end - 0.5 - bin / 2.0];
        if (0..2).all(|side| (heights[side] - of_level_plate[side]).abs() < 1.5 * bin) {
            slope = [0.0; 2];
            let blended = |side: usize| {
                let inward = [0.4, -0.4][side] * (bin - 1.0);
                of_level_plate[side] + (heights[side] + inward - of_level_plate[side]).clamp(-0.5, 0.5) / 2.0
            };
            heights = [0, 1].map(blended);
        }
        let [lower, upper] =
            heights.map(|height| Surface::from_fn(width, 4, |[y, x]| height + slope[0] * y + slope[1] * x));
        let slices = first as isize..end as isize;
        Slab { beyond: [slices.len() as f64; 2], slices, lower, upper, ..today }
    }

    /// Its recipe, with what it lacks taken from the one that a fresh run of its model would have.
    pub(crate) fn recipe(&self, problem: Problem) -> Result<Recipe> {
        let fresh = problem.fresh_recipe()?;
        let options = problem.options;
        let identity = &self.identity;
        let [depth, rows, columns] = identity.solved_shape.1.map(|side| side as usize);
        let first =
            identity.first_slice.as_ref().map_or(-((depth / 2) as isize), |first| first.1[0] as isize);
        let mut grid = Grid {
            margin: identity.margin.1.map(|margin| margin as usize),
            slices: first..first + depth as isize,
            sides: [rows, columns],
        };
        let mut filled =
            fresh.regularisation.sample_slices.as_ref().map(|places| fresh.grid.slices_at(places));
        let mut model = fresh.model;
        let mut scheme = fresh.scheme.for_sides([depth, rows, columns]);
        let is_preconditioned = identity.is_preconditioned.1 == [1.0];
        let inner = identity.inner.1[0] as usize;
        // These are listed for the solver's own choice of steps too.
        let has_usual_steps = is_preconditioned && inner == 2;
        if let (Some(tiles), ModelRecipe::Local { tiling, rises, air }) = (self.tiles(), &mut model) {
            rises.clear();
            *air = 0;
            *tiling = stored_tiling(tiles, Shape::new(depth, rows, columns), tiling);
            grid.sides = [tiling.y.side, tiling.x.side];
            filled = Some(tiles[5] as isize..tiles[6] as isize);
        } else if self.is_of_first_release
            || !(has_usual_steps && options.preconditioner && options.inner.is_none())
        {
            scheme = Scheme::conjugate(is_preconditioned, Some(inner));
        }
        if let ModelRecipe::Exact { background, broad_from, is_endless_plate } = &mut model {
            *broad_from = None;
            let is_on_slab =
                identity.first_slice.is_some() && (!self.is_of_first_release || grid == fresh.grid);
            // Views that still had the plate's shadow in them were not taken for those of an endless one.
            let pixels: f64 = identity.size.1.iter().product();
            if !is_on_slab
                || (*is_endless_plate
                    && self.sketch.energy() > 0.5 * pixels * background.powi(2)
                    && *background > 0.5 * problem.sample.shadow.level)
            {
                *background = 0.0;
                *is_endless_plate = false;
            }
            filled = filled.filter(|_| is_on_slab);
        }
        let regularisation = Regularisation {
            alpha: identity.alpha.1[0],
            z_weight: identity.z_weight.as_ref().map_or(1.0, |weight| weight.1[0]),
            sparing: 0.0,
            sharpening: 0.0,
            sample_slices: filled.map(|slices| grid.places_of(&slices)),
            ..fresh.regularisation
        };
        Ok(Recipe { model, grid, regularisation, scheme })
    }
}

fn is_same_angle(degrees: f64, other: f64) -> bool {
    (degrees - other).abs() < 1e-5
}

/// Only the count of all tiles is stored. Where `--tile-size` made more than the fewest, it cuts them as it did.
fn stored_tiling(tiles: [f64; 7], covered: Shape, fresh: &Tiling) -> Tiling {
    let [rows, columns, tile_rows, tile_columns, count, ..] = tiles.map(|number| number as usize);
    let cuts = |side, len, span| Cuts { count: Cuts::fewest(span, len), len, span, side };
    let mut tiling = Tiling {
        y: cuts(rows, tile_rows, covered.y),
        x: cuts(columns, tile_columns, covered.x),
        centre: [0; 2],
    };
    if tiling.y.count * tiling.x.count != count {
        tiling.y.count = fresh.y.count;
        tiling.x.count = fresh.x.count;
    }
    tiling
}
