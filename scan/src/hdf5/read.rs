//! Numeric datasets of any type, with errors that name their cause.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use rust_hdf5::format::superblock::{HDF5_SIGNATURE, SuperblockV0V1, SuperblockV2V3};
use rust_hdf5::{DatatypeMessage, H5Dataset, H5File, Hdf5Error, LinkClass, ReadNumeric};

use crate::error::{Error, Result};

/// The library is young, and a damaged file must not take the program down with it.
fn guarded<T>(call: impl FnOnce() -> rust_hdf5::Result<T>) -> rust_hdf5::Result<T> {
    catch_unwind(AssertUnwindSafe(call))
        .unwrap_or_else(|_| Err(Hdf5Error::InvalidState("the file is damaged".into())))
}

pub(crate) struct File {
    path: PathBuf,
    inner: H5File,
}

impl File {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        check_whole(path).map_err(|problem| Error::input(path, problem))?;
        // Beamline file systems often have no locks.
        let inner = guarded(|| H5File::options().best_effort_locking().open(path));
        let inner =
            inner.map_err(|error| Error::input(path, format_args!("cannot be read as HDF5: {error}")))?;
        Ok(Self { path: path.into(), inner })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// The dataset, or `None` if the file has nothing of that name.
    pub(crate) fn find(&self, name: &str) -> Result<Option<Dataset>> {
        self.follow(name, 0)
    }

    /// The library follows links too, but then looks for text attributes in the wrong file.
    fn follow(&self, name: &str, hops: usize) -> Result<Option<Dataset>> {
        const MAX_HOPS: usize = 16;
        let parts: Vec<_> = name.split('/').filter(|part| !part.is_empty()).collect();
        let broken = |problem: String| Error::input(&self.path, format_args!("{name}: {problem}"));
        for end in 1..=parts.len() {
            let joined = |start: &str| [&[start.trim_end_matches('/')], &parts[end..]].concat().join("/");
            let (found, target) = match guarded(|| {
                self.inner.root_group().link_class(&parts[..end].join("/"))
            }) {
                Ok(LinkClass::Soft { .. } | LinkClass::External { .. }) if hops == MAX_HOPS => {
                    return Err(broken("its links run in a circle".into()));
                }
                Ok(LinkClass::Soft { path }) => {
                    let base =
                        if path.starts_with('/') { String::new() } else { parts[..end - 1].join("/") + "/" };
                    (self.follow(&joined(&(base + &path)), hops + 1)?, path)
                }
                Ok(LinkClass::External { file, path }) => {
                    let linked = self
                        .locate(&file)
                        .ok_or_else(|| broken(format!("the linked file {file} is missing")))?;
                    (Self::open(&linked)?.follow(&joined(&path), hops + 1)?, format!("{path} in {file}"))
                }
                _ => continue,
            };
            // A linked group may simply lack the name, but a link to a dataset must lead somewhere.
            return match found {
                None if end == parts.len() => Err(broken(format!("it links to {target}, which is missing"))),
                found => Ok(found),
            };
        }
        match guarded(|| self.inner.dataset(name.trim_start_matches('/'))) {
            Err(Hdf5Error::NotFound(_)) => Ok(None),
            Err(error) => Err(Error::input(&self.path, format_args!("cannot open {name}: {error}"))),
            Ok(inner) => {
                let dataset =
                    Dataset { path: self.path.clone(), name: name.into(), shape: inner.shape(), inner };
                self.check_sources(&dataset)?;
                Ok(Some(dataset))
            }
        }
    }

    /// The dataset, or an error that lists what the file has instead.
    pub(crate) fn require(&self, name: &str, meaning: &str) -> Result<Dataset> {
        const LISTED: usize = 6;
        self.find(name)?.ok_or_else(|| {
            let names = self.inner.dataset_names();
            let shown: Vec<_> =
                names.iter().take(LISTED).map(|name| format!("/{}", name.escape_debug())).collect();
            let has = match names.len() {
                0 => "no datasets".into(),
                1..=LISTED => shown.join(", "),
                count => format!("{} and {} more", shown.join(", "), count - LISTED),
            };
            Error::input(
                &self.path,
                format_args!("no {name}, where Data Exchange keeps {meaning}; the file has {has}"),
            )
        })
    }

    /// Finds a file that this one names. Scans get moved, so its own folder is tried too.
    fn locate(&self, name: &str) -> Option<PathBuf> {
        let (folder, file) = (self.path.parent()?, Path::new(name));
        let places = [folder.join(file), folder.join(file.file_name().unwrap_or_default()), file.into()];
        if name == "." { Some(self.path.clone()) } else { places.into_iter().find(|place| place.is_file()) }
    }

