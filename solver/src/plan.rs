//! From a scan and options to a volume.

use lamino_compute_worker::{Normal, Projector, Result, Views, Worker};
use lamino_fourier::{Fu2d, Geometry, Shape, bytes};

use crate::admm::{self, History, Progress, Weights};
use crate::fbp;
use crate::layout::Layout;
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
    weights: Weights,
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
        let weights = weights(options, &survey, geometry, layout.overhangs());
        Ok(Self { asked: geometry.shape(), layout, options: options.clone(), noise: survey.noise, weights })
    }

    /// A floor under [`Self::bytes`] that needs no view, so that a hopeless job is refused unread.
    pub fn least_bytes(worker: &Worker, geometry: &Geometry, options: &Options) -> Result<f64> {
        Ok(peak_bytes(worker, &layout(geometry, options, None)?.geometry, options))
    }

    /// The peak memory of [`Self::run`] on this rank, with the current rayon pool.
    pub fn bytes(&self, worker: &Worker) -> f64 {
        peak_bytes(worker, &self.layout.geometry, &self.options)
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
        (self.options.method == Method::Tv).then_some(self.weights.alpha)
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
        let geometry = self.geometry();
        let scan = &mut Padded { scan, layout: &self.layout };
        let (values, history) = match self.options.method {
            Method::Fbp(filter) => (fbp::reconstruct(worker, geometry, filter, scan)?, History::default()),
            Method::Tv => admm::reconstruct(worker, geometry, &self.options, self.weights, scan, observe)?,
        };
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
fn weights(options: &Options, survey: &Survey, geometry: &Geometry, overhangs: bool) -> Weights {
    // The share of their level to which even noiseless views can be fitted.
    let misfit = if overhangs { 0.05 } else { 0.01 };
    let views = geometry.angles().len() as f64;
    let alpha = options.alpha.unwrap_or(1.5 * survey.noise.hypot(misfit * survey.level) * views.sqrt());
    // The shrinkage threshold α/ρ works best near half of a typical voxel's value.
    let typical = (survey.level / geometry.columns() as f64).max(f64::MIN_POSITIVE);
    Weights { alpha, rho: (2.0 * alpha / typical).clamp(0.1 * views, 100.0 * views) }
}

fn peak_bytes(worker: &Worker, geometry: &Geometry, options: &Options) -> f64 {
    /// The program itself, and the plans.
    const FIXED: f64 = 24e6;
    let (volume, planes) = (bytes(geometry.volume_dim()), bytes(geometry.planes_dim()));
    let reading = 3.0 * bytes([Projector::batch(geometry), geometry.rows(), geometry.columns()]);
    let threads = rayon::current_num_threads().min(geometry.planes_dim()[1]) as f64
        * Fu2d::scratch_bytes(geometry) as f64;
    let (ny, samples) = (geometry.shape().y, bytes(geometry.samples_dim()));
    let share = worker.share(ny).len() as f64 / ny as f64;
    // Between ranks, an array that is being re-cut exists in both forms.
    let forms = if worker.communicator().ranks() > 1 { 2.0 } else { 1.0 };
    let working = match options.method {
        Method::Fbp(_) => samples + forms * planes + volume,
        Method::Tv => {
            let [preparing, held] = Normal::bytes(geometry, options.pipeline);
            (preparing + forms * planes)
                .max(held + forms * planes.max(volume) + admm::volumes(options) * volume)
        }
    };
    FIXED + threads + worker.device().host_bytes() + (share * forms * samples + reading).max(share * working)
}
