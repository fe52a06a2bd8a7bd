//! The fused passes as launches of passes.cu.

#![allow(unsafe_code)]

use super::arrays::{Argument, Span};
use super::ledger::SUMS;
use super::shards::{Shard, Shards};
use crate::passes::{Edges, IN_AIR, Shrinkage, Sum, Update};
use crate::{Result, Toward};

/// A pass that takes differences of its first variable.
#[derive(Clone, Copy)]
pub(super) enum Pass {
    /// Of the direction and its product.
    Curvature,
    /// Of the direction, the gradient, `u` and the product, with the step and ρ.
    Advance(Sum, f32),
    /// Of `u`, the gradient and the field, like the next two.
    Shrink(Update),
    Rescale(Shrinkage, f32),
    Penalise(Shrinkage),
    /// Of `u`, its product and the gradient at zero, with ρ.
    CompleteGradient(f32),
}

impl Argument for Shrinkage {
    fn words(&self) -> Vec<u64> {
        [self.rho, self.threshold, self.sparing].words()
    }
}

impl Argument for Update {
    fn words(&self) -> Vec<u64> {
        (self.shrinkage, [self.relaxation, self.next_rho, self.slope_weight]).words()
    }
}

/// A pass's kernels in order, the number of its variables, and that of its sums.
fn kernels_of(pass: Pass) -> (&'static [&'static str], usize, usize) {
    match pass {
        Pass::Curvature => (&["curvature"], 2, 2),
        Pass::Advance(..) => (&["advance_along"], 4, 1),
        Pass::Shrink(_) => (&["shrink_gradient", "shrink_field"], 5, SUMS),
        Pass::Rescale(..) => (&["rescale_gradient", "rescale_field"], 5, 1),
        Pass::Penalise(_) => (&["penalise"], 5, 2),
        Pass::CompleteGradient(..) => (&["complete_gradient"], 3, 1),
    }
}

impl Shards {
    pub(super) fn pass(&mut self, edges: &Edges, pass: Pass, volumes: &[usize]) -> Result<[Sum; SUMS]> {
        let row = self.row();
        let halos = self.shift(Toward::Previous, |shard| shard.volumes[volumes[0]].part(0..row))?;
        for (shard, halo) in self.each.iter().zip(halos) {
            self.launch_pass(shard, edges, pass, halo, volumes)?;
        }
        if !matches!(pass, Pass::Curvature) {
            let inflows = self.shift(Toward::Next, |shard| shard.outflow.all())?;
            for (shard, inflow) in self.each.iter().zip(inflows) {
                if let Some(inflow) = inflow {
                    self.mix_on(shard, shard.volumes[volumes[1]].part(0..row), Sum::Known(1.0), inflow)?;
                }
            }
        }
        let (.., sums) = kernels_of(pass);
        self.finish_sums(sums, |shard| shard.lane.card.context.threads(shard.rows.len() * row))
    }

    fn launch_pass(
        &self,
        shard: &Shard,
        edges: &Edges,
        pass: Pass,
        halo: Option<Span>,
        volumes: &[usize],
    ) -> Result<()> {
        let (kernels, count, _) = kernels_of(pass);
        assert_eq!(volumes.len(), count);
        let sample = [edges.sample.start, edges.sample.end].map(|edge| edge.min(self.row()));
        let grid = (([shard.rows.len(), self.shape.z, self.shape.x], sample), [edges.z_weight, IN_AIR]);
        let mut arguments: Vec<&dyn Argument> = vec![&grid, &halo, &shard.outflow, &shard.sums.partials];
        arguments.extend(volumes.iter().map(|&volume| &shard.volumes[volume] as &dyn Argument));
        let number;
        match &pass {
            Pass::Curvature => {}
            Pass::Advance(step, rho) => {
                number = self.ledger.number(&shard.sums, *step);
                arguments.extend([&number.0 as &dyn Argument, &number.1, rho]);
            }
            Pass::Shrink(update) => arguments.push(update),
            Pass::Rescale(shrinkage, factor) => arguments.extend([shrinkage as &dyn Argument, factor]),
            Pass::Penalise(shrinkage) => arguments.push(shrinkage),
            Pass::CompleteGradient(rho) => arguments.push(rho),
        }
        for kernel in kernels {
            // SAFETY: each volume has the grid's voxels, the halo and the outflow are rows of it, the partials have
            // room for a launch over a volume, and the list follows passes.cu.
            unsafe { shard.lane.launch(kernel, shard.rows.len() * self.row(), &arguments) }?;
        }
        Ok(())
    }

    /// `values = fresh + keep · values`. A `keep` of zero reads no values.
    pub(super) fn mix(&self, values: usize, keep: Sum, fresh: usize) -> Result<()> {
        let mix =
            |shard: &Shard| self.mix_on(shard, shard.volumes[values].all(), keep, shard.volumes[fresh].all());
        self.each.iter().try_for_each(mix)
    }

    fn mix_on(&self, shard: &Shard, values: Span, keep: Sum, fresh: Span) -> Result<()> {
        assert_eq!(values.len(), fresh.len());
        let (pending, known) = self.ledger.number(&shard.sums, keep);
        // SAFETY: it has an item for each number of both spans.
        unsafe { shard.lane.launch("mix_values", values.len(), &[&values, &fresh, &pending, &known]) }
    }
}
