//! Numbers in any country's spelling.

use crate::units::Unit;

/// A line's number, and a cell of it.
pub(super) type Cell<'a> = (usize, &'a str);

/// A cell's digits and its unit, if it looks like a number.
pub(super) fn numeral(cell: &str) -> Option<(String, &str)> {
    let digits = cell.trim_end_matches(|letter: char| {
        letter.is_alphabetic() || letter.is_whitespace() || ['°', crate::text::LOST].contains(&letter)
    });
    let unit = cell[digits.len()..].trim();
    // Narrow spaces and apostrophes only ever group thousands. Fortran writes its exponents with a D.
    let mut digits =
        digits.replace(['−', '–'], "-").replace(['\u{a0}', '\u{2009}', '\u{202f}', '\'', '’'], "");
    digits = digits.replace("D+", "e+").replace("D-", "e-");
    if let Some(size) = digits.strip_suffix('-') {
        digits = format!("-{size}");
    }
    let plain = digits.replace(',', "").replacen('.', "", digits.matches('.').count().saturating_sub(1));
    (plain.parse::<f64>().is_ok() && (unit.is_empty() || Unit::with_prefix(unit).is_some()))
        .then_some((digits, unit))
}

pub(super) fn is_numeral(cell: &str) -> bool {
    numeral(cell).is_some()
}

/// Whether a cell is what programs and spreadsheets write for a number that they lack.
pub(super) fn is_placeholder(cell: &str) -> bool {
    const WORDS: [&str; 8] = ["nan", "inf", "infinity", "n/a", "na", "null", "none", "?"];
    const ERRORS: [&str; 7] = ["#n/a", "#ref!", "#div/0!", "#value!", "#num!", "#name?", "#null!"];
    let lower = cell.trim().to_lowercase();
    WORDS.contains(&lower.trim_start_matches(['-', '+']))
        || ERRORS.iter().any(|error| lower.starts_with(error))
}

/// Whether `mark` could be grouping the thousands of `digits`.
fn groups(digits: &str, mark: char) -> bool {
    let mut groups = digits.trim_start_matches(['-', '+']).split(mark);
    groups.next().is_some_and(|first| first.len() <= 3 && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3)
}

fn decimal_mark(numerals: &[(String, &str)]) -> Result<char, String> {
    let last_mark = |digits: &String| digits.chars().rfind(|letter| ".,".contains(*letter));
    let marked: Vec<_> =
        numerals.iter().filter_map(|(digits, _)| Some((last_mark(digits)?, digits))).collect();
    if let Some(&(mark, _)) = marked.iter().find(|(mark, digits)| !groups(digits, *mark)) {
        return Ok(mark);
    }
    let Some(&(mark, first)) = marked.first() else { return Ok('.') };
    // "990" and "1,080" are thousands, but "0" and "1,125" are decimals.
    let has_hundreds = numerals.iter().any(|(digits, _)| digits.trim_start_matches('-').len() == 3);
    if has_hundreds && marked.iter().all(|(_, digits)| digits.len() <= 6) {
        return Err(format!(
            "{first:?} could have decimals or thousands; write thousands without a separator"
        ));
    }
    Ok(mark)
}

/// The cells' values, with one decimal mark and one unit for all.
pub(super) fn values(cells: &[Cell], wanted: &str) -> Result<(Vec<f64>, Option<String>), String> {
    let no_number = |&(line, cell): &Cell| match cell {
        "" => format!("line {line} has an empty cell where {wanted} should be"),
        _ => format!("line {line} has {cell:?} where {wanted} should be"),
    };
    let numerals: Vec<_> =
        cells.iter().map(|cell| numeral(cell.1).ok_or_else(|| no_number(cell))).collect::<Result<_, _>>()?;
    let unit = numerals.iter().map(|(_, unit)| *unit).find(|unit| !unit.is_empty());
    let decimal = decimal_mark(&numerals)?;
    let thousands = if decimal == '.' { ',' } else { '.' };
    let mut values = Vec::new();
    for ((digits, own_unit), cell) in numerals.iter().zip(cells) {
        let (whole, fraction) = digits.split_once(decimal).unwrap_or((digits, ""));
        let same_marks =
            !fraction.contains(thousands) && (!whole.contains(thousands) || groups(whole, thousands));
        let same_unit =
            own_unit.is_empty() || Unit::with_prefix(own_unit) == unit.and_then(Unit::with_prefix);
        let value = digits.replace(thousands, "").replace(decimal, ".").parse().ok();
        values.push(value.filter(|_| same_marks && same_unit).ok_or_else(|| no_number(cell))?);
    }
    Ok((values, unit.map(Into::into)))
}
