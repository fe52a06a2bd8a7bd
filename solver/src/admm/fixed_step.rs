//! The leanest linear step of the exact model: `u -= M⁻¹ gradient`, with the preconditioner `M = c Â + ρ ∇*∇`.
//!
//! It needs no direction. The state's `gradient` is that of `Q` at `u = 0`, and `L*L` is applied to `u` itself.

use lamino_compute_worker::passes::{Descent, ShrinkSums};
use lamino_compute_worker::{Result, Usage};

use super::linear_step::LinearStep;
use super::state::State;

/// A step along which `Q` curves this much more than `M` says is too long, and the next ones are shortened.
const STEEPEST: f64 = 1.3;

/// Single precision knows `Q` well enough to tell the curvature of a step that lowers it by this share of its start.
const MEASURABLE: f64 = 2e-6;

pub(super) struct FixedStep<'a> {
    descent: Box<dyn Descent + 'a>,
    /// Whether it holds the gradient at the state's `u`.
    is_prepared: bool,
    /// `⟨gradient, M⁻¹ gradient⟩` of the last step.
    slope: f64,
}

impl<'a> FixedStep<'a> {
    pub(super) fn new(descent: Box<dyn Descent + 'a>) -> Self {
        Self { descent, is_prepared: false, slope: 0.0 }
    }
}

impl LinearStep for FixedStep<'_> {
    fn lower(&mut self, state: &mut State, _: usize) -> Result<()> {
        let scalars = state.scalars;
        let given = state.is_at_zero().then_some(&state.gradient);
        if given.is_none() && !self.is_prepared {
            self.descent.prepare(&state.u, scalars.rho, &state.gradient)?;
        }
        self.is_prepared = false;
        // The caution is `c`, and the filter divides by `M / c`.
        let weights = [scalars.rho, scalars.damping].map(|weight| weight / scalars.caution);
        self.slope = self.descent.step(given, weights, 1.0 / scalars.caution, &state.u)? / scalars.caution;
        Ok(())
    }

    /// The misfit follows from preparing the next step. If the last one was too long, the caution grows.
    fn misfit(&mut self, state: &mut State, sums: &ShrinkSums) -> Result<f64> {
        let scalars = &mut state.scalars;
        let prepared = self.descent.prepare(&state.u, scalars.rho, &state.gradient)?;
        self.is_prepared = true;
        let misfit = scalars.initial + prepared - scalars.rho * sums.slope_times_gap;
        let fall = scalars.quadratic - (misfit + sums.penalty_before);
        let steepness = 2.0 * (1.0 - fall / self.slope);
        if self.slope > MEASURABLE * scalars.initial && steepness > STEEPEST {
            scalars.caution *= steepness.sqrt();
        }
        Ok(misfit)
    }

    fn usage(&self) -> Usage {
        self.descent.usage()
    }
}
