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
use super::{Checkpoints, Earlier, damaged, names, tiles, unusable};

/// Version 2 is that of tiles.
pub(super) const FIRST_VERSION: u32 = 1;
pub(super) const FORMAT_VERSION: u32 = 3;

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
    /// The factor by which the fixed step overrates `L*L`, so as not to overshoot.
    #[serde(default = "one")]
    pub(crate) caution: f64,
    /// The factor by which α and ρ are raised for now.
    #[serde(default = "one")]
    pub(crate) boost: f64,
    /// What is added to the preconditioner's eigenvalues for now.
    #[serde(default)]
    pub(crate) damping: f64,
    /// Whether that is for a run that began at a stored state, and so fades more slowly.
    #[serde(default)]
    pub(crate) damps_start: bool,
    /// Whether the gradient is taken at `u = 0`, as the fixed step wants it, and not at `u`.
    #[serde(default)]
    pub(crate) gradient_stays_at_zero: bool,
}

fn one() -> f64 {
    1.0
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

pub(super) fn exists(folder: &Path) -> bool {
    names::manifest(folder).exists()
}

fn read_text(path: &Path) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    File::open(path)?.take(LONGEST).read_to_end(&mut text)?;
    Ok(text)
}

fn version_of(text: &[u8]) -> Option<u64> {
    serde_json::from_slice::<serde_json::Value>(text).ok()?["format_version"].as_u64()
}

pub(super) fn is_of_first_version(folder: &Path) -> bool {
    read_text(&names::manifest(folder)).is_ok_and(|text| version_of(&text) == Some(FIRST_VERSION.into()))
}

pub(super) fn read(folder: &Path) -> Result<Earlier> {
    let path = names::manifest(folder);
    let text = read_text(&path).map_err(|error| unusable(&path, error))?;
    if let Some(version) = version_of(&text).filter(|&version| version > u64::from(FORMAT_VERSION)) {
        let problem = format!(
            "has format version {version}, and this Lamino reads up to {FORMAT_VERSION}; use a newer one"
        );
        return Err(unusable(&path, problem));
    }
    let sealed: Sealed = serde_json::from_slice(&text).map_err(|error| damaged(&path, error))?;
    if sealed.checksum != checksum(&sealed.checkpoint) {
        return Err(damaged(&path, "its checksum is wrong"));
    }
    let earlier = match sealed.format_version {
        tiles::FORMAT_VERSION => serde_json::from_str(sealed.checkpoint.get()).map(Earlier::Tiles),
        _ => serde_json::from_str(sealed.checkpoint.get()).map(Earlier::Iterations),
    };
    earlier.map_err(|error| {
        damaged(&path, format_args!("it is not of format version {}: {error}", sealed.format_version))
    })
}

/// That of the folder's checkpoint, if it has one that can be read.
pub(super) fn stamp_in(folder: &Path) -> Option<u32> {
    read(folder).ok().as_ref().map(Earlier::stamp)
}

impl Checkpoints {
    /// Replaces the folder's manifest in one step, which outlasts a power cut.
    pub(super) fn write_manifest(
        &self,
        format_version: u32,
        stamp: u32,
        manifest: &impl Serialize,
    ) -> io::Result<()> {
        let checkpoint = serde_json::value::to_raw_value(manifest)?;
        let sealed = Sealed { format_version, checksum: checksum(&checkpoint), checkpoint };
        let draft = names::draft_of_manifest(&self.folder, stamp);
        let mut file = self.create(&draft)?;
        file.write_all(&serde_json::to_vec(&sealed)?)?;
        file.sync_all()?;
        fs::rename(draft, names::manifest(&self.folder))?;
        File::open(&self.folder)?.sync_all()
    }
}

/// Says in what a run differs from the one that wrote a checkpoint.
pub(super) fn differences(then: &Identity, now: &Identity) -> Vec<String> {
    let mut differences = Vec::new();
    // By place and not by name, so that a name can be reworded.
    for ((_, then), (name, now)) in then.iter().zip(now) {
        let apart = |(a, b): (&f64, &f64)| (a - b).abs() > ALIKE * a.abs().min(1.0);
        match then.iter().zip(now).position(apart) {
            Some(at) if now.len() > 3 => {
                differences.push(format!("{name}: number {at} was {} and is {}", then[at], now[at]))
            }
            Some(_) => differences.push(format!("{name} was {} and is {}", listed(then), listed(now))),
            None => {}
        }
    }
    differences
}

fn listed(values: &[f64]) -> String {
    values.iter().map(|&value| (value as f32).to_string()).collect::<Vec<_>>().join(" x ")
}
