//! Scans whose frames are image files: a folder of them, one of a numbered series, or a pattern.

mod joined;
mod order;
mod roles;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use lamino_files::parent_folder;

use crate::contents::{Contents, Role};
use crate::error::{Error, Result};
use crate::kind::{FileKind, foreign_format};
use crate::stack::Stack;
use crate::{edf, laboratory, mrc, npy, tiff};
pub(crate) use joined::{join, join_padded};
use order::Ordered;

/// Files with other names are strays if the views have at least this share of them all.
const MAJORITY: f64 = 0.8;

const EXTENSIONS: [&str; 3] = ["tif", "tiff", "edf"];

/// The flats and darks that the user names. They are no views, even if they lie among them.
#[derive(Default)]
pub(crate) struct GivenApart {
    real_paths: BTreeSet<PathBuf>,
    roles: Vec<Role>,
    /// Whether the views may, as phase maps do.
    pub(crate) may_differ_in_size: bool,
    /// The scanner's own file, if the scan was named by that.
    pub(crate) description: Option<PathBuf>,
}

impl GivenApart {
    pub(crate) fn add(&mut self, role: Role, path: &Path) {
        let paths = if is_pattern(path) { matches(path).unwrap_or_default() } else { vec![path.into()] };
        self.real_paths.extend(paths.iter().filter_map(|path| path.canonicalize().ok()));
        self.roles.push(role);
    }

    fn holds(&self, path: &Path) -> bool {
        !self.real_paths.is_empty() && path.canonicalize().is_ok_and(|real| self.real_paths.contains(&real))
    }
}

/// Files that are named alike, or those of one subfolder.
struct Series {
    words: Vec<String>,
    files: Vec<PathBuf>,
    subfolder: Option<PathBuf>,
}

impl Series {
    /// Only the first file is opened. If it is broken, reading will say so.
    fn frames(&self) -> usize {
        self.files.len() * open_file(&self.files[0]).map_or(1, |stack| stack.dim()[0])
    }
}

#[derive(Default)]
struct SortedFiles {
    views: Vec<PathBuf>,
    flats: Vec<PathBuf>,
    darks: Vec<PathBuf>,
    notes: Vec<String>,
}

impl SortedFiles {
    fn with_role(&mut self, role: Role) -> &mut Vec<PathBuf> {
        match role {
            Role::Flats => &mut self.flats,
            Role::Darks => &mut self.darks,
        }
    }
}

/// The frames of one TIFF, EDF or .npy file.
pub(crate) fn open_file(path: &Path) -> Result<Stack> {
    match FileKind::of(path) {
        FileKind::Edf => edf::open(path),
        FileKind::Npy => Stack::new(npy::open(path)?),
        FileKind::Mrc => mrc::open(path),
        _ => tiff::open(path),
    }
}

/// The images and the folders in a folder. Hidden entries are left out.
fn list(folder: &Path) -> Result<(Vec<PathBuf>, Vec<PathBuf>)> {
    let entries = std::fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>());
    let mut paths =
        entries.map_err(|error| Error::input(folder, format_args!("cannot be listed: {error}")))?;
    paths.retain(|path| !order::stem(path).starts_with('.'));
    paths.sort();
    let (folders, mut files): (Vec<_>, Vec<_>) = paths.into_iter().partition(|path| path.is_dir());
    files.retain(|path| is_image(path));
    Ok((files, folders))
}

/// By its name.
pub(crate) fn is_image(path: &Path) -> bool {
    path.extension().is_some_and(|end| EXTENSIONS.iter().any(|known| end.eq_ignore_ascii_case(known)))
}

fn named_alike(files: Vec<PathBuf>) -> Vec<Series> {
    let mut series = BTreeMap::new();
    for file in files {
        let words = roles::words(&file);
        // Case says where words part, but Proj_1, proj_2 and PROJ_3 are one series.
        let key = (words.concat(), is_edf(&file));
        series.entry(key).or_insert(Series { words, files: Vec::new(), subfolder: None }).files.push(file);
    }
    series.into_values().collect()
}

