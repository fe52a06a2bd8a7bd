//! The small file that makes a set of parts a checkpoint.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::ops::Range;
use std::path::Path;

use lamino_compute_worker::Result;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use xxhash_rust::xxh3::xxh3_64;

use super::sketch::Sketch;
use super::{damaged, unusable};

const NAME: &str = "checkpoint.json";
const FORMAT_VERSION: u32 = 1;

/// Far more than the most angles that a scan may have.
const LONGEST: u64 = 1 << 27;

/// Numbers that come from the data may differ by this share between two machines' logarithms.
const ALIKE: f64 = 1e-5;

/// What a checkpoint must have in common with a run that goes on from it, by name.
pub(crate) type Identity = Vec<(String, Vec<f64>)>;

/// The numbers that ADMM carries from one iteration to the next.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Scalars {
    pub(crate) rho: f64,
    /// `½ |L u - d|²`.
    pub(crate) misfit: f64,
    /// What LSP lowers.
    pub(crate) quadratic: f64,
    /// `Σ |∇u|`.
    pub(crate) variation: f64,
    /// The objective at `u = 0`.
    pub(crate) initial: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SolverProgress {
    pub(crate) objective: Vec<f64>,
    pub(crate) scalars: Scalars,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Manifest {
    /// Names the parts, and seeds their checksums.
    pub(super) stamp: u32,
    /// The y range of each part.
    pub(super) rows: Vec<Range<usize>>,
    pub(super) identity: Identity,
    pub(super) sketch: Sketch,
    #[serde(rename = "course")]
    pub(super) progress: SolverProgress,
}

#[derive(Serialize, Deserialize)]
struct Sealed {
    format_version: u32,
    checksum: String,
    checkpoint: Box<RawValue>,
}

fn checksum(text: &RawValue) -> String {
    format!("{:016x}", xxh3_64(text.get().as_bytes()))
}

impl Manifest {
    pub(super) fn exists(folder: &Path) -> bool {
        folder.join(NAME).exists()
    }

    pub(super) fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(NAME);
        let mut text = Vec::new();
        File::open(&path)
            .and_then(|file| file.take(LONGEST).read_to_end(&mut text))
            .map_err(|error| unusable(&path, error))?;
        let version = serde_json::from_slice::<serde_json::Value>(&text)
            .ok()
            .and_then(|all| all["format_version"].as_u64());
        if let Some(version) = version.filter(|&version| version != u64::from(FORMAT_VERSION)) {
            return Err(unusable(
                &path,
                format_args!(
                    "has format version {version}, and this Lamino reads {FORMAT_VERSION}; use a newer one"
                ),
            ));
        }
        let sealed: Sealed = serde_json::from_slice(&text).map_err(|error| damaged(&path, error))?;
        if sealed.checksum != checksum(&sealed.checkpoint) {
            return Err(damaged(&path, "its checksum is wrong"));
        }
        serde_json::from_str(sealed.checkpoint.get()).map_err(|error| damaged(&path, error))
    }

    /// Replaces the folder's manifest in one step, which outlasts a power cut.
    pub(super) fn write(&self, folder: &Path) -> io::Result<()> {
        let checkpoint = serde_json::value::to_raw_value(self)?;
        let sealed = Sealed { format_version: FORMAT_VERSION, checksum: checksum(&checkpoint), checkpoint };
        let draft = folder.join(NAME).with_extension("new");
        let mut file = File::create(&draft)?;
        file.write_all(&serde_json::to_vec(&sealed)?)?;
        file.sync_all()?;
        fs::rename(draft, folder.join(NAME))?;
        File::open(folder)?.sync_all()
    }

    /// Names what keeps a run with this identity and count of iterations from going on from here.
    pub(super) fn check(
        &self,
        identity: &[(String, Vec<f64>)],
        iterations: Option<usize>,
    ) -> std::result::Result<(), String> {
        let mut differences = Vec::new();
        // By place and not by name, so that a name can be reworded.
        for ((_, then), (name, now)) in self.identity.iter().zip(identity) {
            let apart = |(a, b): (&f64, &f64)| (a - b).abs() > ALIKE * a.abs().min(1.0);
            match then.iter().zip(now).position(apart) {
                Some(at) if now.len() > 3 => {
                    differences.push(format!("{name}: number {at} was {} and is {}", then[at], now[at]))
                }
                Some(_) => differences.push(format!("{name} was {} and is {}", listed(then), listed(now))),
                None => {}
            }
        }
        let done = self.progress.objective.len();
        match iterations {
            _ if !differences.is_empty() => {
                Err(format!("the checkpoint is of other data or parameters: {}", differences.join("; ")))
            }
            Some(asked) if asked < done => {
                Err(format!("the checkpoint has {done} iterations, more than --iterations {asked}"))
            }
            _ => Ok(()),
        }
    }
}

fn listed(values: &[f64]) -> String {
    values.iter().map(|&value| (value as f32).to_string()).collect::<Vec<_>>().join(" x ")
}
