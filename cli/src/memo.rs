//! Memoization from the command line, and `lamino memo status`.

use std::collections::BTreeSet;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use bytesize::ByteSize;
use clap::{Args, Subcommand};
use lamino_compute_worker::Worker;
use lamino_fourier::Geometry;
use lamino_memo::{Access, Memoizer, Nodes, Settings, Weights};
use lamino_proto::access::Token;
use serde_json::{Value, json};

use crate::arguments::{Encoder, Reuse, Switch};
use crate::cluster::supervision::{NodeChange, change_nodes};
use crate::failure::{Failure, Result, answer};
use crate::progress::warn;

#[derive(Args)]
#[command(next_help_heading = "Memoization")]
pub(crate) struct Memoization {
    /// Reuse FFT results: within this process, or through memory nodes as well
    #[arg(long, value_name = "off|local|HOST:PORT[,...]", default_value = "off")]
    memo: String,
    /// The cosine above which a stored result is reused
    #[arg(long, value_name = "T", default_value_t = Settings::default().tau, value_parser = tau)]
    tau: f32,
    /// Combine a few stored results, or take the nearest as the mLR paper does
    #[arg(long, value_enum, default_value_t = Reuse::Combine)]
    memo_reuse: Reuse,
    /// What turns a chunk into a key
    #[arg(long, value_enum, default_value_t = Encoder::Sketch)]
    memo_encoder: Encoder,
    /// Weights for the cnn encoder, from train-encoder [default: the shipped ones]
    #[arg(long, value_name = "FILE")]
    memo_weights: Option<PathBuf>,
    /// The most that the private caches hold [default: what they can use, up to half of the spare memory]
    #[arg(long, value_name = "SIZE")]
    memo_cache: Option<ByteSize>,
    /// Raise τ when reuse does harm; off is only for studying the rules
    #[arg(long, value_enum, default_value_t = Switch::On)]
    memo_guard: Switch,
    #[command(flatten)]
    credentials: Credentials,
}

#[derive(Args)]
pub(crate) struct Credentials {
    /// A file with the token of the memory nodes and the coordinator [default: $LAMINO_TOKEN]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Use TLS, and trust this PEM certificate authority
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
}

#[derive(Subcommand)]
pub(crate) enum MemoCommand {
    /// Show what a memory node holds and has done
    Status {
        /// The node
        #[arg(value_name = "HOST:PORT", default_value = "127.0.0.1:7407")]
        address: String,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        credentials: Credentials,
    },
    /// Give a running job another memory node
    Add(NodeChange),
    /// Make a running job stop using a memory node
    Drain(NodeChange),
}

fn tau(text: &str) -> std::result::Result<f32, &'static str> {
    text.parse().ok().filter(|tau| (0.0..=1.0).contains(tau)).ok_or("give a cosine from 0 to 1, such as 0.95")
}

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
    fn access(&self) -> Result<Access> {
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

pub(crate) fn run(command: &MemoCommand) -> Result<()> {
    match command {
        MemoCommand::Status { address, json, credentials } => status(address, *json, credentials),
        MemoCommand::Add(change) => change_nodes(change, true),
        MemoCommand::Drain(change) => change_nodes(change, false),
    }
}

fn status(address: &str, json: bool, credentials: &Credentials) -> Result<()> {
    let stats = lamino_memo::status(address, &credentials.access()?)
        .map_err(|error| Failure::Running(error.to_string()))?;
    let counts = [
        ("entries", stats.entries),
        ("scopes", stats.scopes),
        ("queries", stats.queries),
        ("fetches", stats.fetches),
        ("inserts", stats.inserts),
        ("evictions", stats.evictions),
        ("lost", stats.lost),
    ];
    if json {
        let mut object = json!({ "version": stats.version, "store": stats.store, "capacity": stats.capacity, "bytes": stats.bytes });
        counts.into_iter().for_each(|(name, count)| object[name] = count.into());
        return answer(object);
    }
    let (version, store) = (stats.version.escape_debug(), stats.store.escape_debug());
    let head = format!(
        "version    {version}\nstore      {store}\nused       {} of {}",
        ByteSize(stats.bytes),
        ByteSize(stats.capacity)
    );
    answer(counts.iter().fold(head, |text, (name, count)| format!("{text}\n{name:<10} {count}")))
}
