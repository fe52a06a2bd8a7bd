//! ADMM's loop.

use lamino_compute_worker::Result;

use super::linear_step::LinearStep;
use super::monitor::Monitor;
use super::state::State;
use crate::progress::History;

pub(super) fn iterate(
    state: &mut State,
    linear_step: &mut dyn LinearStep,
    mut monitor: Monitor,
) -> Result<History> {
    while !monitor.should_stop() {
        let iteration = monitor.start_iteration();
        linear_step.lower(state, iteration)?;
        let sums = linear_step.shrink(state, iteration)?;
        let misfit = linear_step.misfit(state, &sums)?;
        state.record(misfit, &sums);
        state.balance_penalty(sums.residuals)?;
        monitor.end_iteration(state, linear_step)?;
    }
    Ok(History { normal: linear_step.usage(), ..monitor.finish(state) })
}
