//! Finding datasets, with errors that name their cause.

use std::collections::VecDeque;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use rust_hdf5::format::superblock::{HDF5_SIGNATURE, SuperblockV0V1, SuperblockV2V3};
use rust_hdf5::{H5File, Hdf5Error, LinkClass};

use super::dataset::Dataset;
use super::guarded;
use crate::error::{Error, Result};

/// The most links that are followed in a row.
const MAX_HOPS: usize = 16;

#[derive(Clone)]
pub(crate) struct File {
    path: PathBuf,
    inner: Rc<H5File>,
}

impl File {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        check_whole(path).map_err(|problem| Error::input(path, problem))?;
        // Beamline file systems often have no locks.
        let inner = guarded(|| H5File::options().best_effort_locking().open(path));
        let inner =
            inner.map_err(|error| Error::input(path, format_args!("cannot be read as HDF5: {error}")))?;
        Ok(Self { path: path.into(), inner: Rc::new(inner) })
    }

    /// The dataset, or `None` if the file has nothing of that name.
    pub(crate) fn find(&self, name: &str) -> Result<Option<Dataset>> {
        self.dataset(name, 0)
    }

    fn dataset(&self, name: &str, hops: usize) -> Result<Option<Dataset>> {
        let (file, target, link) = self.resolve(name, hops)?;
        match (guarded(|| file.inner.dataset(target.trim_start_matches('/'))), link) {
            (Err(Hdf5Error::NotFound(_)), None) => Ok(None),
            (Err(Hdf5Error::NotFound(_)), Some(link)) => {
                Err(Error::input(&self.path, format_args!("{name}: it links to {link}, which is missing")))
            }
            (Err(error), _) => Err(Error::input(&self.path, format_args!("cannot open {name}: {error}"))),
            (Ok(inner), _) => {
                let dataset = Dataset { path: file.path.clone(), name: target, shape: inner.shape(), inner };
                file.check_sources(&dataset, hops)?;
                Ok(Some(dataset))
            }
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
            let ((file, target, link), own) = match guarded(|| {
                self.inner.root_group().link_class(&parts[..end].join("/"))
            }) {
                Ok(LinkClass::Soft { path }) => {
                    let base =
                        if path.starts_with('/') { String::new() } else { parts[..end - 1].join("/") + "/" };
                    (self.resolve(&joined(&(base + &path)), hops + 1)?, path)
                }
                Ok(LinkClass::External { file, path }) => {
                    let linked = self
                        .locate(&file)
                        .ok_or_else(|| broken(format!("the linked file {file} is missing")))?;
                    (Self::open(&linked)?.resolve(&joined(&path), hops + 1)?, format!("{path} in {file}"))
                }
                _ => continue,
            };
            // A linked group may simply lack the name, but a link to a dataset must lead somewhere.
            return Ok((file, target, link.or((end == parts.len()).then_some(own))));
        }
        Ok((self.clone(), format!("/{}", parts.join("/")), None))
    }

    /// The full names of the links, outermost first, whether or not they lead anywhere.
    pub(crate) fn links(&self) -> Vec<String> {
        const DEEPEST: usize = 6;
        const MOST: usize = 20_000;
        let mut names = Vec::new();
        let mut waiting = VecDeque::from([(String::new(), 0)]);
        while let Some((name, depth)) = waiting.pop_front().filter(|_| names.len() < MOST) {
            let Ok((file, target, _)) = self.resolve(&name, 0) else { continue };
            let children = guarded(|| match target.trim_start_matches('/') {
                "" => file.inner.root_group().link_names(),
                group => file.inner.root_group().group(group)?.link_names(),
            });
            let mut children: Vec<_> =
                children.unwrap_or_default().iter().map(|child| format!("{name}/{child}")).collect();
            children.sort();
            waiting
                .extend(children.iter().filter(|_| depth < DEEPEST).map(|child| (child.clone(), depth + 1)));
            names.extend(children);
        }
        names
    }

    /// The text of a dataset, if it is one short string.
    pub(crate) fn text(&self, name: &str) -> Option<String> {
        let dataset = self.find(name).ok()?.filter(|dataset| dataset.len() == 1)?;
        guarded(|| dataset.inner.read_strings_lossy()).ok()?.pop()
    }

    /// A length in micrometres, if the dataset is one and says its unit.
    pub(crate) fn micrometres(&self, name: &str) -> Option<f64> {
        let dataset = self.find(name).ok()?.filter(|dataset| dataset.len() == 1)?;
        let unit =
            match dataset.text("units").ok()??.trim_matches([' ', '\0']).to_lowercase().trim_end_matches('s')
            {
                "m" | "meter" | "metre" => 1e6,
                "cm" => 1e4,
                "mm" => 1e3,
                "um" | "µm" | "μm" | "micron" | "micrometer" | "micrometre" => 1.0,
                "nm" => 1e-3,
                _ => return None,
            };
        Some(dataset.all().ok()?.first()? * unit).filter(|size| size.is_normal() && *size > 0.0)
    }

    /// The dataset, or an error that lists what the file has instead.
    pub(crate) fn require(&self, name: &str, meaning: &str) -> Result<Dataset> {
        self.find(name)?.ok_or_else(|| Error::input(&self.path, self.lacks(name, meaning)))
    }

    /// The words of that error.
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

    /// Finds a file that this one names. Scans get moved, so its own folder is tried too.
    fn locate(&self, name: &str) -> Option<PathBuf> {
        let folder = self.path.parent()?;
        let file = Path::new(name);
        let places = [folder.join(file), folder.join(file.file_name().unwrap_or_default()), file.into()];
        if name == "." { Some(self.path.clone()) } else { places.into_iter().find(|place| place.is_file()) }
    }

    /// HDF5 reads a virtual dataset's missing source as zeros.
    fn check_sources(&self, dataset: &Dataset, hops: usize) -> Result<()> {
        for mapping in guarded(|| dataset.inner.virtual_mappings()).map_err(|error| dataset.error(error))? {
            let file = Path::new(&mapping.source_file_name);
            let name = &mapping.source_dset_name;
            if mapping.source_file_name.contains('%') || name.contains('%') {
                continue;
            }
            let source = self.locate(&mapping.source_file_name);
            let source = source
                .ok_or_else(|| dataset.error(format_args!("its source {} is missing", file.display())))?;
            if Self::open(&source)?.dataset(name, hops + 1)?.is_none() {
                return Err(
                    dataset.error(format_args!("its source {name} is missing from {}", file.display()))
                );
            }
        }
        Ok(())
    }
}

pub(crate) fn is_hdf5(path: &Path) -> bool {
    check_whole(path).is_ok()
}

/// Tells a missing, foreign or truncated file from a damaged one.
fn check_whole(path: &Path) -> std::result::Result<(), String> {
    let failed = |error: std::io::Error| format!("cannot be opened: {error}");
    let metadata = path.metadata().map_err(failed)?;
    if !metadata.is_file() {
        return Err("is not a file".into());
    }
    let mut file = std::fs::File::open(path).map_err(failed)?;
    let len = metadata.len();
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
    Err(if len == 0 { "is empty" } else { "is not an HDF5 file; a scan may also be TIFF or .npy" }.into())
}
