//! What signals do to a command.

use std::sync::{Mutex, MutexGuard, PoisonError};

use lamino_solver::Request;
use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
use signal_hook::iterator::Signals;

use crate::failure::{Failure, Result, say};

struct State {
    /// Whether the solver has work that a checkpoint would keep.
    solving: bool,
    /// The signal that has been put off until the checkpoint is written.
    deferred: Option<i32>,
}

fn state() -> MutexGuard<'static, State> {
    static STATE: Mutex<State> = Mutex::new(State { solving: false, deferred: None });
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// From here on, Ctrl-C and SIGTERM remove half-written outputs before they end the process, and a limit
/// on file size is an error like a full disk. With `checkpoints`, SIGUSR1 asks for one.
pub(crate) fn handle(checkpoints: Option<Request>) -> Result<()> {
    let wanted = [SIGINT, SIGTERM, SIGXFSZ].into_iter().chain(checkpoints.is_some().then_some(SIGUSR1));
    let mut signals =
        Signals::new(wanted).map_err(|error| Failure::Running(format!("cannot handle signals: {error}")))?;
    std::thread::spawn(move || {
        for signal in signals.forever() {
            let mut state = state();
            match (signal, &checkpoints) {
                (SIGXFSZ, _) => {}
                (SIGUSR1, Some(request)) => request.save(),
                // A scheduler and a launcher may both send SIGTERM, so only Ctrl-C can insist.
                (_, Some(request)) if state.solving && (signal, state.deferred) != (SIGINT, Some(SIGINT)) => {
                    request.stop();
                    if state.deferred.replace(signal).is_none() && signal == SIGINT {
                        say("saving a checkpoint after this iteration; Ctrl-C again ends the run without it");
                    }
                }
                _ => end(signal),
            }
        }
    });
    Ok(())
}

/// While this is set, Ctrl-C and SIGTERM ask for a last checkpoint. One that came too late for that ends the
/// process when it is cleared.
pub(crate) fn set_solving(solving: bool) {
    let mut state = state();
    state.solving = solving;
    state.deferred.filter(|_| !solving).into_iter().for_each(end);
}

fn end(signal: i32) {
    lamino_scan::Staged::abandon_all();
    let _ = signal_hook::low_level::emulate_default_handler(signal);
}
