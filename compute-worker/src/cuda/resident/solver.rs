//! The solver's passes, on the cards that keep its variables.

use std::time::Instant;

use lamino_fourier::Geometry;

use super::cosine::Mixing;
use super::passes::Pass;
use super::residence::Residence;
use super::shards::Shard;
use crate::cosine_filter::{CosineFilter, Weights};
use crate::device::{Interpolated, Resident};
use crate::passes::{
    Descent, Edges, Goal, Passes, Product, ShrinkSums, Shrinkage, Sum, Update, Usage, Volumes,
};
use crate::{Part, Result, Variable};

const ZERO: Sum = Sum::Known(0.0);

impl Resident for Residence {
    fn make_tile(
        &self,
        variables: [&Variable; 3],
        sharpening: f32,
        added: Option<&Interpolated>,
    ) -> Result<()> {
        self.sharpen_and_add(variables, sharpening, added)
    }

    fn passes(&self, edges: Edges) -> Box<dyn Passes + '_> {
        Box::new(CardPasses { cards: self, edges })
    }
}

struct CardPasses<'a> {
    cards: &'a Residence,
    edges: Edges,
}

impl CardPasses<'_> {
    /// Returns the first sums of the pass.
    fn queue<const N: usize>(&self, pass: Pass, variables: &[&Variable]) -> Result<[Sum; N]> {
        let numbers: Vec<_> = variables.iter().map(|variable| self.cards.number(variable)).collect();
        let sums = self.cards.shards().pass(&self.edges, pass, &numbers)?;
        Ok(std::array::from_fn(|index| sums[index]))
    }

    fn wait_for<const N: usize>(&self, pass: Pass, variables: &[&Variable]) -> Result<[f64; N]> {
        <dyn Passes>::values(self, self.queue(pass, variables)?)
    }

    /// Leaves the quotient in the slabs, for [`Self::mix_quotient`]. Returns the product of dividend and quotient.
    fn divide(&self, filter: &CosineFilter, weights: Weights, dividend: &Variable) -> Result<Sum> {
        let dividend = self.cards.number(dividend);
        let mut shards = self.cards.shards();
        for Shard { cosine, lane, volumes, slab, .. } in &mut shards.each {
            cosine.load(lane, filter)?;
            cosine.forward(lane, &volumes[dividend], slab)?;
        }
        let threads = shards.start_sum()?;
        shards.across(shards.each[0].cosine.extents(), |shard, range| {
            shard.cosine.divide(&shard.lane, range, weights, &shard.sums.partials)
        })?;
        Ok(shards.finish_sums(1, |_| threads)?[0])
    }

    /// `values = factor · quotient + keep · values`.
    fn mix_quotient(&self, values: &Variable, keep: Sum, factor: f64) -> Result<()> {
        let values = self.cards.number(values);
        let shards = self.cards.shards();
        shards.each.iter().try_for_each(|Shard { cosine, lane, volumes, slab, sums, .. }| {
            cosine.inverse(
                lane,
                &volumes[values],
                slab,
                Mixing { keep: shards.ledger.number(sums, keep), factor },
            )
        })
    }

    /// `u -= share · M⁻¹ gradient`. Returns `⟨gradient, M⁻¹ gradient⟩`.
    fn descend(
        &self,
        filter: &CosineFilter,
        gradient: &Variable,
        weights: Weights,
        share: f64,
        u: &Variable,
    ) -> Result<f64> {
        let descent = self.divide(filter, weights, gradient)?;
        self.mix_quotient(u, Sum::Known(1.0), -share)?;
        self.value(descent)
    }
}

