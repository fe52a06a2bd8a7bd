//! From findings and a recipe to a volume.

use std::sync::Arc;

use lamino_compute_worker::{Result, Views, Worker};
use lamino_findings::{Perspective, Sample, Shadow, Slab, TrueSurfaces};
use lamino_fourier::{Geometry, Shape};

use crate::back_projection::Route;
use crate::coarse::Coarse;
use crate::cone_volume::ConeVolume;
use crate::exact::ExactModel;
use crate::fbp::Fbp;
use crate::layout::Layout;
use crate::memory::{RankShare, process_bytes};
use crate::model::{Model, Outcome, RunContext};
use crate::needs::Needs;
use crate::options::{Filter, Method, ModelChoice, Options};
use crate::overview::Overview;
use crate::placement::{self, Placement};
use crate::plate::Plate;
use crate::plate_fbp::PlateFbp;
use crate::progress::{Hooks, Progress};
use crate::recipe::{self, ChosenRecipe, ModelRecipe, Recipe};
use crate::unbent::{Unbending, UnbentVolume};
use crate::volume::Volume;

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    /// The views, and the volume that is asked for.
    pub geometry: &'a Geometry,
    pub options: &'a Options,
    pub sample: &'a Sample,
    /// That of a checkpoint. Without it, one is chosen.
    pub recipe: Option<&'a Recipe>,
}

impl Problem<'_> {
    /// The recipe that a run would begin with.
    pub fn fresh_recipe(&self) -> Result<Recipe> {
        Ok(recipe::choose(self.geometry, self.options, self.sample)?.recipe)
    }

    fn chosen_recipe(&self) -> Result<ChosenRecipe> {
        let Some(recipe) = self.recipe else {
            return recipe::choose(self.geometry, self.options, self.sample);
        };
        let reason = "the checkpoint was begun with it".into();
        Ok(ChosenRecipe { recipe: recipe.clone().continued(self.options), reason, warning: None })
    }
}

/// A reconstruction whose sizes and parameters are settled, and which holds nothing large.
#[derive(Debug)]
pub struct Plan {
    /// The views as they are, and the volume that was asked for.
    pub measured: Geometry,
    /// The part of it that is made.
    pub result: Geometry,
    /// The volume that is given back. It differs for a cone beam, a cutout and an unbent plate.
    pub output: Geometry,
    perspective: Option<Perspective>,
    unbending: Option<Unbending>,
    is_flattened: bool,
    pub sample: Sample,
    model: Arc<dyn Model>,
    /// FBP has none.
    pub recipe: Option<Recipe>,
    pub reason_for_model: String,
    pub warnings: Vec<String>,
    /// The overview, if the model needs one.
    overview: Option<Overview>,
}

