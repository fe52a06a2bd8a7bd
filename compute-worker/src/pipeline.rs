//! `L*L` chunk by chunk: Fu1D, what each pipeline does with the planes, and the adjoint of Fu1D.

use std::time::Instant;

use lamino_fourier::{Convolution, Dim, Fu1d, Geometry};
use ndarray::{ArrayView3, ArrayViewMut3, Axis, Zip, s};

use crate::block::{Block, dot};
use crate::memo::{ChunkOrigin, Compute, Counts, Grain, Memo};
use crate::passes::{Goal, Usage};
use crate::projector::Projector;
use crate::stage::{Chunk, Parts, Stage};
use crate::store::SlabAccess;
use crate::variable::{Variable, sweep, sweep_where};
use crate::worker::Worker;
use crate::{Result, kernels};

/// How `L*L` is applied. All three give the same result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Pipeline {
    /// Six transforms, through the views.
    Plain,
    /// Four transforms: `F2D F2D*` cancels, and the data is subtracted inside Fu2D.
    Cancelled,
    /// `Fu2D* Fu2D` as one FFT convolution per plane.
    #[default]
    Convolution,
}

/// What a pipeline keeps between applications.
pub(crate) enum PipelineState<'a> {
    Plain { data: Block, samples: Block, views: Block },
    Cancelled { data: Block, samples: Block },
    Convolution { kernels: Variable<'a>, plan: Convolution },
}

/// `L*L` on variables that the host keeps. The worker's device computes it chunk by chunk.
pub(crate) struct Chunked<'a> {
    pub(crate) projector: Projector<'a>,
    along_z: Fu1d,
    pub(crate) state: PipelineState<'a>,
    pub(crate) usage: Usage,
}

impl<'a> Chunked<'a> {
    pub(crate) fn new(worker: &'a Worker, geometry: &Geometry, state: PipelineState<'a>) -> Self {
        let projector = Projector::new(worker, geometry);
        Self { projector, along_z: Fu1d::new(geometry), state, usage: Usage::default() }
    }

    pub(crate) fn convolution(worker: &'a Worker, geometry: &Geometry) -> Result<Self> {
        let projector = Projector::new(worker, geometry);
        let plan = Convolution::new(geometry);
        // A thin volume needs fewer planes from here on.
        if plan.is_thin() {
            worker.release();
        }
        let (kernels, kernels_fetched) = kernels::obtain(&projector, &plan)?;
        worker.cpu().release();
        let usage = Usage { kernels_fetched, ..Usage::default() };
        Ok(Self {
            projector,
            along_z: plan.along_z(),
            state: PipelineState::Convolution { kernels, plan },
            usage,
        })
    }

    /// Extents of the planes between Fu1D and its adjoint, on all ranks together.
    pub(crate) fn planes_dim(&self) -> Dim {
        let [rows, _, width] = self.projector.geometry.planes_dim();
        [rows, self.along_z.planes(), width]
    }

    /// All but the last transform. Returns this rank's part of `|L volume - d|²`, if it has subtracted the data.
    pub(crate) fn start(
        &mut self,
        volume: &Variable,
        goal: Goal,
        mut planes: ArrayViewMut3<f32>,
    ) -> Result<f64> {
        let started = Instant::now();
        let projector = &self.projector;
        let mut application = Application::new(projector, goal);
        let stage = Stage::Fu1d(&self.along_z);
        sweep("Fu1D", [volume.to(SlabAccess::Read)], |rows, [slab]| {
            let first = projector.first_y() + rows.start;
            let mut planes = planes.slice_mut(s![rows, .., ..]);
            application.stage(stage, stage.chunks(first, Some(&slab.view()), None, &mut planes))
        })?;
        projector.worker.rank.across(
            planes,
            projector.geometry.shape().y,
            SlabAccess::Update,
            |first, planes| application.planes(&mut self.state, first, planes),
        )?;
        self.usage.applications += 1;
        self.usage.chunks += application.counts;
        self.usage.time += started.elapsed();
        Ok(application.residual)
    }

    /// Gives this rank's rows of the result from `first` on, from the same rows of the planes.
    pub(crate) fn finish(
        &mut self,
        goal: Goal,
        first: usize,
        planes: ArrayView3<f32>,
        mut out: ArrayViewMut3<f32>,
    ) -> Result<()> {
        let started = Instant::now();
        let mut application = Application::new(&self.projector, goal);
        let stage = Stage::Fu1dAdjoint(&self.along_z);
        let first = self.projector.first_y() + first;
        application.stage(stage, stage.chunks(first, Some(&planes), None, &mut out))?;
        self.usage.chunks += application.counts;
        self.usage.time += started.elapsed();
        Ok(())
    }
}

/// One application of the operator, and what became of its chunks.
struct Application<'a> {
    projector: &'a Projector<'a>,
    goal: Goal,
    counts: Counts,
    /// This rank's part of `|L u - d|²`, if the data was subtracted.
    residual: f64,
}

impl<'a> Application<'a> {
    fn new(projector: &'a Projector<'a>, goal: Goal) -> Self {
        Self { projector, goal, counts: Counts::default(), residual: 0.0 }
    }

    /// One FFT stage.
    fn stage(&mut self, stage: Stage, chunks: Vec<Chunk>) -> Result<()> {
        let (name, parts) = stage.signature();
        let Projector { worker, geometry, .. } = self.projector;
        let origin = ChunkOrigin { geometry, name, parts, piecewise: true };
        self.serve(Grain::Stages, origin, chunks, &mut |chunks| worker.device().run(stage, chunks))
    }

