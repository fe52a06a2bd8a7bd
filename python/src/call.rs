//! Work on threads of its own, which the calling thread serves.
//!
//! Only the calling thread ever touches Python. So it can leave at any time, and the work cannot meet an
//! interpreter that is shutting down.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

use lamino_job::{Error, Progress, Result};
use ndarray::Array2;
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::raised;

/// How often the calling thread looks for Ctrl-C.
const POLL: Duration = Duration::from_millis(50);

/// How long cancelled work gets to end before it is left to end by itself.
const GRACE: Duration = Duration::from_millis(400);

/// As much as the command's main thread has.
const STACK_BYTES: usize = 8 << 20;

/// What the work asks of the calling thread.
pub(crate) enum Event {
    Note(String),
    Warning(String),
    /// The solver waits until the questions end.
    Progress(Progress, [usize; 3], Sender<Question>),
    /// Asks for one or more frames of a stack, from `first` on.
    Read {
        stack: usize,
        first: usize,
        reply: Sender<Vec<Vec<f32>>>,
    },
    /// Hands over a frame of the result.
    Write {
        index: usize,
        frame: Array2<f32>,
        reply: Sender<()>,
    },
    Done,
}

/// What a callback asks of the waiting solver.
pub(crate) enum Question {
    Slice(usize, Sender<Result<Array2<f32>>>),
    Continue,
    Finish,
}

/// The work's end of a call.
#[derive(Clone)]
pub(crate) struct Link {
    events: Sender<Event>,
    cancelled: Arc<AtomicBool>,
}

impl Link {
    /// Nobody may be listening any more.
    pub(crate) fn tell(&self, event: Event) {
        let _ = self.events.send(event);
    }

    pub(crate) fn ask<T>(&self, event: impl FnOnce(Sender<T>) -> Event) -> Result<T> {
        let (reply, answer) = channel();
        self.tell(event(reply));
        answer.recv().map_err(|_| Error::Cancelled("the caller has left".into()))
    }

    pub(crate) fn write(&self, index: usize, frame: Array2<f32>) -> Result<()> {
        self.ask(|reply| Event::Write { index, frame, reply })
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }
}

/// Runs `work` on a new pool, so that calls share no threads and a forked process misses none.
/// `listener` is a `Listener` of python/lamino/_listener.py.
pub(crate) fn call<T: Send + 'static>(
    listener: &Bound<PyAny>,
    threads: Option<usize>,
    work: impl FnOnce(Link) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(STACK_BYTES);
    let pool =
        pool.build().map_err(|error| raised(Error::Running(format!("cannot start the threads: {error}"))))?;
    let (sender, mut events) = channel();
    let (finish, mut outcome) = channel();
    let link = Link { events: sender, cancelled: Arc::default() };
    let cancelled = Arc::clone(&link.cancelled);
    pool.spawn(move || {
        let _ = finish.send(lamino::guarded(|| work(link.clone())));
        link.tell(Event::Done);
    });

    if let Err(interruption) = serve(listener, &mut events) {
        cancelled.store(true, Ordering::Relaxed);
        // This fails whatever the work is waiting for.
        drop(events);
        let has_checkpoint = listener.call_method0("awaits_checkpoint")?.is_truthy()?;
        let deadline = (!has_checkpoint).then(|| Instant::now() + GRACE);
        while deadline.is_none_or(|deadline| Instant::now() < deadline) {
            if !matches!(poll(listener.py(), &mut outcome)?, Err(RecvTimeoutError::Timeout)) {
                break;
            }
        }
        return Err(interruption);
    }
    outcome.recv().expect("the outcome is sent before the last event").map_err(raised)
}

/// Waits a moment for a message, while other Python threads run.
fn poll<T: Send>(
    py: Python,
    receiver: &mut Receiver<T>,
) -> PyResult<std::result::Result<T, RecvTimeoutError>> {
    py.check_signals()?;
    Ok(py.detach(move || receiver.recv_timeout(POLL)))
}

fn serve(listener: &Bound<PyAny>, events: &mut Receiver<Event>) -> PyResult<()> {
    loop {
        match poll(listener.py(), events)? {
            Err(RecvTimeoutError::Timeout) => {}
            Ok(Event::Done) | Err(RecvTimeoutError::Disconnected) => return Ok(()),
            Ok(event) => handle(listener, event)?,
        }
    }
}

fn handle(listener: &Bound<PyAny>, event: Event) -> PyResult<()> {
    match event {
        Event::Note(message) => drop(listener.call_method1("note", (message,))?),
        Event::Warning(message) => drop(listener.call_method1("warning", (message,))?),
        Event::Progress(progress, shape, questions) => {
            let volume = CurrentVolume { shape, questions: questions.clone() };
            let Progress { iteration, expected, objective, counts_tiles, .. } = progress;
            let stops = listener
                .call_method1("progress", (iteration, expected, objective, counts_tiles, volume))
                .and_then(|stops| stops.is_truthy());
            let _ = questions.send(if let Ok(true) = stops { Question::Finish } else { Question::Continue });
            stops?;
        }
        Event::Read { stack, first, reply } => {
            let frames: Vec<PyReadonlyArray2<f32>> =
                listener.call_method1("read", (stack, first))?.extract()?;
            let copies = frames.iter().map(|frame| Ok(frame.as_slice()?.to_vec()));
            let _ = reply.send(copies.collect::<PyResult<_>>()?);
        }
        Event::Write { index, frame, reply } => {
            // The next frame is made while this one is stored.
            let _ = reply.send(());
            listener.call_method1("write", (index, frame.into_pyarray(listener.py())))?;
        }
        Event::Done => {}
    }
    Ok(())
}

/// The solver's volume, for as long as the solver waits for a callback.
#[pyclass(frozen, module = "lamino._native")]
pub(crate) struct CurrentVolume {
    #[pyo3(get)]
    shape: [usize; 3],
    questions: Sender<Question>,
}

#[pymethods]
impl CurrentVolume {
    fn slice<'py>(&self, py: Python<'py>, z: usize) -> PyResult<Bound<'py, PyArray2<f32>>> {
        let (reply, answer) = channel();
        let _ = self.questions.send(Question::Slice(z, reply));
        let answer = py.detach(move || answer.recv());
        let slice =
            answer.map_err(|_| PyValueError::new_err("slices can be read only during the callback"))?;
        Ok(slice.map_err(raised)?.into_pyarray(py))
    }
}
