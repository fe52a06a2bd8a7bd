//! The order of files, by the numbers in their names.

use std::cmp::Ordering;
use std::path::{Path, PathBuf};

/// As in 12.5, 12,5 and 12p5.
const DECIMAL_MARKS: [char; 3] = ['.', ',', 'p'];

/// A number in a name, as it is spelled.
#[derive(Clone)]
struct Numeral {
    before: String,
    whole: String,
    fraction: String,
}

/// A number in a name, as it sorts.
struct Field {
    before: String,
    value: f64,
    /// Time stamps have more digits than a float.
    whole: String,
    is_count: bool,
}

impl Field {
    fn order(&self, other: &Self) -> Ordering {
        let by_value = self.before.cmp(&other.before).then(self.value.total_cmp(&other.value));
        by_value.then(self.whole.len().cmp(&other.whole.len())).then(self.whole.cmp(&other.whole))
    }
}

pub(super) fn stem(path: &Path) -> String {
    let name = if path.is_dir() { path.file_name() } else { path.file_stem() };
    name.unwrap_or_default().to_string_lossy().into_owned()
}

fn leading_digits(text: &str) -> (&str, &str) {
    text.split_at(text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len()))
}

fn numerals(name: &str, with_fractions: bool) -> Vec<Numeral> {
    let lower = name.to_lowercase().replace('−', "-");
    let mut numerals = Vec::new();
    let mut rest = lower.as_str();
    while let Some(start) = rest.find(|letter: char| letter.is_ascii_digit()) {
        let (whole, tail) = leading_digits(&rest[start..]);
        let (fraction, tail) = match tail.strip_prefix(DECIMAL_MARKS).map(leading_digits) {
            Some((fraction, tail)) if with_fractions && !fraction.is_empty() => (fraction, tail),
            _ => ("", tail),
        };
        numerals.push(Numeral {
            before: rest[..start].into(),
            whole: whole.into(),
            fraction: fraction.into(),
        });
        rest = tail;
    }
    numerals
}

/// Whether what follows a point counts on, as in scan1.9 and scan1.10. No one pads only some decimals with zeros.
fn points_part_counts(names: &[Vec<Numeral>]) -> bool {
    let most = names.iter().map(Vec::len).max().unwrap_or(0);
    (0..most).any(|position| {
        let fractions = || names.iter().filter_map(|name| Some(name.get(position)?.fraction.as_str()));
        let shortest = fractions().map(str::len).filter(|&len| len > 0).min().unwrap_or(0);
        fractions().any(|fraction| fraction.len() > shortest && fraction.ends_with('0'))
    })
}

/// A dash before a number is a minus if other names do without it, or if it follows another separator.
fn field(numeral: &Numeral, position: usize, shortest_before: &str) -> Field {
    let is_sign = |text: &str| {
        let opens_the_name = position == 0 && text.is_empty();
        text.len() >= shortest_before.len() || opens_the_name || text.ends_with(['_', '=', '(', '['])
    };
    let before = numeral.before.strip_suffix(['-', '+']).filter(|text| is_sign(text));
    let negative = before.is_some() && numeral.before.ends_with('-');
    let size: f64 = format!("{}.{}0", numeral.whole, numeral.fraction).parse().unwrap_or(f64::MAX);
    Field {
        before: before.unwrap_or(&numeral.before).into(),
        value: if negative { 0.0 - size } else { size },
        whole: numeral.whole.trim_start_matches('0').into(),
        is_count: !negative && numeral.fraction.is_empty(),
    }
}

/// Files in the order of their names, in which numbers count by their values.
pub(super) struct Ordered {
    pub(super) files: Vec<PathBuf>,
    fields: Vec<Vec<Field>>,
}

