//! Which rows of a table are its body, and which column holds the angles.

use std::collections::BTreeMap;

use super::numbers::{self, is_numeral, is_placeholder};
use super::rows::{AngleCells, Row};
use super::titles::{self, Meaning};

const SUMMARIES: [&str; 7] = ["total", "totals", "sum", "summe", "mean", "average", "gesamt"];

pub(super) struct Table<'a> {
    head: &'a [Row],
    body: Vec<&'a Row>,
    /// The titles of the columns if they line up with them, and otherwise whatever is above the body.
    titles: Vec<String>,
    by_spaces: bool,
}

/// The columns that hold numbers in the most usual kind of row.
fn usual_numeric_columns(rows: &[Row]) -> Option<Vec<usize>> {
    let mut kinds = BTreeMap::new();
    for (position, row) in rows.iter().enumerate() {
        let (count, last) = kinds.entry(row.numeric_columns()).or_insert((0, 0));
        *count += 1;
        *last = position;
    }
    kinds.remove(&Vec::new());
    kinds.into_iter().max_by_key(|(_, count_and_last)| *count_and_last).map(|(columns, _)| columns)
}

fn names_angle(row: &Row) -> bool {
    row.numeric_columns().is_empty() && row.cells.iter().any(|cell| titles::meaning(cell) == Meaning::Angle)
}

/// Where the numbers start. A preamble may have some too, and pandas titles its columns "" and 0.
fn body_start(rows: &[Row], usual: &[usize]) -> usize {
    let width = usual.last().map_or(0, |last| last + 1);
    let after_titles =
        rows[..rows.len() / 2].iter().rposition(|row| row.width() >= width && names_angle(row));
    let is_data = |row: &Row| {
        let numeric = row.numeric_columns();
        let partly =
            width > 1 && row.cells.len() >= width && usual.iter().any(|column| numeric.contains(column));
        let lacking = usual.iter().any(|&column| is_placeholder(row.cell(column)));
        let numbers_columns = (1..row.cells.len()).all(|column| row.cell(column) == (column - 1).to_string());
        let from_pandas = after_titles.is_none() && row.cell(0).is_empty() && numbers_columns;
        numeric == usual || lacking || !from_pandas && (partly || numeric.len() == row.width())
    };
    let first = after_titles.map_or(0, |titles| titles + 1);
    first + rows[first..].iter().position(is_data).unwrap_or(0)
}

impl<'a> Table<'a> {
    /// `comment` is the cells of the comment above the rows.
    pub(super) fn new(rows: &'a [Row], comment: Vec<String>, by_spaces: bool) -> Result<Self, String> {
        let usual = usual_numeric_columns(rows)
            .ok_or("holds no numbers of their own, and no field labelled angle")?;
        let (head, body) = rows.split_at(body_start(rows, &usual));
        // Files that were joined repeat their titles.
        let mut body: Vec<_> =
            body.iter().filter(|row| head.iter().all(|title| title.cells != row.cells)).collect();
        let is_summary = |row: &Row| {
            row.cells
                .iter()
                .any(|cell| matches!(&titles::words(cell)[..], [word] if SUMMARIES.contains(&word.as_str())))
        };
        if body.len() > 2 && is_summary(body[body.len() - 1]) && !is_summary(body[0]) {
            body.pop();
        }
        if body.is_empty() {
            return Err("holds no numbers".into());
        }
        let titles = match head {
            [] => comment,
            // Units may have a row of their own.
            [.., names, units]
                if names.width() >= body[0].width().max(units.width()) && !names_angle(units) =>
            {
                (0..names.cells.len())
                    .map(|column| format!("{} {}", names.cell(column), units.cell(column)))
                    .collect()
            }
            [.., names] => names.cells.clone(),
        };
        Ok(Self { head, body, titles, by_spaces })
    }

    fn width(&self) -> usize {
        self.body.iter().map(|row| row.width()).max().unwrap_or(0)
    }