fn is_edf(path: &Path) -> bool {
    path.extension().is_some_and(|end| end.eq_ignore_ascii_case("edf"))
}

fn all_series(folder: &Path, given: &GivenApart) -> Result<Vec<Series>> {
    let (mut files, folders) = list(folder)?;
    files.retain(|file| !given.holds(file));
    let mut series = named_alike(files);
    for subfolder in folders.into_iter().filter(|subfolder| !given.holds(subfolder)) {
        let (mut files, _) = list(&subfolder).unwrap_or_default();
        files.retain(|file| !given.holds(file));
        if !files.is_empty() {
            series.push(Series { words: roles::words(&subfolder), files, subfolder: Some(subfolder) });
        }
    }
    Ok(series)
}

/// The index of the views among `series`, unless there are only flats and darks.
fn find_views(series: &[Series], given: &GivenApart) -> Option<usize> {
    let sizes: Vec<_> = series.iter().map(|one| (&one.words[..], one.frames())).collect();
    let likeliest = roles::likeliest_views(&sizes)?;
    // A subfolder beside the views is more often an earlier reconstruction than the scan.
    let own = (0..series.len()).filter(|&index| series[index].subfolder.is_none() && sizes[index].1 > 1);
    let own = own.filter(|&index| roles::role_beside(sizes[index].0, sizes[likeliest].0).is_none());
    let views = own
        .max_by_key(|&index| sizes[index].1)
        .filter(|_| series[likeliest].subfolder.is_some())
        .unwrap_or(likeliest);
    let words = &series[views].words;
    let role_is_given = roles::role_of(words).is_some_and(|role| given.roles.contains(&role));
    let only_references = series.iter().any(|other| roles::is_reference_beside(words, &other.words));
    (role_is_given || !only_references).then_some(views)
}

/// Gives each file a role. With `chosen`, the user has said which series is the views.
fn sort(
    folder: &Path,
    mut series: Vec<Series>,
    chosen: Option<usize>,
    given: &GivenApart,
) -> Result<SortedFiles> {
    let views = chosen.or_else(|| find_views(&series, given)).map(|index| series.remove(index));
    let mut sorted = match &views {
        Some(Series { subfolder: Some(subfolder), files, .. }) => {
            sort(subfolder, named_alike(files.clone()), None, given)?
        }
        Some(views) => SortedFiles { views: views.files.clone(), ..SortedFiles::default() },
        None => SortedFiles::default(),
    };
    let view_words = views.as_ref().map_or(&[][..], |views| &views.words);
    let views_subfolder = views.as_ref().and_then(|views| views.subfolder.as_ref());
    let view_frames = views.as_ref().map_or(0, Series::frames) as f64;
    let is_stray = |files: usize| view_frames >= MAJORITY * (view_frames + files as f64);
    let mut others = Vec::new();
    for one in series {
        match (roles::role_beside(&one.words, view_words), &one.subfolder, views_subfolder) {
            (Some(role), ..) => sorted.with_role(role).extend(one.files),
            (None, None, _) => others.extend(one.files),
            (None, Some(second), Some(first)) if !is_stray(one.files.len()) => {
                let places = format!("in {} and in {}", first.display(), second.display());
                return Err(Error::input(
                    folder,
                    format_args!("has images {places}; name the folder with the views"),
                ));
            }
            (None, Some(_), _) if chosen.is_some() => {}
            (None, Some(subfolder), _) => {
                sorted.notes.push(format!(
                    "{} image(s) in {} are ignored",
                    one.files.len(),
                    subfolder.display()
                ));
            }
        }
    }
    let Some(other) = others.first().filter(|_| chosen.is_none()) else { return Ok(sorted) };
    let count = others.len();
    let other = other.display();
    let one_format = others.iter().chain(&sorted.views).all(|file| is_edf(file) == is_edf(&others[0]));
    if is_stray(count) || !one_format {
        sorted
            .notes
            .push(format!("{count} file(s) such as {other} are not named like the views, and are ignored"));
    } else {
        sorted.notes.push(format!(
            "{count} file(s) such as {other} are not named like the rest, but are taken as views, in the order \
             of their names; a quoted pattern such as 'tomo_*.tif' in place of the folder picks the views"
        ));
        sorted.views.extend(others);
    }
    Ok(sorted)
}