impl Ordered {
    pub(super) fn new(files: Vec<PathBuf>) -> Self {
        let stems: Vec<_> = files.iter().map(|file| stem(file)).collect();
        let mut names: Vec<_> = stems.iter().map(|stem| numerals(stem, true)).collect();
        if points_part_counts(&names) {
            names = stems.iter().map(|stem| numerals(stem, false)).collect();
        }
        let most = names.iter().map(Vec::len).max().unwrap_or(0);
        let shortest_before = |position: usize| {
            let texts =
                names.iter().filter_map(|name| Some(name.get(position)?.before.trim_end_matches('+')));
            texts.min_by_key(|text| text.len()).unwrap_or_default()
        };
        let shortest: Vec<_> = (0..most).map(shortest_before).collect();
        let fields = |name: &Vec<Numeral>| -> Vec<_> {
            name.iter()
                .enumerate()
                .map(|(position, numeral)| field(numeral, position, shortest[position]))
                .collect()
        };
        let mut sorted: Vec<_> = names.iter().map(fields).zip(files).collect();
        sorted.sort_by(|(one, one_file), (other, other_file)| {
            let first_difference =
                one.iter().zip(other).map(|(one, other)| one.order(other)).find(|order| order.is_ne());
            first_difference
                .unwrap_or_else(|| one.len().cmp(&other.len()).then_with(|| one_file.cmp(other_file)))
        });
        let (fields, files) = sorted.into_iter().unzip();
        Self { files, fields }
    }

    /// The positions of the numbers that all names have, and that change.
    fn changing(&self) -> Vec<usize> {
        let shared = self.fields.iter().map(Vec::len).min().unwrap_or(0);
        let changes = |&position: &usize| self.values(position).windows(2).any(|pair| pair[0] != pair[1]);
        (0..shared).filter(changes).collect()
    }

    fn values(&self, position: usize) -> Vec<f64> {
        self.fields.iter().map(|name| name[position].value).collect()
    }

    pub(super) fn last_numbers(&self) -> Vec<f64> {
        self.fields.iter().filter_map(|name| Some(name.last()?.value)).collect()
    }

    /// The numbers that decide the order, if they have signs or decimals.
    pub(super) fn measurements(&self) -> Option<Vec<f64>> {
        let position = *self.changing().first()?;
        self.fields.iter().any(|name| !name[position].is_count).then(|| self.values(position))
    }

    /// Whether a later number counts the files in another order.
    pub(super) fn has_rival_order(&self) -> bool {
        self.changing().into_iter().skip(1).any(|position| {
            let mut counts = self.values(position);
            let sorted = counts.is_sorted();
            counts.sort_by(f64::total_cmp);
            !sorted && counts.windows(2).all(|pair| pair[1] - pair[0] == 1.0)
        })
    }

    /// The file after which the numbers skip or repeat. Flats and darks may hold the numbers in `elsewhere`.
    pub(super) fn gap(&self, elsewhere: &[f64]) -> Option<&Path> {
        let before = self.steps(elsewhere)?.iter().position(|&step| step != 1)?;
        Some(&self.files[before])
    }

    /// Each file's place among all that there would be, if some are missing but most are there.
    pub(super) fn places(&self, elsewhere: &[f64]) -> Option<Vec<usize>> {
        let mut places = vec![0_usize];
        for step in self.steps(elsewhere)? {
            places.push(places.last()?.checked_add(usize::try_from(step).ok().filter(|&step| step > 0)?)?);
        }
        (places.len()..2 * places.len()).contains(places.last()?).then_some(places)
    }

    /// How many usual steps lead from each file to the next, by the number that counts most evenly.
    fn steps(&self, elsewhere: &[f64]) -> Option<Vec<i64>> {
        let gaps = |steps: &Vec<i64>| steps.iter().filter(|&&step| step != 1).count();
        let of_numbers =
            self.changing().into_iter().filter_map(|position| self.steps_at(position, elsewhere));
        of_numbers.min_by_key(gaps).filter(|steps| 2 * gaps(steps) < steps.len())
    }