    /// HDF5 reads a virtual dataset's missing source as zeros.
    fn check_sources(&self, dataset: &Dataset) -> Result<()> {
        for mapping in guarded(|| dataset.inner.virtual_mappings()).map_err(|error| dataset.error(error))? {
            let (file, name) = (Path::new(&mapping.source_file_name), &mapping.source_dset_name);
            if mapping.source_file_name.contains('%') || name.contains('%') {
                continue;
            }
            let source = self.locate(&mapping.source_file_name);
            let source = source
                .ok_or_else(|| dataset.error(format_args!("its source {} is missing", file.display())))?;
            guarded(|| H5File::options().no_locking().open(source)?.dataset(name.trim_start_matches('/')))
                .map_err(|error| dataset.error(format_args!("its source {}: {error}", file.display())))?;
        }
        Ok(())
    }
}

/// Tells a missing, foreign or truncated file from a damaged one.
fn check_whole(path: &Path) -> std::result::Result<(), String> {
    let failed = |error: std::io::Error| format!("cannot be opened: {error}");
    let metadata = path.metadata().map_err(failed)?;
    if !metadata.is_file() {
        return Err("is not a file; give a Data Exchange HDF5 file".into());
    }
    let (mut file, len) = (std::fs::File::open(path).map_err(failed)?, metadata.len());
    // The superblock may follow a user block of 512 bytes, 1024 bytes, and so on.
    for start in std::iter::once(0).chain((9..40).map(|power| 1 << power)).take_while(|&start| start < len) {
        let mut head = Vec::new();
        file.seek(SeekFrom::Start(start))
            .and_then(|_| file.by_ref().take(256).read_to_end(&mut head))
            .map_err(failed)?;
        if head.starts_with(&HDF5_SIGNATURE) {
            let end = SuperblockV0V1::decode(&head).map(|block| block.end_of_file_address);
            return match end.or_else(|_| SuperblockV2V3::decode(&head).map(|block| block.end_of_file_address))
            {
                Ok(end) if end > len => Err(format!(
                    "is truncated: it has {len} of the {end} bytes that its header promises; copy it again"
                )),
                Err(_) if head.len() < 256 => {
                    Err(format!("is truncated: it ends inside its header, after {len} bytes"))
                }
                _ => Ok(()),
            };
        }
    }
    let what = if len == 0 { "is empty, not an HDF5 file" } else { "is not an HDF5 file" };
    Err(format!("{what}; give a Data Exchange HDF5 file"))
}

pub(crate) struct Dataset {
    path: PathBuf,
    name: String,
    shape: Vec<usize>,
    inner: H5Dataset,
}

/// A type that any stored number converts to.
pub(crate) trait Number {
    fn from_f64(value: f64) -> Self;
}

impl Number for f32 {
    fn from_f64(value: f64) -> Self {
        value as f32
    }
}

impl Number for f64 {
    fn from_f64(value: f64) -> Self {
        value
    }
}

impl Dataset {
    pub(crate) fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// An error about this dataset.
    pub(crate) fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::input(&self.path, format_args!("{}: {problem}", self.name))
    }

    /// How many steps of the first axis are compressed together, and so cost no more than one.
    pub(crate) fn depth(&self) -> usize {
        let compressed = guarded(|| self.inner.filters()).is_ok_and(|filters| !filters.is_empty());
        let depth = self.inner.chunk_dims().filter(|_| compressed).and_then(|chunk| chunk.first().copied());
        depth.unwrap_or(1).min(self.shape[0]).max(1)
    }

    /// A text attribute, if there is one.
    pub(crate) fn text(&self, attribute: &str) -> Result<Option<String>> {
        let failed = |error| self.error(format_args!("attribute {attribute}: {error}"));
        if !guarded(|| self.inner.attr_names()).map_err(failed)?.iter().any(|name| name == attribute) {
            return Ok(None);
        }
        guarded(|| self.inner.attr(attribute)?.read_string()).map(Some).map_err(failed)
    }

    /// A range of the first axis, whole in the others.
    pub(crate) fn read<T: Number>(&self, range: Range<usize>) -> Result<Vec<T>> {
        use DatatypeMessage::{FixedPoint, FloatingPoint};
        let values = guarded(|| match self.inner.datatype()? {
            FixedPoint { size: 1 | 2, signed: false, .. } => self.read_as::<u16, T>(range, f64::from),
            FixedPoint { signed: false, .. } => self.read_as::<u64, T>(range, |value| value as f64),
            FixedPoint { .. } => self.read_as::<i64, T>(range, |value| value as f64),
            FloatingPoint { size: 2 | 4, .. } => self.read_as::<f32, T>(range, f64::from),
            _ => self.read_as::<f64, T>(range, |value| value),
        });
        values.map_err(|error| self.error(error))
    }

    fn read_as<S: ReadNumeric, T: Number>(
        &self,
        range: Range<usize>,
        widen: impl Fn(S) -> f64,
    ) -> rust_hdf5::Result<Vec<T>> {
        let (mut starts, mut counts) = (vec![0; self.shape.len()], self.shape.clone());
        (starts[0], counts[0]) = (range.start, range.len());
        let stored = self.inner.read_numeric_slice_as::<S>(&starts, &counts)?;
        Ok(stored.into_iter().map(|value| T::from_f64(widen(value))).collect())
    }
}
