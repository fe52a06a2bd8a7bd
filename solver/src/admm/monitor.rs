//! What goes on around ADMM's steps: drift checks, checkpoints, progress and timing.

use std::time::Instant;

use lamino_compute_worker::{Error, Result, Variable, Worker};

use super::linear_step::LinearStep;
use super::state::State;
use super::stopping::Stopping;
use crate::checkpoint::{Checkpoints, SolverProgress};
use crate::progress::{History, Progress};
use crate::recipe::REFRESH_PERIOD;

/// An objective that grows by more than this factor in one iteration is not trusted.
const SUSPECT_RISE: f64 = 1.1;

/// Who follows the iterations.
pub(crate) struct Watcher<'a> {
    /// Is shown `u` after each iteration, and returns whether to stop and keep it.
    pub(crate) watch: &'a mut dyn FnMut(&Progress, &Variable) -> bool,
    /// Asked after each iteration, before a checkpoint is considered. One rank's answer serves all.
    pub(crate) should_cancel: &'a (dyn Fn() -> bool + Sync),
}

pub(super) struct Monitor<'a, 'b> {
    worker: &'a Worker,
    stopping: Stopping,
    checkpoints: Option<&'a mut Checkpoints>,
    watcher: Watcher<'b>,
    history: History,
    /// Whether the state is still eased into its problem.
    is_easing_in: bool,
    started: Instant,
    bytes_sent_before: u64,
}

impl<'a, 'b> Monitor<'a, 'b> {
    /// Loads `state` from the checkpoint to go on from, if there is one, and starts the clock.
    pub(super) fn start(
        worker: &'a Worker,
        mut stopping: Stopping,
        state: &mut State,
        checkpoints: Option<&'a mut Checkpoints>,
        watcher: Watcher<'b>,
    ) -> Result<Self> {
        let mut history = History::default();
        if let Some(checkpoints) = &checkpoints
            && let Some(saved) = checkpoints.load(worker, &state.variables())?
        {
            state.scalars = saved.scalars;
            history.resumed = saved.objective.len();
            history.objective = saved.objective;
        }
        stopping.weigh(state.variation_share());
        Ok(Self {
            worker,
            stopping,
            checkpoints,
            watcher,
            history,
            is_easing_in: state.is_easing_in(),
            started: Instant::now(),
            bytes_sent_before: worker.communicator().bytes_sent(),
        })
    }

    pub(super) fn should_stop(&self) -> bool {
        self.history.stopped || self.iterations_done() >= self.expected()
    }

    fn expected(&self) -> usize {
        let expected = self.stopping.expected(self.telling_objectives());
        if self.is_easing_in && self.stopping.fixed_count().is_none() {
            expected.max(self.iterations_done() + 1)
        } else {
            expected
        }
    }

    /// While α falls, the objective may stand still by chance.
    fn telling_objectives(&self) -> &[f64] {
        if self.is_easing_in { &[] } else { &self.history.objective }
    }

    /// Returns the number of the iteration, from 1.
    pub(super) fn start_iteration(&self) -> usize {
        self.worker.store().start_iteration();
        self.iterations_done() + 1
    }

    pub(super) fn end_iteration(
        &mut self,
        state: &mut State,
        linear_step: &mut dyn LinearStep,
    ) -> Result<()> {
        self.history.objective.push(state.objective());
        self.is_easing_in = state.is_easing_in();
        self.stopping.weigh(state.variation_share());
        let iteration = self.iterations_done();
        if self.worker.most(usize::from((self.watcher.should_cancel)()))? > 0 {
            return Err(Error::Cancelled);
        }
        let checkpoint_is_due = match &mut self.checkpoints {
            Some(checkpoints) => checkpoints.is_due(self.worker, iteration)?,
            None => false,
        };
        if checkpoint_is_due || self.needs_exact_state(state) {
            self.remove_drift(state, linear_step)?;
        }
        let objective = state.objective();
        if !objective.is_finite() {
            return Err(Error::Failed("the solver overflowed; the scan's values or α are too large".into()));
        }
        if checkpoint_is_due || self.should_stop() {
            self.save(state)?;
        }
        let expected = self.expected();
        let progress = Progress { iteration, expected, objective, counts_tiles: false };
        if (self.watcher.watch)(&progress, &state.u) && !self.should_stop() {
            self.history.stopped = true;
            self.remove_drift(state, linear_step)?;
            self.save(state)?;
        }
        Ok(())
    }

    pub(super) fn finish(self, state: &State) -> History {
        History {
            alpha_excess: state.is_easing_in().then_some(state.scalars.boost),
            converged: self.stopping.converged(self.telling_objectives()),
            iteration_bytes: self.worker.communicator().bytes_sent() - self.bytes_sent_before,
            iteration_time: self.started.elapsed(),
            ..self.history
        }
    }

    fn iterations_done(&self) -> usize {
        self.history.objective.len()
    }

    /// No run ends on an estimate, or goes on from one that cannot be right.
    fn needs_exact_state(&self, state: &State) -> bool {
        let last_two = self.history.objective.last_chunk();
        let rose = last_two.is_some_and(|&[before, now]| now > SUSPECT_RISE * before);
        let is_periodic = self.iterations_done().is_multiple_of(REFRESH_PERIOD);
        is_periodic || rose || !state.is_plausible() || self.should_stop()
    }

    fn remove_drift(&mut self, state: &mut State, linear_step: &mut dyn LinearStep) -> Result<()> {
        let Some(drift) = linear_step.remove_drift(state)? else { return Ok(()) };
        let iteration = self.iterations_done();
        if drift == f64::INFINITY && self.stopping.fixed_count() == Some(iteration) {
            return Err(Error::Failed(
                "memoization ruined the last iterations; raise --tau, or use --memo off".into(),
            ));
        }
        self.history.drift.push(drift);
        self.history.objective[iteration - 1] = state.objective();
        Ok(())
    }

    fn save(&mut self, state: &State) -> Result<()> {
        let is_last = self.should_stop();
        let Some(checkpoints) = &mut self.checkpoints else { return Ok(()) };
        let progress = SolverProgress { objective: self.history.objective.clone(), scalars: state.scalars };
        match checkpoints.save(self.worker, &state.variables(), progress)? {
            // The volume is finished, and worth more than its checkpoint.
            Some(failure) if is_last => self.history.checkpoint_failure = Some(failure),
            Some(failure) => checkpoints.go_on_despite(&failure)?,
            None => {}
        }
        Ok(())
    }
}