    /// Hands chunks to the memo and counts them, if they are of the grain that it wraps.
    fn serve(
        &mut self,
        grain: Grain,
        origin: ChunkOrigin,
        mut chunks: Vec<Chunk>,
        compute: &mut Compute,
    ) -> Result<()> {
        let memo = self.projector.worker.memo();
        if grain != memo.map_or(Grain::Planes, Memo::grain) {
            return compute(&mut chunks);
        }
        self.counts += match memo.filter(|_| self.goal == Goal::Estimate) {
            Some(memo) => memo.serve(origin, chunks, compute)?,
            None => compute(&mut chunks)
                .map(|()| Counts { computed: chunks.len() as u64, ..Counts::default() })?,
        };
        Ok(())
    }

    /// Everything between Fu1D and its adjoint, on the planes from `first`.
    fn planes(
        &mut self,
        state: &mut PipelineState,
        first: usize,
        mut planes: ArrayViewMut3<f32>,
    ) -> Result<()> {
        let (name, piecewise) = match state {
            PipelineState::Convolution { .. } => ("convolve", true),
            PipelineState::Cancelled { .. } => ("Fu2D* Fu2D", true),
            // F2D mixes the planes, and involves every rank.
            PipelineState::Plain { .. } => ("Fu2D* Fu2D", false),
        };
        let origin = ChunkOrigin { geometry: &self.projector.geometry, name, parts: Parts::Split, piecewise };
        let mut inner = Application { counts: Counts::default(), ..*self };
        let chunks = Stage::Fu2d(&self.projector.fu2d).chunks(first, None, None, &mut planes);
        self.serve(Grain::Planes, origin, chunks, &mut |chunks| inner.chosen_planes(state, first, chunks))?;
        self.counts += inner.counts;
        self.residual = inner.residual;
        Ok(())
    }

    /// The same on some of the planes, in place. Each chunk is one plane.
    fn chosen_planes(&mut self, state: &mut PipelineState, first: usize, planes: &mut [Chunk]) -> Result<()> {
        let Projector { worker, geometry, f2d, .. } = self.projector;
        let subtracts = self.goal == Goal::Gradient;
        match state {
            PipelineState::Convolution { kernels, plan } => {
                let chosen: Vec<_> = planes.iter().map(|plane| plane.first - first).collect();
                let wanted = |range: std::ops::Range<usize>| chosen.iter().any(|plane| range.contains(plane));
                sweep_where("convolve", [kernels.to(SlabAccess::Read)], wanted, |range, [kernels]| {
                    let here = planes.iter_mut().filter(|plane| range.contains(&(plane.first - first)));
                    let chunks = here.map(|plane| {
                        let at = plane.first - first - range.start;
                        Chunk {
                            first: plane.first,
                            input: None,
                            operand: Some(kernels.view().slice_move(s![at..=at, .., ..])),
                            output: plane.output.view_mut(),
                        }
                    });
                    self.stage(Stage::Convolve(plan), chunks.collect())
                })
            }
            PipelineState::Cancelled { data, samples } => {
                self.sample(first, planes, subtracts.then(|| data.view()), samples.view_mut())?;
                if subtracts {
                    self.residual = dot(samples.values(), samples.values());
                }
                self.spread(first, samples.view(), planes)
            }
            PipelineState::Plain { data, samples, views } => {
                let [count, _, columns] = geometry.views_dim();
                let view = self.projector.first_view();
                worker.rank.across(samples.view_mut(), count, SlabAccess::Write, |_, mut samples| {
                    if planes.len() < samples.len_of(Axis(1)) {
                        samples.par_map_inplace(|sample| *sample = 0.0);
                    }
                    self.sample(first, planes, None, samples)
                })?;
                let back = Stage::F2dAdjoint(f2d);
                let forth = Stage::F2d(f2d);
                self.stage(back, back.chunks(view, Some(&samples.view()), None, &mut views.view_mut()))?;
                if subtracts {
                    let real = views.view_mut().slice_move(s![.., .., ..columns]);
                    Zip::from(real).and(data.view()).par_for_each(|value, measured| *value -= measured);
                    self.residual = dot(views.values(), views.values());
                }
                self.stage(forth, forth.chunks(view, Some(&views.view()), None, &mut samples.view_mut()))?;
                worker.rank.across(samples.view_mut(), count, SlabAccess::Read, |_, samples| {
                    self.spread(first, samples.view(), planes)
                })
            }
        }
    }

    /// Fu2D from the chosen planes, less `data`.
    fn sample(
        &mut self,
        first: usize,
        planes: &[Chunk],
        data: Option<ArrayView3<f32>>,
        mut samples: ArrayViewMut3<f32>,
    ) -> Result<()> {
        let mut outputs: Vec<_> = samples.axis_chunks_iter_mut(Axis(1), 1).map(Some).collect();
        let chunks = planes.iter().map(|plane| Chunk {
            first: plane.first,
            input: Some(plane.output.view()),
            operand: data
                .as_ref()
                .map(|data| data.slice(s![.., plane.first - first..=plane.first - first, ..])),
            output: outputs[plane.first - first].take().expect("no plane is chosen twice").reborrow(),
        });
        self.stage(Stage::Fu2d(&self.projector.fu2d), chunks.collect())
    }

    /// Fu2D* into the chosen planes.
    fn spread(&mut self, first: usize, samples: ArrayView3<f32>, planes: &mut [Chunk]) -> Result<()> {
        let chunks = planes.iter_mut().map(|plane| Chunk {
            first: plane.first,
            input: Some(samples.slice(s![.., plane.first - first..=plane.first - first, ..])),
            operand: None,
            output: plane.output.view_mut(),
        });
        self.stage(Stage::Fu2dAdjoint(&self.projector.fu2d), chunks.collect())
    }
}
