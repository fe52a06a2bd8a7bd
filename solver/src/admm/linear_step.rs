//! The step of ADMM that involves the scan.

use lamino_compute_worker::passes::ShrinkSums;
use lamino_compute_worker::{Result, Usage};

use super::state::State;

/// A way to lower `Q(u) = ½ |L u - d|² + ρ/2 |∇u - target|²`. It is all that ADMM knows of `L` and `d`.
pub(super) trait LinearStep {
    /// Moves `u`. Iterations count from 1.
    fn lower(&mut self, state: &mut State, iteration: usize) -> Result<()>;

    /// Lets the field follow `u`.
    fn shrink(&mut self, state: &mut State, iteration: usize) -> Result<ShrinkSums> {
        state.shrink(iteration)
    }

    /// `½ |L u - d|²` once the field has followed `u`. Most steps keep `Q` up to date, and so know it already.
    fn misfit(&mut self, state: &mut State, sums: &ShrinkSums) -> Result<f64> {
        Ok(state.scalars.quadratic - sums.penalty_before)
    }

    /// Makes the state exact again if any step since the last call was an estimate, and returns the drift.
    fn remove_drift(&mut self, _: &mut State) -> Result<Option<f64>> {
        Ok(None)
    }

    /// The work that `L*L` has done.
    fn usage(&self) -> Usage {
        Usage::default()
    }
}
