//! The files that a command reads, each known by its identity and not by its name.

use std::collections::{HashMap, HashSet};
use std::fs::Metadata;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use walkdir::WalkDir;

use crate::audience::Audience;
use crate::error::{Error, Result};
use crate::paths::{FileId, parent_folder, resolved};

/// A folder of frames may take files with these endings, since none of them would be read as a frame.
const BESIDE_FRAMES: [&str; 5] = ["h5", "zarr", "png", "html", "json"];

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum InputPath {
    File(PathBuf),
    /// A folder that is read as a whole, as a Zarr array is.
    Tree(PathBuf),
    /// A folder of which only parts are read, but in which any new file could change what they mean.
    Store(PathBuf),
    /// A folder in which frames are looked for.
    FolderOfFrames(PathBuf),
}

/// Each with the name of the input that it belongs to.
type Named = HashMap<FileId, Arc<Path>>;

/// What no output may replace, and who may see what is made from it.
#[derive(Clone, Debug, Default)]
pub struct Inputs {
    files: Named,
    stores: Named,
    folders_of_frames: Named,
    /// Every folder above an input.
    holders: Named,
    /// Those who may read all files of the sample, and those who may pass each folder above them.
    readers: Audience,
    gates: HashMap<FileId, Audience>,
    versions: Vec<(Arc<Path>, u64)>,
    /// What the command reads for its other scans.
    others: Option<Arc<Inputs>>,
}

impl Inputs {
    /// Keeps outputs off a file that shows nothing of the sample, such as one of options.
    pub fn protect(&mut self, file: &Path) {
        if let Ok(metadata) = file.metadata() {
            self.protect_file(file, &metadata, &file.into());
        }
    }

    /// Keeps outputs off all of these too.
    pub fn protect_all_of(&mut self, others: Arc<Self>) {
        self.others = Some(others);
    }

    /// Keeps outputs off the parts of a scan or a volume, and lets them be no more open than these.
    pub fn add_sample(&mut self, paths: impl IntoIterator<Item = InputPath>) {
        for input in paths.into_iter().collect::<HashSet<_>>() {
            match input {
                InputPath::File(path) => self.add_files(&path),
                InputPath::Tree(path) => {
                    self.stores.extend(named(&path));
                    self.add_files(&path);
                }
                InputPath::Store(path) => self.stores.extend(named(&path)),
                InputPath::FolderOfFrames(path) => self.folders_of_frames.extend(named(&path)),
            }
        }
    }

    fn add_files(&mut self, root: &Path) {
        let name: Arc<Path> = root.into();
        let version = visit_files(root, |path, metadata, is_named_or_linked| {
            self.readers.restrict_to(&Audience::of(path, metadata));
            // The others lie in the tree, which is protected as a whole. There may be millions.
            if is_named_or_linked {
                self.protect_file(path, metadata, &name);
                self.add_gates(path);
            }
        });
        self.versions.push((name, version));
    }

    fn protect_file(&mut self, path: &Path, metadata: &Metadata, name: &Arc<Path>) {
        self.files.insert(FileId::new(metadata), Arc::clone(name));
        for (_, folder) in folders_above(path) {
            if self.holders.insert(FileId::new(&folder), Arc::clone(name)).is_some() {
                break;
            }
        }
    }

    fn add_gates(&mut self, path: &Path) {
        for (path, folder) in folders_above(path) {
            if self.gates.insert(FileId::new(&folder), Audience::of(&path, &folder)).is_some() {
                break;
            }
        }
    }

    /// Those who may read a result in this folder. A folder above both it and the sample guards both alike.
    pub fn audience_in(&self, folder: &Path) -> Audience {
        let shared: HashSet<_> = resolved(folder).ancestors().filter_map(FileId::of).collect();
        let mut audience = self.readers.clone();
        for (_, gate) in self.gates.iter().filter(|(id, _)| !shared.contains(id)) {
            audience.restrict_to(gate);
        }
        audience
    }