    fn column(&self, column: usize) -> impl Iterator<Item = &'a str> {
        self.body.iter().map(move |row| row.cell(column))
    }

    fn varies(&self, column: usize) -> bool {
        self.column(column).any(|cell| cell != self.body[0].cell(column))
    }

    fn values(&self, column: usize) -> Option<Vec<f64>> {
        let cells: Vec<_> = self.column(column).map(|cell| (0, cell)).collect();
        numbers::values(&cells, "an angle").ok().map(|(values, _)| values)
    }

    fn counts(&self, column: usize) -> bool {
        let rises_by_one = |values: Vec<f64>| {
            values[0].fract() == 0.0 && values.windows(2).all(|pair| pair[1] - pair[0] == 1.0)
        };
        self.values(column).is_some_and(rises_by_one)
    }

    /// A stage sweeps in steps of less than a turn, or jumps about within two turns.
    fn could_be_angles(&self, column: usize) -> bool {
        let Some(values) = self.values(column) else { return true };
        let steps = || values.windows(2).map(|pair| pair[1] - pair[0]);
        let sweeps = steps().all(|step| step >= 0.0) || steps().all(|step| step <= 0.0);
        values.iter().all(|value| value.abs() <= 720.0) || sweeps && steps().any(|step| step.abs() <= 360.0)
    }

    fn has_titles(&self) -> bool {
        self.titles.len() == self.width() || !self.by_spaces && self.titles.len() > self.width()
    }

    /// Its title, or else the words that every row has in front of it.
    fn title(&self, column: usize) -> String {
        if self.has_titles() {
            return self.titles[column].clone();
        }
        let first = (0..column).rfind(|&earlier| self.varies(earlier)).map_or(0, |varying| varying + 1);
        let label = self.body[0].cells.get(first..column).unwrap_or_default().join(" ");
        // In front of a view's number stands the name of the scan, which may well be rot_scan.
        if self.counts(column) && titles::words(&label).len() > 1 { String::new() } else { label }
    }

    /// The column with the angles, and whether it was a guess.
    fn choose(&self) -> Result<(usize, bool), String> {
        let all = 0..if self.has_titles() { self.titles.len() } else { self.width() };
        let numeric: Vec<_> = all.clone().filter(|&column| self.column(column).any(is_numeral)).collect();
        let meaning = |column: usize| titles::meaning(&self.title(column));
        let unclear = |columns: usize| {
            format!(
                "has {columns} columns of numbers, and it is not clear which holds the angles; title that one, and no other, angle"
            )
        };
        for wanted in [Meaning::Angle, Meaning::AngleUnit] {
            let mut titled: Vec<_> = all.clone().filter(|&column| meaning(column) == wanted).collect();
            titled.retain(|column| {
                numeric.contains(column) || self.has_titles() && self.column(*column).all(str::is_empty)
            });
            let mut varying: Vec<_> = titled.iter().copied().filter(|&column| self.varies(column)).collect();
            // Spaces may have cut "rotation angle" in two, above a count and the angles.
            if self.by_spaces && varying.len() > 1 {
                varying.retain(|&column| !self.counts(column));
            }
            match (&titled[..], &varying[..]) {
                ([], _) => {}
                (_, &[only]) | (&[only, ..], []) => return Ok((only, false)),
                _ => return Err(unclear(numeric.len())),
            }
        }
        let mut candidates = numeric.clone();
        candidates.retain(|&column| meaning(column) != Meaning::OtherQuantity);
        if let ([only], []) = (&numeric[..], &candidates[..]) {
            return Err(format!(
                "its only numbers are titled {:?}; if they are the angles, title them angle",
                self.title(*only)
            ));
        }
        if let [only] = numeric[..] {
            let after_it_is_empty =
                only + 1 == self.width() && self.body.iter().all(|row| row.cells.len() > row.width());
            if after_it_is_empty && self.counts(only) {
                return Err(
                    "has only a count and an empty column; if the count is the angles, title it angle".into(),
                );
            }
            return Ok((only, false));
        }
        candidates.retain(|&column| self.varies(column));
        // Of two counts, one may be angles in steps of a degree.
        let counts = candidates.iter().filter(|&&column| self.counts(column)).count();
        candidates.retain(|&column| !self.counts(column));
        match candidates[..] {
            [only] if counts <= 1 && self.could_be_angles(only) => Ok((only, true)),
            _ => Err(unclear(numeric.len())),
        }
    }

    /// Without a separator of its own, a row with more or fewer cells has them in the wrong columns.
    fn check_widths(&self) -> Result<(), String> {
        let first = self.body[0];
        let fits = |row: &&&Row| {
            row.width() == first.width()
                || !self.by_spaces && row.cells.len() == first.cells.len()
                || !self.by_spaces && self.has_titles() && row.width() < first.width()
        };
        match self.body.iter().find(|row| !fits(row)) {
            Some(row) => Err(format!(
                "line {} has {} cell(s), {:?}, but line {} has {}",
                row.line,
                row.width(),
                &row.cells[..row.width()],
                first.line,
                first.width()
            )),
            None => Ok(()),
        }
    }

    /// A table of one row, or with a row that is labelled as the angles.
    fn row_of_angles(&self) -> Option<&'a Row> {
        if let [only] = self.body[..] {
            return Some(only);
        }
        let mut labelled = self.body.iter().filter(|row| titles::meaning(row.cell(0)) == Meaning::Angle);
        labelled
            .next()
            .filter(|row| labelled.next().is_none() && row.numeric_columns().len() > self.body.len())
            .copied()
    }

    /// All cells, if they are one rising list that was wrapped over several lines.
    fn wrapped_list(&self, before: Option<(usize, String)>) -> Option<AngleCells> {
        let cells = self
            .body
            .iter()
            .flat_map(|row| row.cells[..row.width()].iter().map(|cell| (row.line, cell.as_str())));
        let cells: Vec<_> = cells.collect();
        let (values, _) = numbers::values(&cells, "an angle").ok()?;
        let is_list = self.width() > 2 && !self.has_titles() && values.is_sorted_by(|one, next| one < next);
        let cells = cells.into_iter().map(|(line, cell)| (line, cell.into())).collect();
        is_list.then(|| AngleCells { cells, title: self.titles.join(" "), note: None, before })
    }

    pub(super) fn angles(&self) -> Result<AngleCells, String> {
        let before = self.head.last().map(|row| (row.line, row.cells[..row.width()].join(" ")));
        if let Some(row) = self.row_of_angles() {
            let cells = &row.cells[..row.width()];
            let first = cells.iter().position(|cell| is_numeral(cell) || is_placeholder(cell)).unwrap_or(0);
            let title = [self.titles.join(" "), cells[..first].join(" ")].join(" ");
            let cells = cells[first..].iter().map(|cell| (row.line, cell.clone())).collect();
            return Ok(AngleCells { cells, title, note: None, before });
        }
        let (column, guessed) = match self.check_widths().and_then(|()| self.choose()) {
            Ok(chosen) => chosen,
            Err(problem) => return self.wrapped_list(before).ok_or(problem),
        };
        let title = if self.has_titles() {
            self.title(column)
        } else {
            format!("{} {}", self.titles.join(" "), self.title(column))
        };
        Ok(AngleCells {
            cells: self.body.iter().map(|row| (row.line, row.cell(column).into())).collect(),
            title,
            note: guessed.then(|| format!("column {} is taken as the angles", column + 1)),
            before,
        })
    }
}
