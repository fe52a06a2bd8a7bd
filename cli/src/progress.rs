//! Telling the user how a run is going: a bar on a terminal, plain lines anywhere else.

use std::fmt::Display;
use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};
use lamino_solver::Progress;

use crate::failure::say;

/// A log gets a line at most this often.
const LINE_INTERVAL: Duration = Duration::from_secs(2);

pub(crate) fn warn(message: impl Display) {
    say(format_args!("warning: {message}"));
}

pub(crate) struct Reporter {
    quiet: bool,
    bar: Option<ProgressBar>,
    /// The end of the first iteration, from which the pace is measured; set-up lies before it.
    first: Option<Instant>,
    last_line: Option<Instant>,
}

impl Reporter {
    /// Shows a spinner until the first iteration ends. Dropping the reporter clears it.
    pub(crate) fn start(quiet: bool, activity: &'static str) -> Self {
        let shown = !quiet && std::io::stderr().is_terminal();
        let bar = shown
            .then(|| ProgressBar::new_spinner().with_message(activity).with_finish(ProgressFinish::AndClear));
        if let Some(bar) = &bar {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        Self { quiet, bar, first: None, last_line: None }
    }

    pub(crate) fn update(&mut self, &Progress { iteration, expected, objective, .. }: &Progress) {
        let elapsed = self.first.get_or_insert_with(Instant::now).elapsed();
        let mut text = format!("iteration {iteration} of {expected}, objective {objective:.5e}");
        if iteration > 1 && iteration < expected {
            let left = elapsed.mul_f64((expected - iteration) as f64 / (iteration - 1) as f64);
            text += &format!(", about {} left", HumanDuration(left));
        }
        if let Some(bar) = &self.bar {
            bar.set_style(ProgressStyle::with_template("{wide_bar} {msg}").expect("the template is valid"));
            bar.set_length(expected as u64);
            bar.set_position(iteration as u64);
            bar.set_message(text);
        } else if !self.quiet {
            let due = self.last_line.is_none_or(|last| last.elapsed() >= LINE_INTERVAL);
            // The second iteration is the first that knows the pace.
            if due || iteration == 2 || iteration == expected {
                say(text);
                self.last_line = Some(Instant::now());
            }
        }
    }
}
