//! From a scan and options to a volume.

use std::ops::Range;
use std::path::{Path, PathBuf};

use lamino_compute_worker::{Cpu, Error, Result, Views, Worker};
use lamino_fourier::{Geometry, Isa};

use crate::admm::{self, History, Hooks, Progress, Regularisation, Steps};
use crate::agreement::agree;
use crate::checkpoint::{Checkpoints, Existing, Identity, Request, Subject};
use crate::exact::{ExactProblem, keeps_to_slab};
use crate::layout::Layout;
use crate::levels::{Levelled, Levels};
use crate::needs::{MemoryPlan, Needs, process_bytes};
use crate::options::{Method, Model, Options, SlabChoice};
use crate::padding::Padded;
use crate::plate::{Overview, OwnTiles, Plate, TileDealer, TileSchedule, TileSupply};
use crate::slab::Slab;
use crate::survey::Survey;
use crate::unfinished::Unfinished;
use crate::volume::{Volume, check_finite};
use crate::{choice, fbp, placement};

/// A reconstruction whose sizes and parameters are settled, and which holds nothing large.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The volume that is given back.
    result: Geometry,
    layout: Layout,
    options: Options,
    noise: f64,
    /// FBP has none.
    regularisation: Option<Regularisation>,
    slab: Option<Slab>,
    /// Only for the local model.
    plate: Option<Plate>,
    /// What the exact model takes out of every line integral.
    background: f64,
    /// Only for the exact model of a wide plate.
    levels: Option<Levels>,
    reason_for_model: String,
    warnings: Vec<String>,
    /// The overview, if one was made for this plan.
    overview: Option<Overview>,
    /// How the tiles are taken, and the scratch folder. Without it they all stay in memory.
    schedule: Option<(TileSchedule, PathBuf)>,
}

/// What a run produced.
#[non_exhaustive]
pub struct Outcome {
    /// The reconstruction.
    pub volume: Volume,
    /// How the solver got there. Empty for FBP.
    pub history: History,
}

impl Plan {
    /// Surveys a few views, for the noise and for whether the sample stays in view.
    /// If the options call for the slab or the local model, it also reads the whole scan.
    pub fn new(geometry: &Geometry, options: &Options, scan: &mut dyn Views) -> Result<Self> {
        Self::with_worker(&Worker::new(Cpu::new(Isa::best())), geometry, options, scan)
    }

    /// [`Self::new`], in which all the ranks of a worker take part.
    pub fn with_worker(
        worker: &Worker,
        geometry: &Geometry,
        options: &Options,
        scan: &mut dyn Views,
    ) -> Result<Self> {
        let survey = Survey::on_every_rank(worker, geometry, scan)?;
        let (slab, overview) = placement::locate(worker, geometry, options, &survey, scan)?;
        let whole = placement::whole_result(geometry, options, slab.as_ref())?;
        let result = placement::picked_result(&whole, options)?;
        let (model, reason_for_model) = match options.method {
            Method::Tv => choice::choose_model(worker, geometry, options, &survey, slab.as_ref())?,
            Method::Fbp(_) => (Model::Exact, String::new()),
        };
        let mut warnings = Vec::from_iter(placement::cut_away(&whole, &survey, slab.as_ref()));
        if options.slab_only && slab.is_none() {
            warnings
                .push("no slab was found, so --shape slab gives every slice; --slab Z0:Z1 names it".into());
        }
        let planned_overview = Overview::new(geometry, survey.overhangs(geometry));
        let needs_overview = overview.is_some() || model == Model::Local;

        let mut plate = None;
        let mut background = 0.0;
        let mut levels = None;
        let mut regularisation = None;
        let layout = if model == Model::Local {
            if let Some(reason) = choice::against_scan(geometry, &survey, slab.as_ref()) {
                warnings
                    .push(format!("the local model does not suit this scan: {reason}; try --model exact"));
            }
            let overview = overview.map_or_else(|| planned_overview.make(worker, scan), Ok)?;
            let slab = slab.clone().unwrap_or_else(|| Slab::filling(whole.slices()));
            let plate = plate.insert(Plate::new(&whole, options, &survey, slab, overview)?);
            regularisation = Some(plate.regularisation.clone());
            Layout::bare(plate.solved()?)
        } else if options.method == Method::Tv {
            let problem = agree(worker, ExactProblem::new(geometry, options, &survey, slab.as_ref(), scan))?;
            regularisation = Some(problem.regularisation);
            background = problem.background;
            levels = problem.levels;
            problem.layout
        } else {
            Layout::for_fbp(&result, options.pad.then_some(&survey))?
        };
        Ok(Self {
            result,
            layout,
            options: options.clone(),
            noise: survey.noise,
            regularisation,
            slab,
            plate,
            background,
            levels,
            reason_for_model,
            warnings,
            overview: needs_overview.then_some(planned_overview),
            schedule: None,
        })
    }

