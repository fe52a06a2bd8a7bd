//! Memoization from the command line.

use std::collections::BTreeSet;
use std::io::Read;
use std::path::Path;
use std::sync::{Arc, Mutex};

use lamino_compute_worker::Worker;
use lamino_fourier::Geometry;
use lamino_memo::{Access, Memoizer, Nodes, Settings, Weights};
use lamino_proto::access::Token;
use serde_json::{Value, json};

use crate::arguments::{Credentials, Encoder, Memoization, Reuse, Switch};
use crate::failure::{Failure, Result};
use crate::progress::warn;

/// Reads a file that has no reason to be large.
fn read_small(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(4 << 20).read_to_end(&mut bytes));
    read.map(|_| bytes).map_err(|error| Failure::Input(format!("{}: {error}", path.display())))
}

pub(crate) fn load_token(file: Option<&Path>) -> Result<Token> {
    Token::load(file).map_err(|error| Failure::Input(error.to_string()))
}

impl Credentials {
    pub(crate) fn access(&self) -> Result<Access> {
        let mut access = Access::default();
        access.token = load_token(self.token_file.as_deref())?;
        access.authority = self.tls_ca.as_deref().map(read_small).transpose()?;
        Ok(access)
    }
}

/// Memoization that is ready to be given to a worker.
pub(crate) struct Session {
    pub(crate) memoizer: Arc<Memoizer>,
    /// The most memory that it will take.
    pub(crate) bytes: f64,
    warnings: Arc<Mutex<Vec<String>>>,
}

impl Memoization {
    pub(crate) fn token(&self) -> Result<Token> {
        load_token(self.credentials.token_file.as_deref())
    }

    /// The memory nodes that were named, or `None` if memoization is off.
    pub(crate) fn nodes(&self) -> Option<Vec<String>> {
        let named: BTreeSet<_> = self.memo.split(',').map(str::trim).collect();
        match self.memo.as_str() {
            "off" => None,
            "local" => Some(Vec::new()),
            _ => Some(named.into_iter().map(Into::into).collect()),
        }
    }

    /// Connects, if memoization is on. `spare` is the memory that the solver leaves, and a `supervised`
    /// run may be given nodes later.
    pub(crate) fn start(
        &self,
        worker: &Worker,
        geometry: &Geometry,
        spare: f64,
        supervised: bool,
    ) -> Result<Option<Session>> {
        let Some(addresses) = self.nodes() else { return Ok(None) };
        let mut settings = Settings::default();
        (settings.tau, settings.guard) = (self.tau, self.memo_guard == Switch::On);
        if self.memo_reuse == Reuse::Nearest {
            settings.reuse = lamino_memo::Reuse::Nearest;
        }
        settings.encoder = match (self.memo_encoder, &self.memo_weights) {
            (Encoder::Sketch, None) => lamino_memo::Encoder::Sketch,
            (Encoder::Sketch, Some(_)) => {
                return Err(Failure::Input("--memo-weights needs --memo-encoder cnn".into()));
            }
            (Encoder::Cnn, None) => lamino_memo::Encoder::Cnn(Weights::shipped()),
            (Encoder::Cnn, Some(path)) => {
                let weights = Weights::from_bytes(&read_small(path)?);
                lamino_memo::Encoder::Cnn(
                    weights.map_err(|error| Failure::Input(format!("{}: {error}", path.display())))?,
                )
            }
        };

        let remote = supervised || !addresses.is_empty();
        let planes = geometry.planes_dim()[1];
        let wanted = settings.useful_bytes(geometry) * (worker.share(planes).len() + 1).min(planes) as f64
            / planes as f64;
        let mut bytes = if remote { Nodes::bytes(geometry) } else { 0.0 };
        settings.cache_bytes =
            wanted.min(self.memo_cache.map_or((spare - bytes) / 2.0, |size| size.as_u64() as f64)) as usize;
        bytes += settings.cache_bytes as f64;

        let warnings = Arc::new(Mutex::new(Vec::new()));
        let nodes = remote.then(|| self.connect(&addresses, Arc::clone(&warnings))).transpose()?;
        Ok(Some(Session {
            memoizer: Arc::new(Memoizer::new(settings, worker.cpu().isa(), nodes)),
            bytes,
            warnings,
        }))
    }

    fn connect(&self, addresses: &[String], warnings: Arc<Mutex<Vec<String>>>) -> Result<Nodes> {
        let keep = move |message: String| {
            warn(&message);
            warnings.lock().into_iter().for_each(|mut kept| kept.push(message.clone()));
        };
        Nodes::connect(addresses, &self.credentials.access()?, keep).map_err(|error| {
            Failure::Input(format!("--memo: {error}; give off, local, or memory nodes separated by commas"))
        })
    }

    /// What an output records of these flags.
    pub(crate) fn parameters(&self) -> Value {
        let on = self.memo != "off";
        json!({
            "memo_mode": self.memo,
            "tau": on.then(|| shortest(self.tau)),
            "memo_reuse": on.then_some(self.memo_reuse),
            "memo_encoder": on.then_some(self.memo_encoder),
        })
    }
}

/// 0.92, and not the 0.9200000166893005 that widening gives.
fn shortest(number: f32) -> f64 {
    number.to_string().parse().unwrap_or(number.into())
}

impl Session {
    /// Ends memoization. Returns its statistics, and the warnings that it has already printed.
    pub(crate) fn finish(self) -> (Value, Vec<String>) {
        let report = self.memoizer.finish();
        let stats = json!({
            "final_tau": report.tau.map(shortest),
            "encoding_seconds": report.encoding.as_secs_f64(),
            "cache_bytes": report.cache_bytes,
        });
        (stats, self.warnings.lock().map(|kept| kept.clone()).unwrap_or_default())
    }
}