impl Passes for CardPasses<'_> {
    /// The cards have had its kernels since they made room for the volumes.
    fn product<'a>(&self, _: &Geometry) -> Result<Box<dyn Product + 'a>>
    where
        Self: 'a,
    {
        Ok(Box::new(CardProduct { cards: self.cards, usage: Usage::default() }))
    }

    fn update_direction(
        &self,
        filter: Option<(&CosineFilter, Weights)>,
        gradient: &Variable,
        previous: Option<Sum>,
        direction: &Variable,
    ) -> Result<Sum> {
        let descent = match filter {
            Some((filter, weights)) => self.divide(filter, weights, gradient)?,
            None => self.curvature(gradient, gradient)?[0],
        };
        let keep = previous
            .map_or(Ok(ZERO), |previous| self.cards.shards().ratio(1.0, descent, [previous, ZERO], 0.0))?;
        match filter {
            Some(_) => self.mix_quotient(direction, keep, 1.0)?,
            None => {
                self.cards.shards().mix(self.cards.number(direction), keep, self.cards.number(gradient))?
            }
        }
        Ok(descent)
    }

    fn curvature(&self, direction: &Variable, product: &Variable) -> Result<[Sum; 2]> {
        self.queue(Pass::Curvature, &[direction, product])
    }

    fn step_length(&self, descent: Sum, curvatures: [Sum; 2], rho: f64) -> Result<Option<Sum>> {
        self.cards.shards().ratio(-1.0, descent, curvatures, rho).map(Some)
    }

    fn advance(
        &mut self,
        step: Sum,
        rho: f64,
        direction: Part,
        product: &Variable,
        u: &Variable,
        gradient: &Variable,
    ) -> Result<Sum> {
        self.queue(Pass::Advance(step, rho as f32), &[direction.variable, gradient, u, product])
            .map(|[slope]| slope)
    }

    fn start_division(
        &self,
        filter: &CosineFilter,
        rho: f64,
        _: bool,
        [u, gradient, ..]: Volumes,
    ) -> Result<f64> {
        let descent = self.descend(filter, gradient, [rho, 0.0], 1.0, u)?;
        self.cards.shards().clear(self.cards.number(gradient)).map(|()| descent)
    }

    fn finish_division(&mut self, _: &CosineFilter, rule: Update, volumes: Volumes) -> Result<ShrinkSums> {
        self.shrink(rule, false, volumes)
    }

    fn shrink(&mut self, rule: Update, residuals: bool, volumes: Volumes) -> Result<ShrinkSums> {
        Ok(ShrinkSums::new(self.wait_for(Pass::Shrink(rule), &volumes)?, rule, residuals))
    }

    fn rescale(&mut self, shrinkage: Shrinkage, factor: f32, volumes: Volumes) -> Result<f64> {
        self.wait_for(Pass::Rescale(shrinkage, factor), &volumes).map(|[gap]| gap)
    }

    fn penalise(&mut self, shrinkage: Shrinkage, volumes: Volumes) -> Result<[f64; 2]> {
        self.wait_for(Pass::Penalise(shrinkage), &volumes)
    }

    fn value(&self, sum: Sum) -> Result<f64> {
        self.cards.shards().value(sum)
    }
}

struct CardProduct<'a> {
    cards: &'a Residence,
    usage: Usage,
}

impl Product for CardProduct<'_> {
    fn apply(&mut self, volume: &Variable, _: Goal, out: &Variable) -> Result<f64> {
        let started = Instant::now();
        let [volume, out] = [volume, out].map(|variable| self.cards.number(variable));
        let shards = self.cards.shards();
        let along_z = |volume: usize, adjoint| {
            shards.each.iter().try_for_each(|shard| {
                shard.product().transform_along_z(&shard.lane, &shard.volumes[volume], &shard.slab, adjoint)
            })
        };
        along_z(volume, false)?;
        let extents = shards.each[0].product().extents;
        shards.across(extents, |shard, planes| shard.product().convolve(&shard.lane, planes))?;
        along_z(out, true)?;
        self.usage.applications += 1;
        self.usage.chunks.computed += shards.rank.share(extents[0]).len() as u64;
        self.usage.time += started.elapsed();
        Ok(0.0)
    }

    fn into_descent<'a>(self: Box<Self>, filter: CosineFilter, z_weight: f32) -> Result<Box<dyn Descent + 'a>>
    where
        Self: 'a,
    {
        let cards = self.cards;
        let passes = CardPasses { cards, edges: Edges::new(cards.shards().shape, z_weight, None) };
        let gradient = Variable::new(cards, "product", cards.dim)?;
        Ok(Box::new(CardDescent { passes, product: *self, filter, gradient }))
    }

    fn usage(&self) -> Usage {
        self.usage
    }
}

struct CardDescent<'a> {
    passes: CardPasses<'a>,
    product: CardProduct<'a>,
    filter: CosineFilter,
    gradient: Variable<'a>,
}

impl Descent for CardDescent<'_> {
    fn prepare(&mut self, u: &Variable, rho: f64, at_zero: &Variable) -> Result<f64> {
        self.product.apply(u, Goal::Product, &self.gradient)?;
        self.passes
            .wait_for(Pass::CompleteGradient(rho as f32), &[u, &self.gradient, at_zero])
            .map(|[sum]| sum)
    }

    fn step(&mut self, given: Option<&Variable>, weights: Weights, share: f64, u: &Variable) -> Result<f64> {
        self.passes.descend(&self.filter, given.unwrap_or(&self.gradient), weights, share, u)
    }

    fn usage(&self) -> Usage {
        self.product.usage
    }
}