    /// The memory that [`Self::run`] takes on this rank, with the current rayon pool.
    pub fn needs(&self, worker: &Worker) -> Needs {
        self.needs_among(worker, None)
    }

    /// [`Self::needs`], or with `ranks` those of one among so many equal ranks.
    pub fn needs_among(&self, worker: &Worker, ranks: Option<usize>) -> Needs {
        let needs = match &self.plate {
            Some(plate) => Needs::of_plate(worker, plate, self.geometry(), &self.options, ranks),
            None => Needs::new(worker, self.geometry(), &self.options, ranks),
        };
        needs.after_planning_in(planning_bytes(worker, self.overview.as_ref(), ranks))
    }

    /// The exact model's [`Self::needs`] before any view is read: for a sample that calls for no padding, and for one
    /// that leaves the view on every side. With `ranks`, they are those of one among so many equal ranks.
    pub fn needs_unseen(
        worker: &Worker,
        geometry: &Geometry,
        options: &Options,
        ranks: Option<usize>,
    ) -> Result<[Needs; 2]> {
        let slab = match &options.slab {
            SlabChoice::Given(slices) => Some(placement::given_slab(geometry, slices)?),
            _ => None,
        };
        let solved = match options.method {
            Method::Fbp(_) if !options.slab_only => placement::picked_result(geometry, options)?,
            _ => geometry.clone(),
        };
        let wide = Survey::of_wide_sample(geometry);
        let narrow = unseen_layout(&solved, options, None, slab.as_ref())?;
        let wide = unseen_layout(&solved, options, options.pad.then_some(&wide), slab.as_ref())
            .unwrap_or_else(|_| narrow.clone());
        let overview = placement::searches(geometry, options).then(|| Overview::new(geometry, true));
        let planning = planning_bytes(worker, overview.as_ref(), ranks);
        Ok([narrow, wide]
            .map(|layout| Needs::new(worker, &layout.geometry, options, ranks).after_planning_in(planning)))
    }

    /// The memory of [`Self::with_worker`], if what it finds could make the job smaller than [`Self::needs_unseen`].
    pub fn bytes_to_find_a_smaller_job(
        worker: &Worker,
        geometry: &Geometry,
        options: &Options,
    ) -> Option<f64> {
        let may_be_thin = options.slab == SlabChoice::Auto && keeps_to_slab(options);
        let may_shrink =
            options.method == Method::Tv && (may_be_thin || choice::may_be_local(worker, options));
        (may_shrink || options.slab_only).then(|| Self::bytes_to_find_the_sample(worker, geometry))
    }

    /// The peak memory while the slab or [`Self::richest_height`] is looked for.
    pub fn bytes_to_find_the_sample(worker: &Worker, geometry: &Geometry) -> f64 {
        planning_bytes(worker, Some(&Overview::new(geometry, true)), None)
    }

    /// The Z of a slice through the sample: the one with the most detail, or the middle of a slab that is given.
    pub fn richest_height(
        worker: &Worker,
        geometry: &Geometry,
        options: &Options,
        scan: &mut dyn Views,
    ) -> Result<Option<isize>> {
        let slab = if options.slab == SlabChoice::None { SlabChoice::Auto } else { options.slab.clone() };
        let options = Options { slab, ..options.clone() };
        let survey = Survey::on_every_rank(worker, geometry, scan)?;
        Ok(placement::locate(worker, geometry, &options, &survey, scan)?.0.map(|slab| slab.richest))
    }

    /// Makes the local model keep to a memory plan. What does not fit goes to the `scratch` folder.
    pub fn keep_to(&mut self, memory: &MemoryPlan, scratch: &Path) {
        self.schedule = memory.tiles.map(|schedule| (schedule, scratch.into()));
    }

