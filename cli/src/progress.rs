//! Telling the user how a job is going: a bar on a terminal, plain lines anywhere else.

use std::io::IsTerminal;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};
use lamino_job::{Observer, Phase, Progress, Wish};

use crate::terminal::{say, warn};
use crate::{gate, signals};

/// A log gets a line at most this often.
const LINE_INTERVAL: Duration = Duration::from_secs(2);

/// The same among many scans.
const BRIEF_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verbosity {
    Warnings,
    /// A log hears of progress only if a scan takes long.
    Brief,
    All,
}

/// The observer that speaks to the terminal and listens to signals.
pub(crate) struct TerminalObserver {
    verbosity: Verbosity,
    display: Mutex<Option<PhaseDisplay>>,
}

impl TerminalObserver {
    pub(crate) fn new(verbosity: Verbosity) -> Self {
        Self { verbosity, display: Mutex::default() }
    }

    fn display(&self) -> MutexGuard<'_, Option<PhaseDisplay>> {
        self.display.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for TerminalObserver {
    fn note(&self, message: &str) {
        if self.verbosity != Verbosity::Warnings {
            say(message);
        }
    }

    fn warning(&self, message: &str) {
        warn(message);
    }

    fn phase(&self, phase: Phase) {
        let activity = match phase {
            Phase::Solving => Some("reading and transforming the scan"),
            Phase::Training => Some("training"),
            _ => None,
        };
        *self.display() = activity.filter(|_| self.verbosity != Verbosity::Warnings).map(PhaseDisplay::start);
        match phase {
            Phase::Solving => gate::pass("solving"),
            Phase::Finished => {
                signals::set_solving(false);
                gate::pass("solved");
            }
            _ => {}
        }
    }

    fn progress(&self, progress: &Progress) {
        signals::set_solving(true);
        if let Some(display) = &mut *self.display() {
            display.update(progress, self.verbosity);
        }
        gate::pass(format_args!("progress {}", progress.iteration));
    }

    fn wish(&self) -> Wish {
        signals::take_wish()
    }

    /// A signal ends the process by itself, or becomes a wish.
    fn is_cancelled(&self) -> bool {
        gate::pass("step");
        false
    }

    fn rank_lost(&self, message: &str) {
        say(format_args!("error: {message}"));
        lamino_files::abandon_unfinished();
        // Exit handlers could block in MPI too.
        signal_hook::low_level::exit(1)
    }
}

/// Shows a spinner until the first iteration ends. Dropping it clears it.
struct PhaseDisplay {
    bar: Option<ProgressBar>,
    /// The first report and its time, from which the pace is measured. The set-up lies before it.
    first: Option<(usize, Instant)>,
    last_line: Option<Instant>,
}

impl PhaseDisplay {
    fn start(activity: &'static str) -> Self {
        let bar = std::io::stderr().is_terminal().then(|| {
            let spinner =
                ProgressBar::new_spinner().with_message(activity).with_finish(ProgressFinish::AndClear);
            spinner.enable_steady_tick(Duration::from_millis(200));
            spinner
        });
        Self { bar, first: None, last_line: None }
    }

    fn update(&mut self, progress: &Progress, verbosity: Verbosity) {
        let &Progress { iteration, expected, objective, counts_tiles, .. } = progress;
        let (first, since) = *self.first.get_or_insert_with(|| (iteration, Instant::now()));
        let mut text = match counts_tiles {
            true => format!("tile {iteration} of {expected}"),
            false => format!("iteration {iteration} of {expected}, objective {objective:.5e}"),
        };
        if iteration > first && iteration < expected {
            let seconds =
                since.elapsed().as_secs_f64() * (expected - iteration) as f64 / (iteration - first) as f64;
            text += &format!(", about {} left", HumanDuration(Duration::from_secs_f64(seconds.min(1e12))));
        }
        if let Some(bar) = &self.bar {
            bar.set_style(ProgressStyle::with_template("{wide_bar} {msg}").expect("the template is valid"));
            bar.set_length(expected as u64);
            bar.set_position(iteration as u64);
            bar.set_message(text);
            return;
        }
        let is_due = match verbosity {
            Verbosity::Brief => self.last_line.unwrap_or(since).elapsed() >= BRIEF_INTERVAL,
            // The second report is the first that knows the pace.
            _ => {
                self.last_line.is_none_or(|last| last.elapsed() >= LINE_INTERVAL)
                    || iteration == first + 1
                    || iteration == expected
            }
        };
        if is_due {
            say(text);
            self.last_line = Some(Instant::now());
        }
    }
}
