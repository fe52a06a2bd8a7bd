//! From text to rows of cells.

use super::numbers::{is_numeral, is_placeholder, numeral};
use super::titles::{self, Meaning};
use crate::units::Unit;

/// A quote that is not closed within so many lines is only a character.
const LONGEST_CELL_LINES: usize = 20;

pub(super) struct Line {
    pub(super) number: usize,
    pub(super) text: String,
}

pub(super) struct Row {
    pub(super) line: usize,
    pub(super) cells: Vec<String>,
}

impl Row {
    pub(super) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// Up to its last cell that is not empty.
    pub(super) fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    /// Several numbers in one cell show that the separator is the wrong one.
    pub(super) fn has_crowded_cell(&self) -> bool {
        self.cells.iter().any(|cell| cell.split_whitespace().filter(|word| is_numeral(word)).count() > 1)
    }

    pub(super) fn numeric_columns(&self) -> Vec<usize> {
        (0..self.cells.len()).filter(|&column| is_numeral(&self.cells[column])).collect()
    }
}

/// The cells that should be the angles, each with the number of its line.
#[derive(Default)]
pub(super) struct AngleCells {
    pub(super) cells: Vec<(usize, String)>,
    pub(super) title: String,
    pub(super) note: Option<String>,
    /// The line above them, which was taken for a title.
    pub(super) before: Option<(usize, String)>,
}

pub(super) fn is_digit(letter: char) -> bool {
    letter.is_ascii_digit()
}

/// A line's content and its comment. A mark within a line starts one only after a number, and outside quotes.
fn split_comment(line: &str) -> (&str, &str) {
    let starts_comment = |start: usize, mark: &str| {
        let before = line[..start].trim_end();
        let after_number = before
            .rsplit([' ', '\t', ',', ';'])
            .next()
            .is_some_and(|last| is_numeral(last) || Unit::named(last).is_some());
        let is_percentage =
            mark == "%" && (line[start..].contains(is_digit) || line[start..].contains([',', ';', '\t']));
        let quoted = before.matches('"').count() % 2 == 1;
        !is_placeholder(&line[start..]) && (before.is_empty() || after_number && !is_percentage && !quoted)
    };
    let marks = ["#", "%", "//"].into_iter().filter_map(|mark| Some((line.find(mark)?, mark)));
    match marks.filter(|&(start, mark)| starts_comment(start, mark)).min() {
        Some((start, mark)) => (&line[..start], &line[start + mark.len()..]),
        None => (line, ""),
    }
}

fn opens_quote(line: &str) -> bool {
    let before_last = line.rsplit_once('"').map_or("", |(before, _)| before);
    line.matches('"').count() % 2 == 1 && (before_last.is_empty() || before_last.ends_with([',', ';', '\t']))
}

/// The lines that hold something, and the last comment before them, which often holds their titles.
pub(super) fn lines(text: &str) -> (Vec<Line>, String) {
    let all: Vec<_> = text.lines().collect();
    let mut lines = Vec::new();
    let mut comment = String::new();
    let mut next = 0;
    while next < all.len() {
        let number = next + 1;
        let following =
            all[number..].iter().take(if opens_quote(all[next]) { LONGEST_CELL_LINES } else { 0 });
        let closing = following.into_iter().position(|line| line.matches('"').count() % 2 == 1);
        let end = number + closing.map_or(0, |closing| closing + 1);
        let joined = all[next..end].join(" ");
        next = end;

        let (content, remark) = split_comment(&joined);
        let is_rule = |letter: char| letter.is_whitespace() || ",;\"|-=+:_".contains(letter);
        if !content.chars().all(is_rule) && !content.trim_start_matches('"').starts_with("sep=") {
            lines.push(Line { number, text: content.into() });
        } else if lines.is_empty() && !remark.chars().all(|letter| is_rule(letter) || letter == '#') {
            // SPEC marks its line of titles with #L.
            comment = remark.strip_prefix("L ").unwrap_or(remark).into();
        }
    }
    (lines, comment)
}

pub(super) fn split(lines: &[Line], separator: Option<char>) -> Vec<Row> {
    lines.iter().map(|line| Row { line: line.number, cells: cells(&line.text, separator) }).collect()
}

/// Splits at `separator`, or at spaces, outside quotes.
pub(super) fn cells(line: &str, separator: Option<char>) -> Vec<String> {
    let mut cells = Vec::new();
    let mut cell = String::new();
    let mut quoted = false;
    let mut previous = ' ';
    for letter in line.chars() {
        let separates = separator.map_or(" \t".contains(letter), |separator| letter == separator);
        // A quote within a cell, as in 5", opens nothing.
        if letter == '"' && (quoted || previous == '"' || cell.trim().is_empty()) {
            quoted = !quoted;
        } else if separates && !quoted {
            cells.push(std::mem::take(&mut cell));
        } else {
            cell.push(letter);
        }
        previous = letter;
    }
    cells.push(cell);

    let mut kept: Vec<String> = Vec::new();
    for cell in cells.iter().map(|cell| cell.trim()).filter(|cell| separator.is_some() || !cell.is_empty()) {
        // "12.5 deg" and "angle (deg)" are one cell.
        let is_unit =
            separator.is_none() && Unit::with_prefix(cell.trim_matches(['(', ')', '[', ']'])).is_some();
        match kept.last_mut() {
            Some(last) if is_unit => *last += &format!(" {cell}"),
            _ => kept.push(cell.into()),
        }
    }
    kept
}

