//! Finding datasets, with errors that name their cause.

use std::collections::VecDeque;
use std::io::{Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use lamino_files::read_at_most;
use rust_hdf5::format::superblock::{HDF5_SIGNATURE, SuperblockV0V1, SuperblockV2V3};
use rust_hdf5::{DatasetAccess, H5Dataset, H5File, H5Group, Hdf5Error, LinkClass};

use super::chunks;
use super::header::{Header, guarded};
use super::links::locate;
use super::trail::Trail;
use crate::error::{Error, Result};
use crate::kind::foreign_format;

/// The most links that are followed in a row.
const MAX_HOPS: usize = 16;

#[derive(Clone)]
pub(crate) struct File {
    pub(crate) path: PathBuf,
    inner: Rc<H5File>,
    pub(super) trail: Rc<Trail>,
}

impl File {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        Self::open_on(&Rc::default(), path)
    }

    /// Opens a file that the way from another one has led to.
    pub(super) fn open_on(trail: &Rc<Trail>, path: &Path) -> Result<Self> {
        trail.files.borrow_mut().insert(path.into());
        check_whole(path).map_err(|problem| Error::input(path, problem))?;
        // Beamline file systems often have no locks.
        let inner = guarded(|| H5File::options().best_effort_locking().open(path));
        let inner =
            inner.map_err(|error| Error::input(path, format_args!("cannot be read as HDF5: {error}")))?;
        Ok(Self { path: path.into(), inner: Rc::new(inner), trail: trail.clone() })
    }

    pub(super) fn header(&self, name: &str, hops: usize) -> Result<Option<Header>> {
        let (file, target, link) = self.resolve(name, hops)?;
        match (guarded(|| file.open_dataset(target.trim_start_matches('/'))), link) {
            (Err(Hdf5Error::NotFound(_)), None) => Ok(None),
            (Err(Hdf5Error::NotFound(_)), Some(link)) => {
                Err(Error::input(&self.path, format_args!("{name}: it links to {link}, which is missing")))
            }
            (Err(error), _) => Err(Error::input(&self.path, format_args!("cannot open {name}: {error}"))),
            (Ok(inner), _) => {
                let header = Header { path: file.path.clone(), name: target, shape: inner.shape(), inner };
                chunks::check_sides(&header)?;
                Ok(Some(header))
            }
        }
    }

    /// HDF5 looks for raw files from the current folder, but converters name them from the scan's.
    fn open_dataset(&self, name: &str) -> rust_hdf5::Result<H5Dataset> {
        let dataset = self.inner.dataset(name)?;
        let raw_files = dataset.external_files().unwrap_or_default();
        let Some(first) = raw_files.first() else { return Ok(dataset) };
        let beside = self.path.canonicalize()?.with_file_name("");
        let is_beside = beside.join(&first.name).is_file();
        let folder = if is_beside { beside } else { PathBuf::new() };
        self.trail.files.borrow_mut().extend(raw_files.iter().map(|raw_file| folder.join(&raw_file.name)));
        if !is_beside {
            return Ok(dataset);
        }
        drop(dataset);
        self.inner.dataset_with(name, DatasetAccess::new().efile_prefix(folder.to_string_lossy()))
    }

    pub(super) fn group(&self, name: &str) -> rust_hdf5::Result<H5Group> {
        let (file, target, _) =
            self.resolve(name, 0).map_err(|error| Hdf5Error::NotFound(error.to_string()))?;
        match target.trim_start_matches('/') {
            "" => Ok(file.inner.root_group()),
            group => file.inner.root_group().group(group),
        }
    }

    /// The file and the name that `name` leads to, and where it links if its last part is a link.
    /// The library follows links too, but then looks for text attributes in the wrong file.
    fn resolve(&self, name: &str, hops: usize) -> Result<(Self, String, Option<String>)> {
        let parts: Vec<_> = name.split('/').filter(|part| !part.is_empty()).collect();
        let broken = |problem: String| Error::input(&self.path, format_args!("{name}: {problem}"));
        if hops > MAX_HOPS {
            return Err(broken("its links run in a circle".into()));
        }
        for end in 1..=parts.len() {
            let joined = |start: &str| [&[start.trim_end_matches('/')], &parts[end..]].concat().join("/");
            let class = guarded(|| self.inner.root_group().link_class(&parts[..end].join("/")));
            let ((file, target, link), own) = match class {
                Ok(LinkClass::Soft { path }) => {
                    let base =
                        if path.starts_with('/') { String::new() } else { parts[..end - 1].join("/") + "/" };
                    (self.resolve(&joined(&(base + &path)), hops + 1)?, path)
                }
                Ok(LinkClass::External { file, path }) => {
                    let linked = locate(&self.path, &file)
                        .ok_or_else(|| broken(format!("the linked file {file} is missing")))?;
                    let linked = Self::open_on(&self.trail, &linked.path)?;
                    (linked.resolve(&joined(&path), hops + 1)?, format!("{path} in {file}"))
                }
                _ => continue,
            };
            // A linked group may simply lack the name, but a link to a dataset must lead somewhere.
            return Ok((file, target, link.or((end == parts.len()).then_some(own))));
        }
        Ok((self.clone(), format!("/{}", parts.join("/")), None))
    }

    /// The full names of the links under `group`, outermost first, whether or not they lead anywhere.
    pub(crate) fn links(&self, group: &str) -> Vec<String> {
        const DEEPEST: usize = 6;
        const MOST: usize = 20_000;
        let mut names = Vec::new();
        let mut waiting = VecDeque::from([(group.to_owned(), 0)]);
        while let Some((name, depth)) = waiting.pop_front().filter(|_| names.len() < MOST) {
            let children = guarded(|| self.group(&name)?.link_names());
            let mut children: Vec<_> =
                children.unwrap_or_default().iter().map(|child| format!("{name}/{child}")).collect();
            children.sort();
            waiting
                .extend(children.iter().filter(|_| depth < DEEPEST).map(|child| (child.clone(), depth + 1)));
            names.extend(children);
        }
        names
    }

    /// The words of an error that lists what the file has instead of `name`.
    pub(crate) fn lacks(&self, name: &str, meaning: &str) -> String {
        const LISTED: usize = 6;
        let names = self.inner.dataset_names();
        let shown: Vec<_> =
            names.iter().take(LISTED).map(|name| format!("/{}", name.escape_debug())).collect();
        let has = match names.len() {
            0 => "no datasets".into(),
            1..=LISTED => shown.join(", "),
            count => format!("{} and {} more", shown.join(", "), count - LISTED),
        };
        format!("no {name}, {meaning}; the file has {has}")
    }
}

pub(crate) fn is_hdf5(path: &Path) -> bool {
    check_whole(path).is_ok()
}

/// Tells a missing, foreign or truncated file from a damaged one.
fn check_whole(path: &Path) -> Result<(), String> {
    let failed = |error: std::io::Error| format!("cannot be opened: {error}");
    let metadata = path.metadata().map_err(failed)?;
    if !metadata.is_file() {
        return Err("is not a file".into());
    }
    let mut file = std::fs::File::open(path).map_err(failed)?;
    let len = metadata.len();
    // The superblock may follow a user block of 512 bytes, 1024 bytes, and so on.
    for start in std::iter::once(0).chain((9..40).map(|power| 1 << power)).take_while(|&start| start < len) {
        file.seek(SeekFrom::Start(start)).map_err(failed)?;
        let head = read_at_most(&file, 256).map_err(failed)?;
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
    if len == 0 {
        return Err("is empty".into());
    }
    Err(foreign_format(path)
        .unwrap_or("is not an HDF5 file; a scan may also be TIFF, EDF, MRC, Zarr or .npy".into()))
}
