//! Which series of files are the views, the flats and the darks, by the words in their names.

use std::path::Path;

use super::order::stem;
use crate::contents::Role;

const FLAT_WORDS: [&str; 12] =
    ["flat", "white", "bright", "openbeam", "ob", "ff", "bak", "bg", "ref", "reference", "io", "empty"];
const DARK_WORDS: [&str; 7] = ["dark", "dc", "df", "drk", "dar", "dk", "di"];

/// What gets joined to those words, as in preflat and darkfields.
const PREFIXES: [&str; 3] = ["", "pre", "post"];
const SUFFIXES: [&str; 10] =
    ["", "field", "image", "img", "frame", "current", "beam", "before", "after", "hst"];

/// Flats may outnumber the views, but not this many times.
const MOST_FLATS_PER_VIEW: usize = 4;

/// The words of a name, in lower case. Files with the same words are a series.
pub(super) fn words(path: &Path) -> Vec<String> {
    let mut spaced = String::new();
    let mut previous = ' ';
    for letter in stem(path).chars() {
        if previous.is_lowercase() && letter.is_uppercase() {
            spaced.push(' ');
        }
        spaced.push(if letter.is_alphabetic() { letter } else { ' ' });
        previous = letter;
    }
    spaced.to_lowercase().replace("open beam", "openbeam").split_whitespace().map(Into::into).collect()
}

fn role_of_word(word: &str) -> Option<Role> {
    let is_one_of = |known: &[&str]| {
        let forms = [word, word.strip_suffix('s').unwrap_or(word)];
        let rests = forms
            .into_iter()
            .flat_map(|form| PREFIXES.iter().filter_map(move |prefix| form.strip_prefix(prefix)));
        rests
            .flat_map(|rest| SUFFIXES.iter().filter_map(move |suffix| rest.strip_suffix(suffix)))
            .any(|core| known.contains(&core))
    };
    match is_one_of(&DARK_WORDS) {
        true => Some(Role::Darks),
        false => is_one_of(&FLAT_WORDS).then_some(Role::Flats),
    }
}

/// Darks come first, since a dark_for_flat is a dark.
pub(super) fn role_of(words: &[String]) -> Option<Role> {
    [Role::Darks, Role::Flats]
        .into_iter()
        .find(|&role| words.iter().any(|word| role_of_word(word) == Some(role)))
}

/// `words`, less one of each of `others`.
fn without(words: &[String], others: &[String]) -> Vec<String> {
    let mut rest = words.to_vec();
    for other in others {
        if let Some(position) = rest.iter().position(|word| word == other) {
            rest.remove(position);
        }
    }
    rest
}

fn neutral(words: &[String]) -> Vec<&String> {
    words.iter().filter(|word| role_of_word(word).is_none()).collect()
}

/// What a series is beside the views. A word of the sample's own name says nothing.
pub(super) fn role_beside(words: &[String], views: &[String]) -> Option<Role> {
    let names_the_sample = neutral(words).iter().any(|word| views.contains(word));
    role_of(&without(words, views)).or_else(|| role_of(words).filter(|_| !names_the_sample && words != views))
}

/// The series that is most likely the views, from the words and the number of frames of each.
pub(super) fn likeliest_views(series: &[(&[String], usize)]) -> Option<usize> {
    let shared = series
        .iter()
        .fold(series.first()?.0.to_vec(), |shared, (words, _)| without(&shared, &without(&shared, words)));
    let frames = |&index: &usize| series[index].1;
    let largest = (0..series.len()).rev().max_by_key(frames)?;
    let unmarked =
        (0..series.len()).rev().filter(|&index| role_of(&without(series[index].0, &shared)).is_none());
    let Some(unmarked) = unmarked.max_by_key(frames) else { return Some(largest) };
    // The largest is the flats if it is named like the unmarked series, or has no name of its own.
    let named_apart =
        !neutral(series[largest].0).is_empty() && !without(series[unmarked].0, series[largest].0).is_empty();
    let too_few = MOST_FLATS_PER_VIEW * frames(&unmarked) < frames(&largest);
    Some(if named_apart && too_few { largest } else { unmarked })
}

/// Whether `views` is rather the flats or the darks of a folder that has nothing but those.
pub(super) fn is_reference_beside(views: &[String], other: &[String]) -> bool {
    role_of(&without(views, other)).is_some() && neutral(views) == neutral(other)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A letter for each series: views, flats, darks or stray.
    fn roles(series: &[(&str, usize)]) -> String {
        let named: Vec<_> = series.iter().map(|(name, _)| words(Path::new(name))).collect();
        let sized: Vec<_> =
            named.iter().zip(series).map(|(words, (_, frames))| (&words[..], *frames)).collect();
        let views = likeliest_views(&sized).unwrap();
        let letter = |(index, words): (usize, &Vec<String>)| match role_beside(words, &named[views]) {
            _ if index == views => 'v',
            Some(Role::Flats) => 'f',
            Some(Role::Darks) => 'd',
            None => 's',
        };
        named.iter().enumerate().map(letter).collect()
    }

    #[test]
    fn names_give_roles_unless_the_word_is_the_samples() {
        assert_eq!(roles(&[("p1", 60), ("Flat_2", 5), ("dark3", 5), ("flatten", 1)]), "vfds");
        assert_eq!(
            roles(&[("wood_1", 60), ("woodOpenBeam1", 90), ("wood_darkfields_1", 5), ("preflat", 1)]),
            "vfdf"
        );
        assert_eq!(roles(&[("flat_chip_1", 60), ("flat_chip_flat_1", 300)]), "vf");
        assert_eq!(roles(&[("flat_chip_1", 60), ("flat_1", 9), ("dark_1", 1), ("preview", 1)]), "vfds");
        assert_eq!(roles(&[("dark_rye_proj_1", 60), ("dark_rye_preview", 1), ("ob_1", 4)]), "vsf");
        assert_eq!(roles(&[("views", 20), ("flat_1", 100)]), "vf");
    }
}
