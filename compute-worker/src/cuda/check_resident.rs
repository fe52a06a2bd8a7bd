//! The self-check of the work that stays on a card. The same steps are taken on a worker of each kind.

use std::sync::Arc;

use lamino_fourier::Detector;
use lamino_fourier::direct::{DirectBackProjection, Patch, Sight};
use lamino_fourier::{Geometry, Isa, Scratch, Shape};
use ndarray::{Array3, Axis};

use super::check::{TOLERANCE, compare, noise};
use super::resident::{CardHandle, CardProjectors, Residence};
use crate::passes::{Goal, Passes, Shrinkage, Sum, Update};
use crate::{CosineFilter, Cpu, DeviceBackProjection, PatchProjection, Result, SlabAccess, Variable, Worker};

const ANGLES: [f64; 5] = [0.0, 33.0, 140.0, 201.0, 277.0];
const Z_WEIGHT: f64 = 0.7;
const RHO: f64 = 1.3;

/// The state's five, a direction and its product.
const VOLUMES: usize = 7;

/// What each step gave, with its name.
#[derive(Default)]
struct Outcomes(Vec<(&'static str, Array3<f32>)>);

impl Outcomes {
    fn keep(&mut self, name: &'static str, variables: &[&Variable], sums: &[f64]) -> Result<()> {
        for variable in variables {
            self.0.push((name, variable.to_block()?.view().to_owned()));
        }
        self.0.extend(sums.iter().map(|&sum| (name, Array3::from_elem((1, 1, 1), sum as f32))));
        Ok(())
    }
}

/// Returns the largest relative difference.
pub(super) fn against_cpu(card: &CardHandle) -> Result<f32> {
    // The volume is thin, and the cosine transform must extend its rows. Each lane's part fills over one block.
    let geometry = Geometry::new(Shape::new(5, 12, 11), 17, 9, &ANGLES, -25.0, 4.3)?;
    let host = Worker::new(Cpu::new(Isa::best()));
    let mut found = Outcomes::default();
    let mut wanted = Outcomes::default();

    // Two lanes of one card exchange what two cards would.
    let residence =
        Residence::of_exact_model(&[card.clone(), card.clone()], &host.rank, &geometry, VOLUMES, usize::MAX)?;
    let on_card = host.with_resident(Arc::new(residence));
    for (worker, outcomes) in [(&on_card, &mut found), (&host, &mut wanted)] {
        let filter = filter(&host, geometry.shape())?;
        let mut state = State::new(worker, geometry.shape())?;
        state.move_field(outcomes)?;
        state.take_cg_steps(&filter, outcomes)?;
        state.take_fixed_step(&geometry, filter, outcomes)?;
    }
    drop(on_card);
    back_project(card, [&mut found, &mut wanted])?;
    let mut worst = 0.0_f32;
    for ((name, found), (_, wanted)) in found.0.iter().zip(&wanted.0) {
        worst = worst.max(compare(name, found, wanted, TOLERANCE)?);
    }
    Ok(worst)
}

/// One with sines, whose eigenvalues are all different.
fn filter(host: &Worker, shape: Shape) -> Result<CosineFilter> {
    let mut lags = 0.05 * noise([shape.y, shape.z, shape.x]);
    lags[[0, 0, 0]] = 2.0;
    let response = host.variable("response", [shape.y, shape.z, shape.x])?;
    response.assign(lags.view())?;
    CosineFilter::from_response(host, shape, Z_WEIGHT, Some(2), &response, 0.5)
}

struct State<'a> {
    worker: &'a Worker,
    passes: Box<dyn Passes + 'a>,
    u: Variable<'a>,
    gradient: Variable<'a>,
    field: [Variable<'a>; 3],
}

impl<'a> State<'a> {
    fn new(worker: &'a Worker, shape: Shape) -> Result<Self> {
        let zeros = || worker.variable("u", [shape.y, shape.z, shape.x]);
        Ok(Self {
            worker,
            passes: worker.passes(shape, Z_WEIGHT, Some(2..4)),
            u: zeros()?,
            gradient: zeros()?,
            field: [zeros()?, zeros()?, zeros()?],
        })
    }

    fn move_field(&mut self, outcomes: &mut Outcomes) -> Result<()> {
        let Self { passes, u, gradient, field, .. } = self;
        let volumes = [&*u, gradient, &field[0], &field[1], &field[2]];
        let moved = &volumes[1..];
        // About half of the field's vectors are longer than the threshold.
        let shrinkage = Shrinkage { rho: RHO as f32, threshold: 0.9, sparing: 0.5 };
        let update = Update { shrinkage, relaxation: 1.7, next_rho: 1.1, slope_weight: 0.3 };
        let values = noise(u.dim());
        u.assign(values.view())?;
        passes.shrink(update, false, volumes)?;

        u.assign(values.mapv(|value| (3.0 * value).sin()).view())?;
        let sums = passes.shrink(update, true, volumes)?;
        let mut numbers = vec![sums.variation, sums.penalty_before, sums.gap_after, sums.slope_times_gap];
        numbers.extend(sums.residuals.iter().flatten());
        outcomes.keep("the shrinking pass", moved, &numbers)?;

        let gap = passes.rescale(shrinkage, 1.6, volumes)?;
        outcomes.keep("the rescaling pass", moved, &[gap])?;
        let sums = passes.penalise(shrinkage, volumes)?;
        outcomes.keep("the penalty's gradient", &[gradient], &sums)
    }

    fn take_cg_steps(&mut self, filter: &CosineFilter, outcomes: &mut Outcomes) -> Result<()> {
        let Self { worker, passes, u, gradient, .. } = self;
        let direction = worker.variable("direction", u.dim())?;
        let product = worker.variable("product", u.dim())?;
        let filter = Some((filter, [RHO, 0.4]));
        let first = passes.update_direction(filter, gradient, None, &direction)?;
        let second = passes.update_direction(filter, u, Some(first), &direction)?;
        outcomes.keep("the cosine filter", &[&direction], &passes.values([first, second])?)?;

        let descent = passes.update_direction(None, gradient, Some(first), &direction)?;
        product.assign_scaled(2.0, direction.to(SlabAccess::Read))?;
        let curvatures = passes.curvature(&direction, &product)?;
        let step = passes.step_length(descent, curvatures, RHO)?.unwrap_or(Sum::Known(0.0));
        let slope = passes.advance(step, RHO, direction.to(SlabAccess::Read), &product, u, gradient)?;
        let sums = passes.values([descent, curvatures[0], curvatures[1], step, slope])?;
        outcomes.keep("a step of CG", &[&direction, u, gradient], &sums)
    }

    fn take_fixed_step(
        &self,
        geometry: &Geometry,
        filter: CosineFilter,
        outcomes: &mut Outcomes,
    ) -> Result<()> {
        // The field has been checked, and lends its volumes.
        let Self { passes, u, gradient, field: [volume, result, _], .. } = self;
        let mut product = passes.product(geometry)?;
        volume.assign(noise(volume.dim()).view())?;
        product.apply(volume, Goal::Product, result)?;
        outcomes.keep("L*L", &[result], &[])?;

        // A step from zero shows the gradient by itself.
        result.assign(Array3::zeros(result.dim()).view())?;
        let mut descent = product.into_descent(filter, Z_WEIGHT as f32)?;
        let sums = [descent.prepare(u, RHO, gradient)?, descent.step(None, [RHO, 0.4], 0.8, result)?];
        outcomes.keep("the whole gradient", &[result], &sums)
    }
}

fn back_project(card: &CardHandle, [found, wanted]: [&mut Outcomes; 2]) -> Result<()> {
    const NAME: &str = "the back-projection";
    const ROWS: usize = 18;
    let detector =
        Detector { rows: 9, columns: 21, origin: [4.2, 10.3], tilt: 0.4, overhangs: true, fading_rows: 2.0 };
    let plan = DirectBackProjection::new(detector, -9..4, 2, 12.0);
    let patch = Patch { corner: [10, -2], columns: 3, rise: 2 };
    let angles = [0.6, 2.5, 4.1];
    let arcs = [1.9, 2.1, 2.3];
    let views = noise([angles.len(), detector.rows, detector.columns]) + 0.5;
    let isa = Isa::best();

    let mut sums = Array3::zeros((ROWS, patch.columns, plan.depth()));
    let mut scratch = Scratch::new(isa);
    let mut filtered = vec![0.0; angles.len() * plan.filtered_len()];
    for ((view, (angle, arc)), filtered) in views
        .axis_iter(Axis(0))
        .zip(angles.into_iter().zip(arcs))
        .zip(filtered.chunks_mut(plan.filtered_len()))
    {
        plan.filter(view, Sight { angle, arc, reach: [12.0; 2] }, filtered, &mut scratch);
    }
    plan.add(&angles, &filtered, patch, sums.as_slice_mut().expect(FLAT), &scratch);
    wanted.0.push((NAME, sums.clone()));

    sums.fill(f32::NAN);
    let projection =
        PatchProjection { plan: &plan, isa, angles: &angles, arcs: &arcs, patches: vec![(patch, ROWS)] };
    let mut projectors = CardProjectors::new(std::slice::from_ref(card), &projection)?;
    projectors.add(crate::ViewBatch::OnHost(views.view()), &mut [sums.as_slice_mut().expect(FLAT)])?;
    found.0.push((NAME, sums));
    Ok(())
}

const FLAT: &str = "a new array is contiguous";