    /// `None` if the number at `position` takes no usual step.
    fn steps_at(&self, position: usize, elsewhere: &[f64]) -> Option<Vec<i64>> {
        let values = self.values(position);
        let mut steps: Vec<_> = values.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_by(f64::total_cmp);
        let usual = Some(steps[(steps.len() - 1) / 2]).filter(|&step| step > 0.0)?;
        let shares_the_count = !elsewhere.iter().any(|number| values.contains(number));
        let step_after = |before: usize| {
            let from = values[before];
            let to = values[before + 1];
            let earlier_numbers = self.fields[before][..position].iter().zip(&self.fields[before + 1]);
            let starts_again =
                to <= values[0] && earlier_numbers.into_iter().any(|(one, other)| one.value != other.value);
            let held =
                elsewhere.iter().filter(|&&number| shares_the_count && from < number && number < to).count();
            if starts_again {
                1
            } else {
                (1.0 + ((to - from) / usual - 1.0 - held as f64).round_ties_even()) as i64
            }
        };
        Some((0..steps.len()).map(step_after).collect())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn ordered(names: &[impl AsRef<str>]) -> Ordered {
        Ordered::new(names.iter().rev().map(|name| format!("{}.tif", name.as_ref()).into()).collect())
    }

    fn stems(ordered: &Ordered) -> Vec<String> {
        ordered.files.iter().map(|file| stem(file)).collect()
    }

    #[test]
    fn signs_and_decimals_count_where_they_are_meant() {
        for names in [
            "p_-10.5 p_-2.25 p_-0.5 p_0 p_1.25 p_1.5 p_10",
            "p-010,5deg p-002,0deg p+000,0deg p+001,5deg",
            "p--20 p--3 p-0 p-4 p-10",
            "p-20 p-3 p0 p4",
            "-20 -3 -1",
            "tilt_-12p5 tilt_-12p25 tilt_3p125 tilt_3p5",
            "scan-1 scan-2 scan-10",
            "2024-03-11-9 2024-03-11-10 2024-03-12-1",
            "scan1.8 scan1.9 scan1.10 scan1.11",
            "t_20240311093000123456789 t_20240311093000123456790",
        ] {
            let names: Vec<_> = names.split(' ').collect();
            assert_eq!(stems(&ordered(&names)), names);
        }
    }

    #[test]
    fn only_a_true_gap_is_found() {
        let gap = |names: &str, elsewhere: &[f64]| {
            ordered(&names.split(' ').collect::<Vec<_>>()).gap(elsewhere).map(stem)
        };
        assert_eq!(gap("chip2_0 chip2_1 chip2_2 chip2_3", &[]), None);
        assert_eq!(gap("p0_20kV p1_20kV p2_20kV p3_20kV", &[]), None);
        assert_eq!(gap("p0 p5 p10 p15 p20", &[]), None);
        assert_eq!(gap("s1_0 s1_1 s1_2 s2_0 s2_1 s2_2", &[]), None);
        assert_eq!(gap("p0_59 p1_60 p2_61 p3_100 p4_101", &[]), None);
        assert_eq!(gap("p0 p1 p2 p5 p6", &[3.0, 4.0]), None);
        assert_eq!(gap("p0 p1 p2 p4 p5", &[2.0, 3.0]).as_deref(), Some("p2"));
        assert_eq!(gap("p0_20kV p1_20kV p3_20kV p4_20kV p5_20kV", &[]).as_deref(), Some("p1_20kV"));
        assert_eq!(gap("p_-1.5 p_0.0 p_1.5 p_4.5 p_6.0", &[]).as_deref(), Some("p_1.5"));
    }

    #[test]
    fn missing_files_leave_their_places_empty() {
        let places = |names: &str| ordered(&names.split(' ').collect::<Vec<_>>()).places(&[]);
        assert_eq!(places("p10 p12 p14 p20 p22 p24"), Some(vec![0, 1, 2, 5, 6, 7]));
        assert_eq!(places("p0 p1 p2 p3"), None);
        assert_eq!(places("p0 p1 p2 p1000 p1001"), None);
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn names_sort_as_their_numbers_do(numbers: [[u64; 2]; 2], shift in 0..64_u32, width in 0..25_usize) {
            let mut numbers = numbers.map(|pair| pair.map(|number| number >> shift));
            numbers.sort();
            let [low, high] = numbers;
            prop_assume!(low != high);
            let names = [format!("Scan{}_{:0width$}", low[0], low[1]), format!("SCAN{:0width$}_{}", high[0], high[1])];
            prop_assert_eq!(stems(&ordered(&names)), names);
        }
    }
}
