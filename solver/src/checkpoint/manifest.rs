//! The small file that makes a set of parts a checkpoint.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use lamino_compute_worker::Result;
use lamino_files::nearest_folder;
use lamino_findings::{Findings, Flags};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use xxhash_rust::xxh3::xxh3_64;

use super::errors::{damaged, unfit_folder, unusable};
use super::names;
use super::work::Work;
use crate::recipe::Recipe;

const FORMAT_VERSION: u32 = 5;

/// From this version on, a manifest holds its findings and its recipe.
const FIRST_WITH_RECIPE: u32 = 4;

/// Far more than the findings of the most views that a scan may have.
const LONGEST: u64 = 1 << 28;

/// What to do about a checkpoint that is already in the folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Existing {
    Refuse,
    Resume,
    /// Start afresh, and replace it once there is a new one.
    Replace,
}

/// What a checkpoint's run solves.
#[derive(Clone, Serialize, Deserialize)]
pub struct Subject {
    /// The flags that shaped its volume, where they were given.
    pub volume_flags: Flags,
    pub findings: Findings,
    pub recipe: Recipe,
}

#[derive(Serialize)]
struct Manifest<'a> {
    #[serde(flatten)]
    subject: &'a Subject,
    #[serde(flatten)]
    work: &'a Work,
}

#[derive(Serialize, Deserialize)]
struct Sealed {
    format_version: u32,
    checksum: String,
    checkpoint: Box<RawValue>,
}

pub enum Stored {
    Current(Box<Subject>, Work),
    Older(Unsealed),
}

/// A manifest whose checksum is right, and whose contents are not yet understood.
pub struct Unsealed {
    pub version: u32,
    pub contents: Value,
    path: PathBuf,
}

impl Unsealed {
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        T::deserialize(&self.contents).map_err(|error| {
            damaged(&self.path, format_args!("it is not of format version {}: {error}", self.version))
        })
    }
}

impl Stored {
    /// The checkpoint to go on from, if there is one. It refuses a folder that no plan could use, and changes nothing.
    pub fn find(folder: &Path, existing: Existing) -> Result<Option<Self>> {
        tempfile::tempfile_in(nearest_folder(folder)).map_err(|error| unfit_folder(folder, error))?;
        match existing {
            Existing::Refuse if exists(folder) => Err(unusable(
                folder,
                "holds a checkpoint; pass --resume to go on from it, or --overwrite to start afresh",
            )),
            Existing::Resume if exists(folder) => {
                let manifest = unseal(folder)?;
                if manifest.version < FIRST_WITH_RECIPE {
                    return Ok(Some(Self::Older(manifest)));
                }
                Ok(Some(Self::Current(manifest.parse()?, manifest.parse()?)))
            }
            _ => Ok(None),
        }
    }
}

fn checksum(text: &RawValue) -> String {
    format!("{:016x}", xxh3_64(text.get().as_bytes()))
}

pub(super) fn exists(folder: &Path) -> bool {
    names::manifest(folder).exists()
}

pub(super) fn seal(subject: &Subject, work: &Work) -> io::Result<Vec<u8>> {
    let checkpoint = serde_json::value::to_raw_value(&Manifest { subject, work })?;
    Ok(serde_json::to_vec(&Sealed {
        format_version: FORMAT_VERSION,
        checksum: checksum(&checkpoint),
        checkpoint,
    })?)
}

fn unseal(folder: &Path) -> Result<Unsealed> {
    #[derive(Deserialize)]
    struct Versioned {
        format_version: u64,
    }

    let path = names::manifest(folder);
    let mut text = Vec::new();
    let read = File::open(&path).and_then(|file| file.take(LONGEST).read_to_end(&mut text));
    read.map_err(|error| unusable(&path, error))?;
    let garbled = |error| damaged(&path, error);
    let Versioned { format_version: version } = serde_json::from_slice(&text).map_err(garbled)?;
    if version > u64::from(FORMAT_VERSION) {
        let problem = format!(
            "has format version {version}, and this Lamino reads up to {FORMAT_VERSION}; use a newer one"
        );
        return Err(unusable(&path, problem));
    }
    let sealed: Sealed = serde_json::from_slice(&text).map_err(garbled)?;
    if sealed.checksum != checksum(&sealed.checkpoint) {
        return Err(damaged(&path, "its checksum is wrong"));
    }
    let contents = serde_json::from_str(sealed.checkpoint.get()).map_err(garbled)?;
    Ok(Unsealed { version: sealed.format_version, contents, path })
}

/// That of the folder's checkpoint, if it has one that can be read.
pub(super) fn stamp_in(folder: &Path) -> Option<u32> {
    unseal(folder).ok()?.contents["stamp"].as_u64()?.try_into().ok()
}
