//! From a scan and options to a volume.

use std::path::Path;

use lamino_compute_worker::{Error, Result, Views, Worker};
use lamino_fourier::{Geometry, Shape};

use crate::admm::{self, History, Hooks, Progress, Regularisation};
use crate::checkpoint::{Checkpoints, Existing, Identity, Request};
use crate::fbp;
use crate::layout::Layout;
use crate::needs::Needs;
use crate::options::{Method, Options};
use crate::padding::Padded;
use crate::survey::Survey;
use crate::volume::Volume;

/// A reconstruction whose sizes and parameters are settled, and which has allocated nothing large.
#[derive(Clone, Debug)]
pub struct Plan {
    asked: Shape,
    layout: Layout,
    options: Options,
    noise: f64,
    regularisation: Regularisation,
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
    pub fn new(geometry: &Geometry, options: &Options, scan: &mut dyn Views) -> Result<Self> {
        let survey = Survey::new(geometry, scan)?;
        let layout = layout(geometry, options, options.pad.then_some(&survey))?;
        let regularisation = regularisation(options, &survey, geometry, layout.overhangs());
        Ok(Self {
            asked: geometry.shape(),
            layout,
            options: options.clone(),
            noise: survey.noise,
            regularisation,
        })
    }

    /// The memory that [`Self::run`] takes on this rank, with the current rayon pool.
    pub fn needs(&self, worker: &Worker) -> Needs {
        Needs::new(worker, &self.layout.geometry, &self.options, None)
    }

    /// [`Self::needs`] before any view is read: for a sample that calls for no padding, and for one that leaves
    /// the view on every side. With `ranks`, they are those of one among so many equal ranks.
    pub fn needs_unseen(
        worker: &Worker,
        geometry: &Geometry,
        options: &Options,
        ranks: Option<usize>,
    ) -> Result<[Needs; 2]> {
        let wide =
            Survey { noise: 0.0, level: 0.0, rows: 0..geometry.rows(), columns: 0..geometry.columns() };
        let narrow = layout(geometry, options, None)?;
        let wide = layout(geometry, options, options.pad.then_some(&wide)).unwrap_or_else(|_| narrow.clone());
        Ok([narrow, wide].map(|layout| Needs::new(worker, &layout.geometry, options, ranks)))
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
        Checkpoints::open(worker, self.identity(), self.options.iterations, folder, existing, every, request)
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
            ("α (--alpha)", vec![self.regularisation.alpha]),
            ("the preconditioner (--preconditioner)", vec![f64::from(u8::from(self.options.preconditioner))]),
            ("the CG steps (--inner)", sides(&[admm::inner_steps(&self.options)])),
        ];
        named.map(|(name, values)| (name.into(), values)).into()
    }

    /// The detector and volume that will be worked on.
    pub fn geometry(&self) -> &Geometry {
        &self.layout.geometry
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
        (self.options.method == Method::Tv).then_some(self.regularisation.alpha)
    }

    /// The CG steps per outer iteration, if the method has any.
    pub fn inner(&self) -> Option<usize> {
        (self.options.method == Method::Tv).then(|| admm::inner_steps(&self.options))
    }

    /// Reconstructs. `observe` is called after each outer iteration.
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
        let outcome =
            self.run_with_hooks(worker, scan, checkpoints, Hooks { observe, should_cancel: &|| false })?;
        match &outcome.history.checkpoint_failure {
            Some(failure) => Err(Error::Failed(failure.as_str().into())),
            None => Ok(outcome),
        }
    }

    /// [`Self::run_with`] for a caller that can cancel, and that looks at [`History::checkpoint_failure`].
    #[doc(hidden)]
    pub fn run_with_hooks(
        &self,
        worker: &Worker,
        scan: &mut dyn Views,
        checkpoints: Option<&mut Checkpoints>,
        hooks: Hooks,
    ) -> Result<Outcome> {
        let geometry = self.geometry();
        let scan = &mut Padded { scan, layout: &self.layout };
        let (values, history) = match self.options.method {
            Method::Fbp(filter) => (fbp::reconstruct(worker, geometry, filter, scan)?, History::default()),
            Method::Tv => admm::reconstruct(
                worker,
                geometry,
                &self.options,
                self.regularisation,
                scan,
                checkpoints,
                hooks,
            )?,
        };
        worker.release();
        let solved = geometry.shape();
        Ok(Outcome {
            volume: Volume { values, slab: worker.share(solved.y), solved, asked: self.asked },
            history,
        })
    }
}

fn layout(geometry: &Geometry, options: &Options, survey: Option<&Survey>) -> Result<Layout> {
    Ok(match options.method {
        Method::Tv => Layout::for_solver(geometry, survey)?,
        Method::Fbp(_) => Layout::for_fbp(geometry, survey)?,
    })
}

/// docs/maths.md gives the reasons for these rules.
fn regularisation(
    options: &Options,
    survey: &Survey,
    geometry: &Geometry,
    overhangs: bool,
) -> Regularisation {
    // The share of their level to which even noiseless views can be fitted.
    let misfit = if overhangs { 0.05 } else { 0.01 };
    let views = geometry.angles().len() as f64;
    let alpha = options.alpha.unwrap_or(1.5 * survey.noise.hypot(misfit * survey.level) * views.sqrt());
    // The shrinkage threshold α/ρ works best near half of a typical voxel's value.
    let typical = (survey.level / geometry.columns() as f64).max(f64::MIN_POSITIVE);
    Regularisation { alpha, rho: (2.0 * alpha / typical).clamp(0.1 * views, 100.0 * views) }
}
