//! What signals do to a command.

use std::sync::{Mutex, MutexGuard, PoisonError};

use lamino_job::{Error, Result, Wish};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
use signal_hook::iterator::Signals;

use crate::gate;
use crate::terminal::say;

struct State {
    /// Whether the solver has work that a checkpoint would keep.
    solving: bool,
    /// The signal that has been put off until the checkpoint is written.
    deferred: Option<i32>,
    checkpoint_wanted: bool,
}

fn state() -> MutexGuard<'static, State> {
    static STATE: Mutex<State> =
        Mutex::new(State { solving: false, deferred: None, checkpoint_wanted: false });
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A scheduler's warning of the time limit may come while the ranks are still starting.
pub(crate) fn survive_early_warning() {
    let _ = signal_hook::flag::register(SIGUSR1, Default::default());
}

/// From here on, Ctrl-C, SIGTERM and SIGHUP remove half-written outputs before they end the process, and a
/// limit on file size is an error like a full disk. SIGUSR1 asks for a checkpoint, and never ends the process.
pub(crate) fn handle(keeps_checkpoints: bool) -> Result<()> {
    let mut wanted = vec![SIGINT, SIGTERM, SIGUSR1, SIGXFSZ];
    // A run that was started under nohup must outlive its terminal.
    if !is_ignored(SIGHUP) {
        wanted.push(SIGHUP);
    }
    let mut signals =
        Signals::new(wanted).map_err(|error| Error::Running(format!("cannot handle signals: {error}")))?;
    std::thread::spawn(move || {
        for signal in signals.forever() {
            react(signal, keeps_checkpoints);
            gate::pass(format_args!("signal {signal}"));
        }
    });
    Ok(())
}

fn react(signal: i32, keeps_checkpoints: bool) {
    let mut state = state();
    // A scheduler and a launcher may both send SIGTERM, so only Ctrl-C can insist.
    let insists = signal == SIGINT && state.deferred == Some(SIGINT);
    match signal {
        SIGXFSZ => {}
        SIGUSR1 => state.checkpoint_wanted = true,
        _ if keeps_checkpoints && state.solving && !insists => {
            if state.deferred.replace(signal).is_none() && signal == SIGINT {
                say("saving a checkpoint after this iteration; Ctrl-C again ends the run without it");
            }
        }
        _ => end(signal),
    }
}

/// Where the system does not say, the signal is left as it is.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_none_or(|mask| mask >> (signal - 1) & 1 == 1)
}

/// What the signals so far ask of the solver.
pub(crate) fn take_wish() -> Wish {
    let mut state = state();
    if state.deferred.is_some() {
        Wish::Cancel
    } else if std::mem::take(&mut state.checkpoint_wanted) {
        Wish::Checkpoint
    } else {
        Wish::Continue
    }
}

/// While this is set, a signal to end asks for a last checkpoint. One that came too late for that ends the
/// process when it is cleared.
pub(crate) fn set_solving(solving: bool) {
    let mut state = state();
    state.solving = solving;
    if let Some(signal) = state.deferred
        && !solving
    {
        end(signal);
    }
}

fn end(signal: i32) {
    lamino_files::abandon_unfinished();
    let _ = signal_hook::low_level::emulate_default_handler(signal);
}