/// What parts the cells, or `None` for spaces.
pub(super) fn separator(lines: &[Line]) -> Result<Option<char>, String> {
    let data: Vec<_> =
        lines.iter().map(|line| line.text.as_str()).filter(|line| line.contains(is_digit)).collect();
    let in_most =
        |test: &dyn Fn(&str) -> bool| 2 * data.iter().filter(|line| test(line)).count() > data.len();
    // A cell of a table parted by commas may have other marks within quotes.
    let unquoted = |line: &str| line.split('"').step_by(2).collect::<Vec<_>>().join("\"");
    for mark in [';', '\t', '|'] {
        if in_most(&|line| unquoted(line.trim()).contains(mark)) {
            return Ok(Some(mark));
        }
    }
    let commas_separate = in_most(&|line| has_comma_outside_numbers(&unquoted(line)));
    Ok((commas_separate || commas_between_digits_separate(lines)?).then_some(','))
}

pub(super) fn has_comma_outside_numbers(line: &str) -> bool {
    line.match_indices(',')
        .any(|(at, _)| !line[..at].ends_with(is_digit) || !line[at + 1..].starts_with(is_digit))
}

/// "Angle, in degrees" is one title.
fn titles_two_columns(row: &Row) -> bool {
    let is_only_unit = |title: &str| {
        titles::meaning(title) == Meaning::AngleUnit || titles::words(title).contains(&"grad".into())
    };
    row.width() == 2 && !(titles::meaning(row.cell(0)) == Meaning::Angle && is_only_unit(row.cell(1)))
}

/// The step between the numbers, if it is always the same.
fn even_step(numbers: impl Iterator<Item = String>) -> Option<f64> {
    let numbers: Vec<f64> = numbers.map(|number| number.parse().ok()).collect::<Option<_>>()?;
    let step = numbers.get(1)? - numbers[0];
    numbers.windows(2).all(|pair| (pair[1] - pair[0] - step).abs() < 1e-9).then_some(step)
}

/// If not, they are decimal marks.
fn commas_between_digits_separate(lines: &[Line]) -> Result<bool, String> {
    let rows = split(lines, Some(','));
    let first = rows.iter().position(|row| is_numeral(row.cell(0).split(' ').next().unwrap_or_default()));
    let (header, body) = rows.split_at(first.unwrap_or(0));
    let widest = body.iter().map(Row::width).max().unwrap_or(0);
    if widest < 2 || body.iter().any(Row::has_crowded_cell) {
        return Ok(false);
    }
    let all_pairs = body.iter().all(|row| row.cells.len() == 2 || row.width() == 2);
    if widest > 2 || all_pairs && header.last().is_some_and(titles_two_columns) {
        return Ok(true);
    }
    let is_whole =
        |cell: &String| cell.is_empty() || numeral(cell).is_some_and(|(digits, _)| !digits.contains('.'));
    if !body.iter().flat_map(|row| &row.cells).all(is_whole) {
        // Only some of the numbers in a column have thousands, as in "0.5" above "1,080.25", or "0,5" above "1.080,25".
        let one_number = |row: &Row| row.width() < 2 || is_numeral(&row.cells.join(","));
        let point_in = |column: usize| body.iter().filter(|row| row.cell(column).contains('.')).count();
        let grouped = point_in(1) == 0
            && body.iter().all(|row| row.cell(0).split('.').skip(1).all(|group| group.len() == 3))
            && point_in(0) < body.len();
        return Ok(!body.iter().all(one_number) || all_pairs && !grouped);
    }
    // "1,6" is a decimal, or a view's number and its angle. "30,1004" is a decimal, or an angle and a monitor.
    let whole_step = even_step(body.iter().map(|row| row.cell(0).into()));
    let is_decimal = even_step(body.iter().map(|row| row.cells.join("."))).is_some()
        || body.iter().any(|row| row.cell(1).len() > 1 && row.cell(1).starts_with('0'));
    let could_be_two = whole_step.is_some_and(|step| step == 1.0 || step != 0.0 && !is_decimal);
    if all_pairs && could_be_two && header.is_empty() && body.iter().any(|row| row.cell(1) != body[0].cell(1))
    {
        let example = body[1].cells.join(",");
        return Err(format!("{example:?} could be one number or two; add a header such as index,angle"));
    }
    Ok(false)
}