    /// Checks that `folder` can take this plan's checkpoints, which come after `every` so many iterations or by the clock.
    pub fn checkpoints(
        &self,
        worker: &Worker,
        folder: &Path,
        existing: Existing,
        every: Option<usize>,
        request: Request,
    ) -> Result<Checkpoints> {
        let model = self.model().unwrap_or_default();
        let Options { iterations, as_in_first_release, .. } = self.options;
        let subject = Subject { model, identity: self.identity(), iterations, as_in_first_release };
        Checkpoints::open(worker, subject, folder, existing, every, request)
    }

    /// Checkpoints keep these by place, so any new one goes last.
    fn identity(&self) -> Identity {
        let geometry = self.geometry();
        let [top, left] = self.layout.margin;
        let sides = |sides: &[usize]| sides.iter().map(|&side| side as f64).collect();
        let [views, rows, columns] = geometry.views_dim();
        let named: [(_, Vec<_>); _] = [
            ("the scan's size", sides(&[views, rows - 2 * top, columns - 2 * left])),
            ("the angles", geometry.angles().iter().map(|angle| angle.to_degrees()).collect()),
            ("the tilt (--lamino-angle)", vec![geometry.tilt().to_degrees()]),
            ("the axis (--rotation-axis)", vec![geometry.axis() - left as f64]),
            ("the padding (--pad)", sides(&[top, left])),
            (
                "the solved volume (--shape, --pad)",
                sides(&[geometry.shape().z, geometry.shape().y, geometry.shape().x]),
            ),
            ("the noise of the data", vec![self.noise]),
            ("α (--alpha)", Vec::from_iter(self.alpha())),
            ("the preconditioner (--preconditioner)", vec![f64::from(u8::from(self.options.preconditioner))]),
            (
                "the CG steps (--inner)",
                sides(&[self.options.inner.unwrap_or(admm::usual_cg_steps(&self.options))]),
            ),
            ("the z weight (--z-weight)", Vec::from_iter(self.z_weight())),
            ("the first solved slice (--slab)", vec![geometry.slices().start as f64]),
            (
                "the tiles (--slab, --shape, --tile-size)",
                self.plate.as_ref().map_or(Vec::new(), Plate::identity),
            ),
        ];
        named.map(|(name, values)| (name.into(), values)).into()
    }

    /// The detector and volume that will be worked on.
    pub fn geometry(&self) -> &Geometry {
        &self.layout.geometry
    }

    /// The volume that will be given back.
    pub fn result(&self) -> &Geometry {
        &self.result
    }

    /// The Z of the slices that hold the sample, if they were given or found.
    pub fn slab(&self) -> Option<Range<isize>> {
        self.slab.as_ref().map(|slab| slab.slices.clone())
    }

    /// The exact or the local model, if the method has one.
    pub fn model(&self) -> Option<Model> {
        let model = if self.plate.is_some() { Model::Local } else { Model::Exact };
        (self.options.method == Method::Tv).then_some(model)
    }

    /// Why it has that model, in words.
    pub fn reason_for_model(&self) -> &str {
        &self.reason_for_model
    }

    /// The local model's tiles.
    pub fn tiles(&self) -> Option<usize> {
        self.plate.as_ref().map(Plate::tiles)
    }

    /// The thickness in voxels over which a wide plate's attenuation is spread.
    pub fn thickness(&self) -> Option<f64> {
        self.plate.as_ref().map(Plate::thickness).or(self.levels.as_ref().map(Levels::thickness))
    }

    /// The factor on differences along z, if the method has any.
    pub fn z_weight(&self) -> Option<f64> {
        self.regularisation.as_ref().map(|regularisation| regularisation.z_weight)
    }

    /// What the user should know about the plan.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Whether the sample leaves the view, so that the views' edges will be continued.
    pub fn overhangs(&self) -> bool {
        self.layout.overhangs()
    }

    /// The standard deviation of the noise on a line integral.
    pub fn noise(&self) -> f64 {
        self.noise
    }

    /// The weight of the total variation, if the method has one.
    pub fn alpha(&self) -> Option<f64> {
        self.regularisation.as_ref().map(|regularisation| regularisation.alpha)
    }