fn foreign_file_in(folder: &Path) -> Option<Error> {
    let files = std::fs::read_dir(folder).ok()?.flatten().map(|entry| entry.path());
    let (file, problem) =
        files.filter_map(|file| foreign_format(&file).map(|problem| (file, problem))).min()?;
    Some(Error::input(
        folder,
        format_args!("holds no views in TIFF or EDF, and {} {problem}", file.display()),
    ))
}

fn open_sorted(path: &Path, mut sorted: SortedFiles, given: &GivenApart) -> Contents {
    let mut notes = std::mem::take(&mut sorted.notes);
    let mut numbers_elsewhere = Vec::new();
    let mut reference = |role: Role| {
        let ordered = Ordered::new(std::mem::take(sorted.with_role(role)));
        numbers_elsewhere.extend(ordered.last_numbers());
        let Some(first) = ordered.files.first().filter(|_| !given.roles.contains(&role)) else {
            return Ok(None);
        };
        let count = ordered.files.len();
        notes.push(format!(
            "{count} file(s) such as {} are taken as {}, by their names",
            first.display(),
            role.name()
        ));
        join(path, ordered.files, open_file).map(Some)
    };
    let flats = reference(Role::Flats);
    let darks = reference(Role::Darks);
    numbers_elsewhere.extend(Ordered::new(given.real_paths.iter().cloned().collect()).last_numbers());

    let ordered = Ordered::new(sorted.views);
    let [first, ..] = &ordered.files[..] else {
        let problem = "holds no views: no files that end in .tif, .tiff or .edf, other than flats and darks; \
                       a quoted pattern such as 'tomo_*.tif' picks the views whatever their names";
        let error = foreign_file_in(path).unwrap_or(Error::input(path, problem));
        return Contents { flats, darks, ..Contents::new("TIFF", Err(error)) };
    };
    let numbers_in_names = ordered.measurements().unwrap_or_default();
    if !numbers_in_names.is_empty() || ordered.has_rival_order() {
        let last = ordered.files.last().unwrap_or(first);
        notes.push(format!(
            "the views are in the order of the first number that changes in their names, from {} to {}",
            first.display(),
            last.display()
        ));
    }
    // With a range of angles, nothing else would show that a frame is lost.
    if let Some(before) = ordered.gap(&numbers_elsewhere) {
        notes.push(format!("the numbers of the files skip or repeat after {}", before.display()));
    }
    let views = join_padded(path, ordered.files.clone(), given.may_differ_in_size, open_file);
    if views.as_ref().is_ok_and(|views| views.dim()[0] == 1) {
        notes.push(format!("{} is the only view; no other file is numbered like it", first.display()));
    }
    if let (FileKind::Tiff, Ok(views)) = (FileKind::of(first), &views) {
        notes.extend(tiff::mixed_channels(first, views.dim()[0]));
    }
    let has_single_frames = views.as_ref().is_ok_and(|views| views.dim()[0] == ordered.files.len());
    let places_by_number = ordered.places(&numbers_elsewhere).filter(|_| has_single_frames);
    let mut contents = match FileKind::of(first) {
        FileKind::Edf => Contents::new("EDF", views),
        FileKind::Npy => Contents::new("NumPy", views),
        FileKind::Mrc => Contents::new("MRC", views).with_pixel_sides(mrc::pixel_sides(first)),
        _ => Contents::new("TIFF", views).with_pixel_sides(tiff::pixel_sides(first)),
    };
    if FileKind::of(first) == FileKind::Edf
        && let Some(angles) = edf::angles(&ordered.files)
    {
        contents.angles = Ok(Ok(angles));
    }
    let mut contents = Contents { flats, darks, numbers_in_names, places_by_number, notes, ..contents };
    if let Some(description) = given.description.clone().or_else(|| laboratory::description_beside(first))
        && let Err(error) = laboratory::describe(&mut contents, &description)
    {
        contents.views = Err(error);
    }
    contents
}

