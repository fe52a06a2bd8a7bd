//! How a command fails: one message and an exit code.

use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

use lamino_fourier::GeometryError;

#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Failure {
    /// The command line or a file is at fault. Exit code 2.
    Input(String),
    /// Something failed while running. Exit code 1.
    Running(String),
}

pub(crate) type Result<T> = std::result::Result<T, Failure>;

impl Failure {
    pub(crate) fn code(&self) -> u8 {
        if let Self::Input(_) = self { 2 } else { 1 }
    }

    pub(crate) fn message(&self) -> &str {
        let (Self::Input(message) | Self::Running(message)) = self;
        message
    }

    pub(crate) fn reworded(&self, reword: impl FnOnce(&str) -> String) -> Self {
        (if let Self::Input(_) = self { Self::Input } else { Self::Running })(reword(self.message()))
    }

    /// Prints it, and gives its exit code.
    pub(crate) fn report(&self) -> u8 {
        say(format_args!("error: {}", self.message()));
        self.code()
    }
}

pub(crate) fn running(error: impl ToString) -> Failure {
    Failure::Running(error.to_string())
}

impl From<lamino_scan::Error> for Failure {
    fn from(error: lamino_scan::Error) -> Self {
        match error {
            lamino_scan::Error::Input { .. } => Self::Input(error.to_string()),
            _ => Self::Running(error.to_string()),
        }
    }
}

impl From<GeometryError> for Failure {
    fn from(error: GeometryError) -> Self {
        Self::Input(match error {
            GeometryError::Tilt(_) => format!("--lamino-angle: {error}"),
            GeometryError::Volume(_) => {
                format!("{error}, and fit in memory; check --shape and --lamino-angle")
            }
            _ => error.to_string(),
        })
    }
}

impl From<lamino_compute_worker::Error> for Failure {
    fn from(error: lamino_compute_worker::Error) -> Self {
        use lamino_compute_worker::Error;
        match error {
            Error::Geometry(error) => error.into(),
            Error::Scan(_) | Error::Unusable(_) => Self::Input(error.to_string()),
            Error::Stopped(_) => Self::Running(format!("{error}; the same command with --resume goes on")),
            _ => Self::Running(error.to_string()),
        }
    }
}

/// Writes a line to standard error. A closed pipe must not end a run.
pub(crate) fn say(line: impl std::fmt::Display) {
    // In one piece, so that the lines of different ranks do not mix.
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// Writes a command's answer to standard output.
pub(crate) fn answer(text: impl std::fmt::Display) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Failure::Running(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Ends the process from any thread, while the main one may be blocked on another rank.
pub(crate) fn die(message: String) -> ! {
    let code = Failure::Running(message).report();
    lamino_scan::Staged::abandon_all();
    // Exit handlers could block in MPI too.
    signal_hook::low_level::exit(code.into())
}

/// Runs a command, and turns a bug into a failure with one message.
pub(crate) fn guarded(command: impl FnOnce() -> Result<()>) -> Result<()> {
    static PANIC: Mutex<String> = Mutex::new(String::new());
    // Kept and not printed, because the HDF5 reader turns panics on damaged files into errors.
    std::panic::set_hook(Box::new(|panic| {
        if let (Ok(mut kept), Some(place)) = (PANIC.lock(), panic.location()) {
            *kept = format!("{} ({place})", panic.payload_as_str().unwrap_or("no message"));
        }
    }));
    let bug = |_| {
        Err(Failure::Running(format!(
            "a bug in Lamino; please report it: {}",
            PANIC.lock().map(|kept| kept.clone()).unwrap_or_default()
        )))
    };
    catch_unwind(AssertUnwindSafe(command)).unwrap_or_else(bug)
}