    /// A part of the sample that has been written to or replaced since it was added.
    pub fn first_changed(&self) -> Option<&Path> {
        let changed =
            self.versions.iter().find(|(root, version)| visit_files(root, |_, _, _| {}) != *version);
        changed.map(|(root, _)| &**root)
    }

    /// Not even `--overwrite` lets an output replace an input, or become part of one.
    pub fn check_output(&self, output: &Path) -> Result<()> {
        let id = FileId::of(output);
        let replaced = [&self.files, &self.holders, &self.stores, &self.folders_of_frames]
            .into_iter()
            .find_map(|named| named.get(&id?));
        let mut within = WalkDir::new(output).min_depth(1).into_iter().flatten();
        let linked_within = || within.find_map(|entry| self.files.get(&FileId::of(entry.path())?));
        if let Some(input) = replaced.or_else(linked_within) {
            return Err(would_overwrite(output, input));
        }
        self.check_outside_stores(output)?;
        let is_no_frame = output.extension().is_some_and(|end| BESIDE_FRAMES.iter().any(|safe| end == *safe));
        if let Some(folder) = first_around(output, &self.folders_of_frames).filter(|_| !is_no_frame) {
            return Err(would_join(output, folder));
        }
        self.others.as_ref().map_or(Ok(()), |others| others.check_output(output))
    }

    /// The check for a folder that is only added to, such as that of the checkpoints.
    pub(crate) fn check_outside_stores(&self, path: &Path) -> Result<()> {
        match first_around(path, &self.stores) {
            Some(store) => Err(would_join(path, store)),
            None => self.others.as_ref().map_or(Ok(()), |others| others.check_outside_stores(path)),
        }
    }
}

pub(crate) fn would_overwrite(output: &Path, other: &Path) -> Error {
    let other = other.display();
    let problem = format!("would overwrite {other}, which this command also uses; choose another name");
    Error::input(output, problem)
}

fn would_join(output: &Path, input: &Path) -> Error {
    let input = input.display();
    let problem =
        format!("would overwrite or join the files of {input}, which this command reads; write elsewhere");
    Error::input(output, problem)
}

fn named(path: &Path) -> Option<(FileId, Arc<Path>)> {
    Some((FileId::of(path)?, path.into()))
}

/// The input among `folders` that `path` is, or lies in.
fn first_around<'a>(path: &Path, folders: &'a Named) -> Option<&'a Path> {
    // A link is replaced where it lies, and a folder is entered where its link leads.
    let places = [resolved(parent_folder(path)), resolved(path)];
    let around = places.iter().flat_map(|place| place.ancestors());
    around.filter_map(FileId::of).find_map(|id| folders.get(&id)).map(|name| &**name)
}

/// From the folder that really holds a file up to the root.
fn folders_above(file: &Path) -> impl Iterator<Item = (PathBuf, Metadata)> {
    let parent = |path: &PathBuf| path.parent().map(Path::to_owned);
    let folders = std::iter::successors(parent(&resolved(file)), parent);
    folders.filter_map(|folder| folder.metadata().ok().map(|metadata| (folder, metadata)))
}

/// Shows `visit` a file, or a tree with all that is in it, and says of each whether it is the root or a link.
/// Returns a number that changes with any of the files.
fn visit_files(root: &Path, mut visit: impl FnMut(&Path, &Metadata, bool)) -> u64 {
    let mut version = 0_u64;
    for entry in WalkDir::new(root).follow_links(true).into_iter().flatten() {
        let Ok(metadata) = entry.metadata() else { continue };
        visit(entry.path(), &metadata, entry.depth() == 0 || entry.path_is_symlink());
        if metadata.is_file() {
            let mut hasher = DefaultHasher::new();
            (entry.path(), metadata.len(), metadata.mtime(), metadata.mtime_nsec()).hash(&mut hasher);
            version = version.wrapping_add(hasher.finish());
        }
    }
    version
}
