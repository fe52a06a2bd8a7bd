//! Which files of a folder are the views, the flats and the darks, and in what order.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::contents::{Contents, Role};
use crate::error::{Error, Result};

/// Files with other names are strays if one series has at least this share of them all.
const MAJORITY: f64 = 0.8;

/// The piece of a name that sorts: text, then the digits that follow it as a number of any length.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct TextThenNumber {
    text: String,
    digits: usize,
    number: String,
}

fn pieces(name: &str) -> Vec<TextThenNumber> {
    let lower = name.to_lowercase();
    let mut pieces = Vec::new();
    let mut rest = lower.as_str();
    while !rest.is_empty() {
        let (text, tail) =
            rest.split_at(rest.find(|letter: char| letter.is_ascii_digit()).unwrap_or(rest.len()));
        let (number, tail) =
            tail.split_at(tail.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(tail.len()));
        let number = number.trim_start_matches('0');
        pieces.push(TextThenNumber { text: text.into(), digits: number.len(), number: number.into() });
        rest = tail;
    }
    pieces
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

fn words(path: &Path) -> Vec<String> {
    let lower = stem(path).to_lowercase();
    lower
        .split(|letter: char| !letter.is_alphabetic())
        .filter(|word| !word.is_empty())
        .map(Into::into)
        .collect()
}

/// The TIFFs in natural order, and the folders. Hidden entries are left out.
fn list(folder: &Path) -> Result<(Vec<PathBuf>, Vec<PathBuf>)> {
    let entries = std::fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>());
    let mut paths =
        entries.map_err(|error| Error::input(folder, format_args!("cannot be listed: {error}")))?;
    paths.retain(|path| !stem(path).starts_with('.'));
    paths.sort_by_cached_key(|path| (pieces(&stem(path)), path.clone()));
    let (folders, mut files): (Vec<_>, Vec<_>) = paths.into_iter().partition(|path| path.is_dir());
    files.retain(|path| {
        path.extension()
            .is_some_and(|end| end.eq_ignore_ascii_case("tif") || end.eq_ignore_ascii_case("tiff"))
    });
    Ok((files, folders))
}

/// What each path is, by its name. A word that all names share as often, such as the sample's, says nothing.
fn roles(paths: &[PathBuf]) -> Vec<Role> {
    let named = [
        (Role::Darks, ["dark", "darks", "darkfield", "darkfields"]),
        (Role::Flats, ["flat", "flats", "flatfield", "white"]),
    ];
    let counts = |path: &PathBuf| {
        named.map(|(_, names)| words(path).iter().filter(|word| names.contains(&word.as_str())).count())
    };
    let counts: Vec<_> = paths.iter().map(counts).collect();
    let shared = [0, 1].map(|at| counts.iter().map(|count| count[at]).min().unwrap_or(0));
    counts
        .iter()
        .map(|count| (0..2).find(|&at| count[at] > shared[at]).map_or(Role::Views, |at| named[at].0))
        .collect()
}