/// Opens a folder of images, or one whose folders hold them.
pub(crate) fn open_folder(folder: &Path, given: &GivenApart) -> Result<Contents> {
    Ok(open_sorted(folder, sort(folder, all_series(folder, given)?, None, given)?, given))
}

/// Opens the files as the views, in the order of their names.
pub(crate) fn open_views(path: &Path, views: Vec<PathBuf>, given: &GivenApart) -> Contents {
    open_sorted(path, SortedFiles { views, ..SortedFiles::default() }, given)
}

/// The series in the folder of a one-frame image, and which of them it is in, if that has other files.
fn series_around(file: &Path, given: &GivenApart) -> Option<(Vec<Series>, usize)> {
    if !matches!(FileKind::of(file), FileKind::Tiff | FileKind::Edf) || open_file(file).ok()?.dim()[0] > 1 {
        return None;
    }
    let in_folder_of = |file: &Path| {
        let series = all_series(parent_folder(file), given).ok()?;
        let has_it = |one: &Series| {
            one.subfolder.is_none()
                && one.files.len() > 1
                && one.files.iter().any(|other| other.file_name() == file.file_name())
        };
        let index = series.iter().position(has_it)?;
        Some((series, index))
    };
    in_folder_of(file).or_else(|| in_folder_of(&file.canonicalize().ok()?))
}

/// Opens a stack in one file, or the whole series if the file is one view of it.
pub(crate) fn open_image(file: &Path, given: &GivenApart) -> Result<Contents> {
    let Some((series, index)) = series_around(file, given) else {
        return Ok(open_views(file, vec![file.into()], given));
    };
    let mut sorted = sort(file, series, Some(index), given)?;
    let count = sorted.views.len();
    sorted
        .notes
        .push(format!("{} is one view, so all {count} files named like it are taken", file.display()));
    Ok(open_sorted(file, sorted, given))
}

pub(crate) fn is_pattern(path: &Path) -> bool {
    path.to_string_lossy().contains(['*', '?', '[']) && !path.exists()
}

/// The files that match a pattern, in the order of their names.
pub(crate) fn matches(pattern: &Path) -> Result<Vec<PathBuf>> {
    // The name of a folder that exists is no pattern, whatever brackets it has.
    let folder = pattern.ancestors().find(|folder| folder.is_dir()).unwrap_or(Path::new(""));
    let escaped = PathBuf::from(glob::Pattern::escape(&folder.to_string_lossy()));
    let escaped = escaped.join(pattern.strip_prefix(folder).unwrap_or(pattern));
    let found = glob::glob(&escaped.to_string_lossy()).map_err(|error| {
        Error::input(pattern, format_args!("is neither a file nor a pattern: {}", error.msg))
    })?;
    let files: Vec<_> =
        found.flatten().filter(|file| file.is_file() && !order::stem(file).starts_with('.')).collect();
    if files.is_empty() {
        return Err(Error::input(pattern, "no file has this name or matches it as a pattern"));
    }
    Ok(Ordered::new(files).files)
}

/// The files that reading `path` may touch: the matches of a pattern, or the series that it is one view of.
pub fn files_behind(path: &Path) -> Vec<PathBuf> {
    if is_pattern(path) {
        return matches(path).unwrap_or_default();
    }
    let given = GivenApart::default();
    let sorted =
        series_around(path, &given).and_then(|(series, index)| sort(path, series, Some(index), &given).ok());
    let others = sorted.into_iter().flat_map(|sorted| [sorted.views, sorted.flats, sorted.darks].concat());
    std::iter::once(path.into()).chain(others).collect()
}
