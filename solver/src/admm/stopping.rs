//! When to stop, and how far off that is.

const LIMIT: usize = 500;
const WINDOW: usize = 3;

pub(super) struct Stopping {
    fixed: Option<usize>,
    done: usize,
    converged: bool,
}

impl Stopping {
    pub(super) fn new(fixed: Option<usize>) -> Self {
        Self { fixed, done: 0, converged: false }
    }
    pub(super) fn is_done(&self) -> bool {
        self.fixed.map_or(self.converged || self.done >= LIMIT, |count| self.done >= count)
    }
    pub(super) fn record(&mut self, objective: &[f64]) -> bool {
        self.done = objective.len();
        let n = self.done;
        self.converged = n > WINDOW
            && (objective[n - 1 - WINDOW] - objective[n - 1]).abs() / WINDOW as f64
                <= super::knob("TOL", 1e-4) as f64 * objective[n - 1];
        self.converged
    }
    pub(super) fn expected(&self) -> usize {
        self.fixed.unwrap_or(self.done + 1)
    }
}