    /// The steps per outer iteration, if the method has any.
    pub fn inner(&self) -> Option<usize> {
        (self.model() == Some(Model::Exact)).then(|| self.steps().count())
    }

    fn steps(&self) -> Steps {
        Steps::new(&self.options, self.geometry())
    }

    /// Reconstructs. `observe` is called after each outer iteration, or after each round of tiles.
    pub fn run(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        observe: &mut dyn FnMut(&Progress),
    ) -> Result<Outcome> {
        self.run_with(worker, scan, None, observe)
    }

    /// [`Self::run`], which the iterative method saves in `checkpoints` and continues from them.
    pub fn run_with(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        checkpoints: Option<&mut Checkpoints>,
        observe: &mut dyn FnMut(&Progress),
    ) -> Result<Outcome> {
        let outcome = self.run_with_hooks(
            worker,
            scan,
            checkpoints,
            Hooks { observe, should_cancel: &|| false, inspect: None },
            None,
        )?;
        match &outcome.history.checkpoint_failure {
            Some(failure) => Err(Error::Failed(failure.as_str().into())),
            None => Ok(outcome),
        }
    }

    /// [`Self::run_with`] for a caller that can cancel, and that looks at [`History::checkpoint_failure`].
    /// Without a `dealer`, no rank takes over the tiles of another.
    #[doc(hidden)]
    pub fn run_with_hooks(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        checkpoints: Option<&mut Checkpoints>,
        hooks: Hooks,
        dealer: Option<&dyn TileDealer>,
    ) -> Result<Outcome> {
        if let Some(plate) = &self.plate {
            let in_memory = || (plate.needs(plate.tiles(), 1).fastest(), PathBuf::new());
            let (schedule, scratch) = self.schedule.clone().unwrap_or_else(in_memory);
            let own_tiles = OwnTiles::default();
            let supply = TileSupply { schedule, scratch: &scratch, dealer: dealer.unwrap_or(&own_tiles) };
            let (mosaic, history) = plate.run(worker, scan, supply, checkpoints, hooks)?;
            // It follows from the sum of all voxels.
            check_finite(worker, &[mosaic.level])?;
            return Ok(Outcome { volume: Volume::of_tiles(mosaic, &self.result), history });
        }
        let geometry = self.geometry();
        let scan = &mut Padded { scan, layout: &self.layout };
        let scan = &mut Levelled::new(scan, self.background, self.levels.as_ref(), geometry);
        let (mut values, history) = match self.options.method {
            Method::Fbp(filter) => (fbp::reconstruct(worker, geometry, filter, scan)?, History::default()),
            Method::Tv => admm::solve_exact(
                worker,
                geometry,
                &self.options,
                self.regularisation.as_ref().expect("total variation has weights"),
                scan,
                checkpoints,
                hooks,
            )?,
        };
        worker.release();
        if let Some(levels) = &self.levels {
            levels.restore(worker, geometry, &mut values)?;
        }
        check_finite(worker, values.values())?;
        Ok(Outcome { volume: Volume::of_rows(worker, values, geometry, &self.result), history })
    }

    /// Slice `z` of the result as it is now, which must be one of its slices.
    #[doc(hidden)]
    pub fn slice_so_far(
        &self,
        worker: &Worker,
        volume: &Unfinished,
        z: usize,
    ) -> Result<ndarray::Array2<f32>> {
        volume.slice(worker, self.geometry(), &self.result, self.levels.as_ref(), z)
    }
}

fn planning_bytes(worker: &Worker, overview: Option<&Overview>, ranks: Option<usize>) -> f64 {
    let ranks = ranks.unwrap_or(worker.communicator().ranks());
    overview.map_or(0.0, |overview| process_bytes(worker, ranks) + overview.bytes(ranks))
}

/// The layout as far as it is known before the slab is looked for.
fn unseen_layout(
    geometry: &Geometry,
    options: &Options,
    survey: Option<&Survey>,
    slab: Option<&Slab>,
) -> Result<Layout> {
    if options.method != Method::Tv {
        return Ok(Layout::for_fbp(geometry, survey)?);
    }
    let layout = Layout::for_solver(geometry, survey)?;
    Ok(match slab {
        Some(slab) => layout.on_slab(&slab.slices)?,
        None => layout,
    })
}
