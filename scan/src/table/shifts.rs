//! Two columns of shifts in text.

use super::numbers::{self, is_numeral, is_placeholder};
use super::rows::{self, Line, Row};
use super::titles;
use crate::text::with_ascii_forms;

const TITLES_OF_ROWS: [&str; 7] = ["row", "rows", "y", "dy", "v", "dv", "vertical"];
const TITLES_OF_COLUMNS: [&str; 9] = ["column", "columns", "col", "cols", "x", "dx", "u", "du", "horizontal"];
const LENGTHS: [&str; 8] = ["nm", "um", "µm", "μm", "micron", "microns", "mm", "m"];

/// A comma comes after the others, since it may be a decimal mark. `None` stands for spaces.
const SEPARATORS: [Option<char>; 5] = [Some(';'), Some('\t'), Some('|'), Some(','), None];

/// Rows and columns for each line.
pub(crate) fn parse(text: &str) -> Result<Vec<[f64; 2]>, String> {
    let (lines, comment) = rows::lines(&with_ascii_forms(text));
    let separator = separator(&lines);
    let rows = rows::split(&lines, separator);
    let first =
        rows.iter().position(has_a_pair).ok_or("has no line with two numbers, for rows and columns")?;
    let (head, body) = rows.split_at(first);
    let is_broken = |row: &&Row| row.cells.len() == body[0].cells.len() && number_columns(row).len() == 1;
    if let Some(row) = head.last().filter(is_broken) {
        return Err(format!(
            "line {} has {:?}, which is neither titles nor two numbers",
            row.line, row.cells
        ));
    }
    let titles = head.last().map_or_else(|| rows::cells(&comment, separator), |row| row.cells.clone());
    if let Some(row) = body.iter().find(|row| row.width() != body[0].width()) {
        return Err(format!(
            "line {} has {} cell(s), but line {} has {}; each needs two numbers, for rows and columns",
            row.line,
            row.width(),
            body[0].line,
            body[0].width()
        ));
    }

    let chosen = choose(body, &titles)?;
    let cells = body.iter().flat_map(|row| chosen.map(|column| (row.line, row.cell(column))));
    match numbers::values(&cells.collect::<Vec<_>>(), "a shift")? {
        (values, None) => Ok(values.as_chunks().0.to_vec()),
        (_, Some(unit)) => Err(format!("has shifts in {unit}; give them in pixels")),
    }
}

fn has_a_pair(row: &Row) -> bool {
    // pandas titles the columns of an array 0 and 1.
    number_columns(row).len() >= 2 && row.cells != ["", "0", "1"]
}

/// With those where a number is lacking.
fn number_columns(row: &Row) -> Vec<usize> {
    (0..row.cells.len())
        .filter(|&column| is_numeral(row.cell(column)) || is_placeholder(row.cell(column)))
        .collect()
}

/// The first one that parts most lines into numbers.
fn separator(lines: &[Line]) -> Option<char> {
    let is_parted = |row: &&Row| has_a_pair(row) && !row.has_crowded_cell();
    let lines_parted =
        |separator: &Option<char>| rows::split(lines, *separator).iter().filter(is_parted).count();
    SEPARATORS.into_iter().rev().max_by_key(lines_parted).flatten()
}

/// Where the shifts of rows are, and where those of columns.
fn choose(body: &[Row], titles: &[String]) -> Result<[usize; 2], String> {
    let numeric = number_columns(&body[0]);
    let titles = if titles.len() == body[0].cells.len() { titles } else { &[] };
    let has_word =
        |title: &str, words: &[&str]| titles::words(title).iter().any(|word| words.contains(&word.as_str()));
    let titled = |words: &[&str]| -> Vec<usize> {
        (0..titles.len())
            .filter(|column| numeric.contains(column) && has_word(&titles[*column], words))
            .collect()
    };
    let counts = |column: usize| {
        let numbers = || body.iter().map(|row| row.cell(column).parse::<u64>().ok());
        [0, 1].into_iter().any(|first| numbers().eq((first..first + body.len() as u64).map(Some)))
    };
    let chosen = match (&titled(&TITLES_OF_ROWS)[..], &titled(&TITLES_OF_COLUMNS)[..], &numeric[..]) {
        (&[rows], &[columns], _) if rows != columns => [rows, columns],
        (_, _, &[rows, columns]) => [rows, columns],
        (_, _, &[view, rows, columns]) if counts(view) => [rows, columns],
        _ => {
            return Err(format!(
                "has {} columns of numbers, and it is not clear which hold the shifts; title those two rows and columns",
                numeric.len()
            ));
        }
    };
    match chosen.iter().filter_map(|&column| titles.get(column)).find(|title| has_word(title, &LENGTHS)) {
        Some(title) => Err(format!("has shifts titled {title:?}; give them in pixels")),
        None => Ok(chosen),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spellings_that_people_use() {
        for text in [
            "0.25 -1.5\n0 2\n-3 0.5\n",
            "# rows and columns, in raw pixels\n0.25, -1.5  # first\n\n0,2\n-3,5e-1",
            "rows,columns\n0.25,-1.5\n0,2\n-3,0.5",
            "\"0.25\",\"-1.5\"\n\"0\",\"2\"\n\"-3\",\"0.5\"",
            "\"0,25\",\"-1,5\"\n\"0\",\"2\"\n\"-3\",\"0,5\"",
            "sep=;\n0,25;−1,5\n0;2\n-3;0,5\n;\n",
            "0,25 -1,5\n0,0 2,0\n-3,0 0,5",
            "0,25\t-1,5\n0\t2\n-3\t0,5",
            ",0,1\n0,0.25,-1.5\n1,0,2\n2,-3,0.5",
            "view;shift x (px);shift y (px)\n1;-1,5;0,25\n2;2;0\n3;0,5;-3",
            "# dx dy\n-1.5 0.25\n2 0\n0.5 -3",
            "file,angle,row,column\na.tif,0,0.25,-1.5\nb.tif,7,0,2\nc.tif,9,-3,0.5",
            "| rows | columns |\n|---|---|\n| 0.25 | -1.5 |\n| 0 | 2 |\n| -3 | 0.5 |",
        ] {
            assert_eq!(parse(text), Ok(vec![[0.25, -1.5], [0.0, 2.0], [-3.0, 0.5]]), "{text}");
        }
        assert_eq!(parse("1,6\n2,5"), Ok(vec![[1.0, 6.0], [2.0, 5.0]]));
    }

    #[test]
    fn what_is_ambiguous_or_broken_is_refused() {
        for (text, cause) in [
            ("0,25,-1,5\n0,0,2,0", "not clear which"),
            ("0.5 1 2\n0.7 3 4", "not clear which"),
            ("0,25;-1,5\n0,5\n1;2", "line 2"),
            ("0 1\n2 n/a\n3 4", "line 2"),
            ("rows,columns\n,1\n2,3\n4,5", "line 2"),
            ("0.5 1\n2,5 3", "line 2"),
            ("y (µm),x (µm)\n0,1\n2,3", "pixels"),
            ("0.5\n0.7\n", "two numbers"),
            ("", "two numbers"),
        ] {
            let problem = parse(text).unwrap_err();
            assert!(problem.contains(cause), "{text}: {problem}");
        }
    }
}