impl Plan {
    /// Estimates nothing. The scan is read only if the model needs an `overview` and gets none. All ranks take part.
    pub fn new(
        worker: &Worker,
        problem: Problem,
        overview: Option<Coarse>,
        scan: &mut dyn Views,
    ) -> Result<Self> {
        let Problem { geometry, options, sample, .. } = problem;
        let perspective = options.perspective.map(|(perspective, _)| perspective);
        let surfaces = sample.slab.clone().map(|slab| TrueSurfaces { slab, perspective });
        let Placement { solved: mut result, output, unbending } =
            Placement::new(geometry, options, surfaces.as_ref())?;
        let mut warnings = Vec::from_iter(placement::cut_away(geometry, options, sample));
        if options.slab_only && sample.slab.is_none() {
            warnings
                .push("no slab was found, so --shape slab gives every slice; --slab Z0:Z1 names it".into());
        }
        if let Method::Fbp(filter) = options.method {
            let shadow = options.pad.then_some(&sample.shadow);
            if shadow.is_some_and(|shadow| PlateFbp::suits(&result, shadow)) {
                let slab = Slab::filling(result.slices());
                result = placement::part_under_cutout(&result, options, &slab).unwrap_or(result);
            }
            let model = fbp_model(&result, shadow, filter)?;
            return Ok(Self {
                measured: geometry.clone(),
                result,
                output,
                perspective,
                unbending,
                is_flattened: options.flatten,
                sample: sample.clone(),
                model,
                recipe: None,
                reason_for_model: String::new(),
                warnings,
                overview: None,
            });
        }

        let ChosenRecipe { recipe, reason, warning } = problem.chosen_recipe()?;
        warnings.extend(warning);
        let mut needs_overview = false;
        let model: Arc<dyn Model> = match &recipe.model {
            ModelRecipe::Exact { .. } => {
                Arc::new(ExactModel::new(geometry, options, sample, recipe.clone())?)
            }
            ModelRecipe::Local { tiling, .. } => {
                let part = Shape::new(result.shape().z, tiling.y.side, tiling.x.side);
                result = result.padded(part, 0, 0)?.with_centre(tiling.centre);
                needs_overview = tiling.needs_guide(geometry.columns());
                Arc::new(Plate::new(worker, geometry, (sample, perspective), &recipe, overview, scan)?)
            }
        };
        let overview = needs_overview.then(|| Overview::new(geometry, sample.shadow.overhangs(geometry)));
        Ok(Self {
            measured: geometry.clone(),
            result,
            output,
            perspective,
            unbending,
            is_flattened: options.flatten,
            sample: sample.clone(),
            model,
            recipe: Some(recipe),
            reason_for_model: reason,
            warnings,
            overview,
        })
    }

    /// The memory of this rank with the current rayon pool, or that of one `among` so many equal ranks.
    pub fn needs(&self, worker: &Worker, among: Option<usize>) -> Needs {
        let rank = RankShare { worker, among };
        let overview = self.overview.as_ref().map_or(0.0, |overview| overview.bytes(rank.ranks()));
        Needs::new(Arc::clone(&self.model), rank)
            .beside(self.perspective.map_or(0.0, |_| ConeVolume::bytes(self.result.shape())))
            .beside(self.unbending.as_ref().map_or(0.0, |_| Unbending::bytes(self.output.shape())))
            .after_peak_of(process_bytes(worker, rank.ranks()) + overview)
    }

    /// [`Self::needs`] of FBP or the exact model before any view is read: for a sample that calls for no padding, and
    /// for one that leaves the view on every side.
    pub fn needs_unseen(
        worker: &Worker,
        geometry: &Geometry,
        options: &Options,
        among: Option<usize>,
    ) -> Result<[Needs; 2]> {
        let sample = Sample { slab: options.slab.given(geometry)?, ..Sample::wider_than_view(geometry) };
        let model = |pad: bool| -> Result<Arc<dyn Model>> {
            let Method::Fbp(filter) = options.method else {
                let recipe = recipe::exact_recipe(geometry, &Options { pad, ..options.clone() }, &sample)?;
                return Ok(Arc::new(ExactModel::new(geometry, options, &sample, recipe)?));
            };
            let result = if options.slab_only {
                geometry.clone()
            } else {
                placement::picked_result(geometry, options)?
            };
            fbp_model(&result, pad.then_some(&sample.shadow), filter)
        };
        let narrow = model(false)?;
        let wide = model(options.pad).unwrap_or_else(|_| Arc::clone(&narrow));
        Ok([narrow, wide].map(|model| Needs::new(model, RankShare { worker, among })))
    }

    /// The detector and volume that will be worked on.
    pub fn geometry(&self) -> &Geometry {
        &self.model.layout().geometry
    }

    /// The exact or the local model, if the method has one.
    pub fn model(&self) -> Option<ModelChoice> {
        Some(self.recipe.as_ref()?.model.choice())
    }

    /// The local model's tiles.
    pub fn tiles(&self) -> Option<usize> {
        match &self.recipe.as_ref()?.model {
            ModelRecipe::Local { tiling, .. } => Some(tiling.count()),
            ModelRecipe::Exact { .. } => None,
        }
    }

    /// How a plate is back-projected.
    pub fn route(&self) -> Option<Route> {
        self.model.route()
    }

