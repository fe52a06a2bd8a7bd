//! A job's observer, and its result.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use lamino_job::{CurrentVolume, Observer, Outputs, Progress, Result, Shape};
use pyo3::prelude::*;

use crate::call::{Event, Link, Question, call};

/// Passes a job's news to whichever call is using the job.
pub(crate) struct Relay(Mutex<Link>);

impl Relay {
    pub(crate) fn new(link: &Link) -> Arc<Self> {
        Arc::new(Self(Mutex::new(link.clone())))
    }

    fn link(&self) -> MutexGuard<'_, Link> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for Relay {
    fn note(&self, message: &str) {
        self.link().tell(Event::Note(message.into()));
    }

    fn warning(&self, message: &str) {
        self.link().tell(Event::Warning(message.into()));
    }

    fn inspect(&self, progress: &Progress, volume: &CurrentVolume) -> bool {
        let (asker, questions) = std::sync::mpsc::channel();
        self.link().tell(Event::Progress(*progress, sides(volume.shape()), asker));
        for question in questions {
            match question {
                Question::Slice(z, reply) => drop(reply.send(volume.slice(z))),
                Question::Continue => break,
                Question::Finish => return true,
            }
        }
        false
    }

    fn is_cancelled(&self) -> bool {
        self.link().is_cancelled()
    }
}

fn sides(shape: Shape) -> [usize; 3] {
    [shape.z, shape.y, shape.x]
}

#[pyclass(frozen, module = "lamino._native")]
pub(crate) struct Reconstruction {
    #[pyo3(get)]
    shape: [usize; 3],
    /// What `--stats` writes.
    #[pyo3(get)]
    record: String,
    done: Arc<Mutex<lamino_job::Reconstruction>>,
    relay: Arc<Relay>,
    threads: Option<usize>,
}

impl Reconstruction {
    pub(crate) fn new(done: lamino_job::Reconstruction, relay: Arc<Relay>, threads: Option<usize>) -> Self {
        let shape = sides(done.shape());
        let record = done.record().to_json().to_string();
        Self { shape, record, done: Arc::new(Mutex::new(done)), relay, threads }
    }

    fn with<T: Send + 'static>(
        &self,
        listener: &Bound<PyAny>,
        work: impl FnOnce(&mut lamino_job::Reconstruction, &Link) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let done = Arc::clone(&self.done);
        let relay = Arc::clone(&self.relay);
        call(listener, self.threads, move |link| {
            let mut done = done.lock().unwrap_or_else(PoisonError::into_inner);
            *relay.link() = link.clone();
            work(&mut done, &link)
        })
    }
}

#[pymethods]
impl Reconstruction {
    /// Hands the listener every slice that is not all zeros, so that the air around a plate takes no memory.
    fn slices(&self, listener: &Bound<PyAny>) -> PyResult<()> {
        self.with(listener, |done, link| {
            for z in 0..done.shape().z {
                let slice = done.slice(z)?;
                if slice.iter().any(|value| value.to_bits() != 0) {
                    link.write(z, slice)?;
                }
            }
            Ok(())
        })
    }

    fn save(
        &self,
        listener: &Bound<PyAny>,
        path: PathBuf,
        overwrite: bool,
        stats: Option<PathBuf>,
    ) -> PyResult<()> {
        let mut outputs = Outputs::new(path);
        outputs.overwrite = overwrite;
        outputs.stats = stats;
        self.with(listener, move |done, _| done.save(&outputs).map(drop))
    }

    fn report(&self, listener: &Bound<PyAny>) -> PyResult<String> {
        self.with(listener, |done, _| Ok(done.report()?.unwrap_or_default()))
    }
}