/// Opens a folder of TIFFs, or one whose folders hold them.
pub(crate) fn open(folder: &Path) -> Result<Contents> {
    let (files, folders) = list(folder)?;
    let mut notes = Vec::new();
    let mut series = Vec::new();
    for folder in folders {
        series.extend(
            list(&folder).ok().filter(|(files, _)| !files.is_empty()).map(|(files, _)| (folder, files)),
        );
    }
    let names: Vec<_> = files.iter().chain(series.iter().map(|(folder, _)| folder)).cloned().collect();
    let roles = roles(&names);
    let (of_files, of_series) = roles.split_at(files.len());
    let with_role = |role: Role| -> Result<Vec<PathBuf>> {
        let own: Vec<_> =
            files.iter().zip(of_files).filter(|(_, is)| **is == role).map(|(file, _)| file.clone()).collect();
        let inner: Vec<_> =
            series.iter().zip(of_series).filter(|(_, is)| **is == role).map(|(series, _)| series).collect();
        match (role, &inner[..]) {
            (Role::Views, _) if !own.is_empty() => Ok(own),
            (Role::Views, []) => Err(Error::input(
                folder,
                "holds no views: no files that end in .tif or .tiff, other than flats and darks",
            )),
            (Role::Views, [(first, _), (second, _), ..]) => Err(Error::input(
                folder,
                format_args!(
                    "has TIFFs in {} and in {}; name the folder with the views",
                    first.display(),
                    second.display()
                ),
            )),
            _ => Ok(own.into_iter().chain(inner.iter().flat_map(|(_, files)| files.clone())).collect()),
        }
    };
    let mut reference = |role: Role| -> Result<_> {
        let files = with_role(role)?;
        let Some(first) = files.first() else { return Ok(None) };
        notes.push(format!(
            "{} file(s) such as {} are taken as {}, by their names",
            files.len(),
            first.display(),
            role.name()
        ));
        super::open(folder, files).map(Some)
    };
    let flats = reference(Role::Flats)?;
    let darks = reference(Role::Darks)?;
    let views = super::open(folder, without_strays(with_role(Role::Views)?, &mut notes))?;
    Ok(Contents { flats: Ok(flats), darks: Ok(darks), notes, ..Contents::of("TIFF", views) })
}

fn without_strays(files: Vec<PathBuf>, notes: &mut Vec<String>) -> Vec<PathBuf> {
    let mut sizes = BTreeMap::new();
    files.iter().for_each(|file| *sizes.entry(words(file)).or_insert(0) += 1);
    let main = sizes.into_iter().find(|&(_, size)| size as f64 >= MAJORITY * files.len() as f64);
    let (files, strays): (Vec<_>, Vec<_>) =
        files.into_iter().partition(|file| main.as_ref().is_none_or(|(main, _)| words(file) == *main));
    if let Some(first) = strays.first() {
        notes.push(format!(
            "{} file(s) such as {} are not named like the views, and are ignored",
            strays.len(),
            first.display()
        ));
    }
    // With a range of angles, nothing else would show that a frame is lost.
    let number = |file: &PathBuf| {
        pieces(&stem(file))
            .iter()
            .rfind(|piece| piece.digits > 0)
            .map_or(Some(0), |piece| piece.number.parse::<i64>().ok())
    };
    let steps: Vec<_> =
        files.windows(2).filter_map(|pair| Some((number(&pair[1])? - number(&pair[0])?, &pair[0]))).collect();
    let uneven: Vec<_> = steps.iter().filter(|(step, _)| *step != 1).collect();
    if let Some((_, before)) = uneven.first().filter(|_| 2 * uneven.len() < steps.len()) {
        notes.push(format!("the numbers of the files skip or repeat after {}", before.display()));
    }
    files
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    #[test]
    fn names_give_roles_unless_all_share_the_word() {
        let roles = |names: &[&str]| roles(&names.iter().map(PathBuf::from).collect::<Vec<_>>());
        assert_eq!(
            roles(&["p1.tif", "Flat_2.tif", "dark3.tif", "flatten.tif"]),
            [Role::Views, Role::Flats, Role::Darks, Role::Views]
        );
        assert_eq!(roles(&["flat_chip_1.tif", "flat_chip_flat_1.tif"]), [Role::Views, Role::Flats]);
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn names_sort_as_their_numbers_do(a: [u64; 2], b: [u64; 2], shift in 0..64_u32, width in 0..25_usize) {
            let a = a.map(|number| number >> shift);
            let b = b.map(|number| number >> shift);
            let order = pieces(&format!("Scan{}_{:0width$}", a[0], a[1])).cmp(&pieces(&format!("SCAN{:0width$}_{}", b[0], b[1])));
            prop_assert_eq!(order, a.cmp(&b));
        }
    }
}