    /// The thickness in voxels over which a wide plate's attenuation is spread.
    pub fn thickness(&self) -> Option<f64> {
        self.model.thickness()
    }

    /// The weight of the total variation, if the method has one.
    pub fn alpha(&self) -> Option<f64> {
        Some(self.recipe.as_ref()?.regularisation.alpha)
    }

    /// The factor on differences along z, if the method has any.
    pub fn z_weight(&self) -> Option<f64> {
        Some(self.recipe.as_ref()?.regularisation.z_weight)
    }

    /// Whether large steps cost less than their size, if the method has any.
    pub fn spares_edges(&self) -> Option<bool> {
        Some(self.recipe.as_ref()?.regularisation.sparing > 0.0)
    }

    /// The steps per outer iteration, if the method has any.
    pub fn inner(&self) -> Option<usize> {
        self.recipe.as_ref()?.scheme.step.products()
    }

    /// Whether the sample leaves the view, so that the views' edges will be continued.
    pub fn overhangs(&self) -> bool {
        self.model.layout().overhangs()
    }

    /// The views that the volume is fitted to, on the detector of [`Self::geometry`].
    pub fn views<'a>(&'a self, scan: &'a mut dyn Views) -> Box<dyn Views + 'a> {
        self.model.views(scan)
    }

    pub fn solve(&self, worker: &Worker, scan: &mut dyn Views, context: RunContext) -> Result<Outcome> {
        self.model.solve(worker, scan, &self.result, context)
    }

    /// From the volume that was solved to the one that is given back.
    pub fn to_output(&self, solved: Volume) -> Volume {
        match self.unbent(&solved).filter(|_| self.is_flattened) {
            Some(unbent) => unbent.part(&self.output),
            None => self.in_own_frame(solved),
        }
    }

    /// All slices of the unbent plate, in the rows and columns of the output, if the options have asked for it.
    pub fn unbent(&self, solved: &Volume) -> Option<Volume> {
        let unbending = self.unbending.clone()?;
        let slices = self.output.with_slices(unbending.slices()).ok()?;
        Some(Volume::new(UnbentVolume::new(self.in_own_frame(solved.clone()), unbending), &slices))
    }

    fn in_own_frame(&self, solved: Volume) -> Volume {
        match self.perspective {
            Some(perspective) => {
                Volume::new(ConeVolume::new(solved, perspective, &self.output), &self.output)
            }
            None if self.result == self.output => solved,
            None => solved.part(&self.output),
        }
    }

    /// Those of the plate as it lies in the output.
    pub fn surfaces(&self) -> Option<TrueSurfaces> {
        match self.unbending.as_ref().filter(|_| self.is_flattened) {
            Some(unbending) => Some(unbending.level_surfaces()),
            None => Some(TrueSurfaces { slab: self.sample.slab.clone()?, perspective: self.perspective }),
        }
    }

    /// The Z in the output of the first and of the last slice that hold the sample.
    pub fn slab_ends(&self) -> Option<[isize; 2]> {
        let slices = self.surfaces()?.slices();
        Some([slices.start, slices.end - 1])
    }

    /// [`Self::solve`] in memory, with no checkpoints and no way to stop.
    pub fn run(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        observe: &mut dyn FnMut(&Progress),
    ) -> Result<Outcome> {
        let hooks = Hooks { observe, should_cancel: &|| false, inspect: None };
        self.solve(worker, scan, RunContext { hooks, checkpoints: None, dealer: None, memory: None })
    }
}

/// Without a shadow nothing is padded.
fn fbp_model(asked: &Geometry, shadow: Option<&Shadow>, filter: Filter) -> Result<Arc<dyn Model>> {
    if shadow.is_some_and(|shadow| PlateFbp::suits(asked, shadow)) {
        return Ok(Arc::new(PlateFbp::new(asked, filter)));
    }
    Ok(Arc::new(Fbp { layout: Layout::for_fbp(asked, shadow)?, filter }))
}
