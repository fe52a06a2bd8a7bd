//! A job's memoization: its connection to the memory nodes, its memory, and its end.

use std::io::Read;
use std::path::Path;
use std::sync::{Arc, Mutex};

use lamino_compute_worker::Worker;
use lamino_fourier::Geometry;
use lamino_memo::{CnnWeights, Memoizer, NodeCredentials, Nodes};
use lamino_proto::access::Token;
use lamino_solver::Needs;

use crate::error::{Error, Result};
use crate::job::Job;
use crate::machine::MemoryAllowance;
use crate::record::{CacheStatistics, shortest};
use crate::settings::{Credentials, Encoder, Memoization, Method, Reuse, Switch};

impl Credentials {
    /// Reads the token.
    #[doc(hidden)]
    pub fn token(&self) -> Result<Token> {
        Token::load(self.token_file.as_deref()).map_err(|error| Error::Input(error.to_string()))
    }

    /// Reads the token and the certificate authority.
    #[doc(hidden)]
    pub fn load(&self) -> Result<NodeCredentials> {
        let mut credentials = NodeCredentials::default();
        credentials.token = self.token()?;
        credentials.authority = self.tls_ca.as_deref().map(read_small_file).transpose()?;
        Ok(credentials)
    }
}

fn read_small_file(path: &Path) -> Result<Vec<u8>> {
    const LARGEST: u64 = 4 << 20;
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(LARGEST).read_to_end(&mut bytes))
        .map_err(|error| Error::Input(format!("{}: {error}", path.display())))?;
    Ok(bytes)
}

/// Memoization whose files have been read, and which waits for the size of the job.
pub(crate) struct MemoSetup {
    settings: lamino_memo::Settings,
    cache_limit: Option<u64>,
    uses_nodes: bool,
    nodes: Option<Nodes>,
    warnings: Arc<Mutex<Vec<String>>>,
}

impl MemoSetup {
    /// `None` if the job does not memoize. A `supervised` job may be given nodes later.
    pub(crate) fn new(job: &Job, supervised: bool) -> Result<Option<Self>> {
        let memoization = &job.settings.memoization;
        let Some(addresses) = memoization.nodes().filter(|_| job.settings.solving.method == Method::Tv)
        else {
            return Ok(None);
        };
        let mut settings = lamino_memo::Settings::default();
        settings.tau = memoization.tau;
        settings.guard = memoization.memo_guard == Switch::On;
        settings.reuse = match memoization.memo_reuse {
            Reuse::Combine => lamino_memo::Reuse::Combine,
            Reuse::Nearest => lamino_memo::Reuse::Nearest,
        };
        settings.encoder = encoder(memoization)?;
        Ok(Some(Self {
            settings,
            cache_limit: memoization.memo_cache,
            uses_nodes: supervised || !addresses.is_empty(),
            nodes: None,
            warnings: Arc::default(),
        }))
    }

    pub(crate) fn connect(mut self, job: &Job) -> Result<Self> {
        if !self.uses_nodes {
            return Ok(self);
        }
        let memoization = &job.settings.memoization;
        let observer = Arc::clone(&job.observer);
        let warnings = Arc::clone(&self.warnings);
        let warn = move |message: String| {
            observer.warning(&message);
            if let Ok(mut warnings) = warnings.lock() {
                warnings.push(message);
            }
        };
        let addresses = memoization.nodes().unwrap_or_default();
        let nodes = Nodes::connect(&addresses, &memoization.credentials.load()?, warn).map_err(|error| {
            Error::Input(format!("--memo: {error}; give off, local, or memory nodes separated by commas"))
        })?;
        self.nodes = Some(nodes);
        Ok(self)
    }

    /// Sizes the private caches of a rank that has so many `planes`, and adds them to the solver's needs.
    pub(crate) fn reserve(&mut self, needs: Needs, planes: usize, allowance: MemoryAllowance) -> Needs {
        let needs = needs.memoized();
        // A job that has to offload anyway gives the memo some of the memory of its frames.
        let spare = match allowance.bytes - needs.whole() {
            spare @ 0.0.. => spare,
            _ => (allowance.bytes - needs.least()).max(0.0) / 2.0,
        };
        let geometry: &Geometry = needs.geometry();
        let all_planes = geometry.planes_dim()[1];
        let useful =
            self.settings.useful_bytes(geometry) * (planes + 1).min(all_planes) as f64 / all_planes as f64;
        let queue = if self.uses_nodes { Nodes::bytes(geometry) } else { 0.0 };
        let allowed = self.cache_limit.map_or((spare - queue) / 2.0, |limit| limit as f64);
        self.settings.cache_bytes = useful.min(allowed) as usize;
        needs.beside(queue + self.settings.cache_bytes as f64)
    }

    pub(crate) fn start(self, worker: &Worker) -> MemoSession {
        let memoizer = Memoizer::new(self.settings, worker.cpu().isa(), self.nodes);
        MemoSession { memoizer: Arc::new(memoizer), warnings: self.warnings }
    }
}

fn encoder(memoization: &Memoization) -> Result<lamino_memo::Encoder> {
    let weights = match (memoization.memo_encoder, &memoization.memo_weights) {
        (Encoder::Sketch, _) => return Ok(lamino_memo::Encoder::Sketch),
        (Encoder::Cnn, None) => CnnWeights::shipped(),
        (Encoder::Cnn, Some(path)) => CnnWeights::from_bytes(&read_small_file(path)?)
            .map_err(|error| Error::Input(format!("{}: {error}", path.display())))?,
    };
    Ok(lamino_memo::Encoder::Cnn(weights))
}

/// Memoization that a worker can use.
pub(crate) struct MemoSession {
    pub(crate) memoizer: Arc<Memoizer>,
    warnings: Arc<Mutex<Vec<String>>>,
}

impl MemoSession {
    /// Returns its statistics, and the warnings that the observer has already heard.
    pub(crate) fn finish(self) -> (CacheStatistics, Vec<String>) {
        let report = self.memoizer.finish();
        let statistics = CacheStatistics {
            final_tau: report.tau.map(shortest),
            encoding_seconds: report.encoding.as_secs_f64(),
            cache_bytes: report.cache_bytes as u64,
        };
        (statistics, self.warnings.lock().map(|warnings| warnings.clone()).unwrap_or_default())
    }
}
