//! A column of angles in text, as people, scripts and spreadsheets write it. What is ambiguous is an error.

use super::Unit;

pub(super) struct Column {
    pub(super) values: Vec<f64>,
    pub(super) unit: Option<String>,
    /// What was assumed.
    pub(super) note: Option<String>,
}

/// A line's number and its cells.
type Row = (usize, Vec<String>);

/// A cell's digits and its unit, if it looks like a number.
fn numeral(cell: &str) -> Option<(String, &str)> {
    let digits = cell.trim_end_matches(|letter: char| letter.is_alphabetic() || "° ".contains(letter));
    let unit = cell[digits.len()..].trim();
    // Spaces and apostrophes only ever group thousands.
    let digits = digits.replace(['−', '–'], "-").replace(['\u{a0}', '\u{202f}', '\'', '’'], "");
    let plain = digits.replace(',', "").replacen('.', "", digits.matches('.').count().saturating_sub(1));
    (plain.parse::<f64>().is_ok() && (unit.is_empty() || Unit::named(unit).is_some()))
        .then_some((digits, unit))
}

/// Splits at `separator`, or at spaces, outside quotes.
fn cells(line: &str, separator: Option<char>) -> Vec<String> {
    let mut cells = vec![String::new()];
    let mut quoted = false;
    for letter in line.chars() {
        match letter {
            '"' => quoted = !quoted,
            _ if !quoted && separator.map_or(" \t".contains(letter), |separator| letter == separator) => {
                cells.push(String::new())
            }
            _ => cells.last_mut().expect("there is a cell").push(letter),
        }
    }
    let mut kept: Vec<String> = Vec::new();
    for cell in cells.iter().map(|cell| cell.trim()).filter(|cell| separator.is_some() || !cell.is_empty()) {
        match kept.last_mut() {
            // "12.5 deg" and "angle (deg)" are one cell.
            Some(last)
                if separator.is_none() && Unit::named(cell.trim_matches(['(', ')', '[', ']'])).is_some() =>
            {
                *last += &format!(" {cell}")
            }
            _ => kept.push(cell.into()),
        }
    }
    kept.truncate(kept.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
    kept
}

/// Whether unquoted commas part cells. If not, they are decimal marks.
fn commas_separate(lines: &[&str]) -> Result<bool, String> {
    let rows: Vec<_> =
        lines.iter().map(|line| cells(line, Some(','))).filter(|row| !row.is_empty()).collect();
    let whole = |cell: &String| numeral(cell).is_some_and(|(digits, _)| !digits.contains('.'));
    let (header, body) = rows.split_at(
        rows.iter()
            .position(|row| whole(&row[0]) || row[0].starts_with(|c: char| c.is_ascii_digit()))
            .unwrap_or(0),
    );
    let spaced =
        |row: &&Vec<String>| row.iter().any(|cell| cell.split_whitespace().filter_map(numeral).count() > 1);
    if body.iter().any(|row| spaced(&row)) {
        return Ok(false);
    }
    let (shortest, longest) =
        body.iter().fold((usize::MAX, 0), |(least, most), row| (least.min(row.len()), most.max(row.len())));
    let titled = header.last().is_some_and(|titles| titles.len() == 2 && shortest == 2);
    if longest != 2
        || titled
        || !body.iter().flatten().all(whole)
        || lines.iter().any(|line| line.contains('"') && line.contains(|c: char| c.is_ascii_digit()))
    {
        return Ok(true);
    }
    // "1,6" is a decimal, or a view's number and its angle.
    let counts = body
        .windows(2)
        .all(|pair| pair.iter().all(|row| row.len() == 2) && step(&pair[0][0], &pair[1][0]) == Some(1.0));
    match counts && header.is_empty() && body.iter().any(|row| row.get(1) != body[0].get(1)) {
        true => Err(format!(
            "{:?} could be one number or two; add a header such as index,angle",
            body[1].join(",")
        )),
        false => Ok(false),
    }
}

fn step(from: &str, to: &str) -> Option<f64> {
    Some(to.parse::<f64>().ok()? - from.parse::<f64>().ok()?)
}

fn title_words(title: &str) -> Vec<String> {
    let lower = title.to_lowercase().replace(['°', 'º'], " ° ");
    lower
        .split(|letter: char| !letter.is_alphabetic() && letter != '°')
        .filter(|word| !word.is_empty())
        .map(Into::into)
        .collect()
}

/// The column that its title calls an angle, or else the only one that is not a count or a constant.
fn choose(titles: &[String], rows: &[Row]) -> Result<usize, String> {
    let column = |at: usize| rows.iter().map(move |(_, cells)| cells.get(at).map_or("", String::as_str));
    let width = rows[0].1.len();
    let numeric: Vec<_> = (0..width).filter(|&at| column(at).any(|cell| numeral(cell).is_some())).collect();
    let varying: Vec<_> =
        numeric.iter().copied().filter(|&at| column(at).any(|cell| cell != rows[0].1[at])).collect();
    let is_angle = |word: &String| {
        ["angle", "theta", "θ", "rot", "omega", "winkel"].iter().any(|name| word.starts_with(name))
            || Unit::named(word).is_some()
    };
    let titled: Vec<_> = varying
        .iter()
        .copied()
        .filter(|&at| titles.len() == width && title_words(&titles[at]).iter().any(is_angle))
        .collect();
    let counts = |&at: &usize| {
        column(at).zip(column(at).skip(1)).all(|(a, b)| !a.contains('.') && step(a, b) == Some(1.0))
    };
    let measured: Vec<_> = varying.iter().copied().filter(|at| !counts(at)).collect();
    // Under a title, several untitled or oddly titled columns could be anything.
    let unlabelled = titles.len() != width || numeric.len() <= 2;
    match (&titled[..], &numeric[..], &measured[..]) {
        (&[only], ..) | (_, &[only], _) => Ok(only),
        ([], _, &[only]) if unlabelled => Ok(only),
        _ => Err(format!(
            "has {} columns of numbers, and it is not clear which holds the angles; title that one, and no other, angle",
            numeric.len()
        )),
    }
}

/// The cells' values, with one decimal mark for all.
fn numbers(cells: &[(usize, &str)]) -> Result<(Vec<f64>, Option<String>), String> {
    let no_number =
        |&(line, cell): &(usize, &str)| format!("line {line} has {cell:?} where an angle should be");
    let numerals: Vec<_> =
        cells.iter().map(|cell| numeral(cell.1).ok_or_else(|| no_number(cell))).collect::<Result<_, _>>()?;
    let unit = numerals.iter().map(|(_, unit)| *unit).find(|unit| !unit.is_empty());
    let grouped = |digits: &str, mark: char| {
        let mut groups = digits.trim_start_matches(['-', '+']).split(mark);
        groups.next().is_some_and(|first| first.len() <= 3 && !first.starts_with('0'))
            && groups.all(|group| group.len() == 3)
    };
    let last_marks: Vec<_> = numerals
        .iter()
        .filter_map(|(digits, _)| Some((digits.chars().rfind(|c| ".,".contains(*c))?, digits)))
        .collect();
    let decimal = match last_marks.iter().find(|(mark, digits)| !grouped(digits, *mark)) {
        Some(&(mark, _)) => mark,
        None if last_marks.is_empty() || last_marks.len() == numerals.len() => {
            last_marks.first().map_or('.', |last| last.0)
        }
        // "990" and "1,080" are thousands, but "0" and "1,125" are decimals.
        None => match numerals.iter().any(|(digits, _)| digits.trim_start_matches('-').len() == 3)
            && last_marks.iter().all(|(_, digits)| digits.len() <= 6)
        {
            true => {
                return Err(format!(
                    "{:?} could have decimals or thousands; write thousands without a separator",
                    last_marks[0].1
                ));
            }
            false => last_marks[0].0,
        },
    };
    let group = if decimal == '.' { ',' } else { '.' };
    let value = |((digits, own), cell): (&(String, &str), _)| {
        let whole = digits.split(decimal).next().unwrap_or_default();
        let consistent = (!digits.contains(group)
            || grouped(whole, group) && !digits[whole.len()..].contains(group))
            && (own.is_empty() || Unit::named(own) == unit.and_then(Unit::named));
        digits
            .replace(group, "")
            .replace(decimal, ".")
            .parse()
            .ok()
            .filter(|_| consistent)
            .ok_or_else(|| no_number(cell))
    };
    Ok((numerals.iter().zip(cells).map(value).collect::<Result<_, _>>()?, unit.map(Into::into)))
}

pub(super) fn parse(text: &str) -> Result<Column, String> {
    // A comment just before the numbers often holds their titles.
    let mut lines = Vec::new();
    let mut comment = "";
    for (number, line) in (1..).zip(text.lines()) {
        let (content, remark) = ["#", "%", "//"]
            .iter()
            .filter_map(|mark| line.split_once(mark))
            .min_by_key(|(before, _)| before.len())
            .unwrap_or((line, ""));
        if content.contains(|c: char| !c.is_whitespace() && !",;\"[]".contains(c))
            && !content.starts_with("sep=")
        {
            lines.push((number, content));
        } else if lines.is_empty() && !remark.trim().is_empty() {
            comment = remark;
        }
    }
    let texts: Vec<_> = lines.iter().map(|line| line.1).collect();
    let list = text.trim_start().starts_with('[') && text.trim_end().ends_with(']');
    // The last line is numbers, whatever comes before it.
    let last = texts.last().copied().unwrap_or_default();
    let separator = match [';', '\t', '|']
        .into_iter()
        .find(|&mark| last.trim().contains(mark) || last.contains(mark) && mark != '\t')
    {
        None if texts.iter().any(|line| line.contains(',')) && (list || commas_separate(&texts)?) => {
            Some(',')
        }
        found => found,
    };
    let split = |line: &str| {
        if list { cells(&line.replace(['[', ']'], " "), separator) } else { cells(line, separator) }
    };
    let rows: Vec<Row> = lines.iter().map(|&(number, line)| (number, split(line))).collect();

    // Numbers start at the first row that has one where the last has. pandas titles its columns "" and 0.
    let pattern = |row: &Row| row.1.iter().map(|cell| numeral(cell).is_some()).collect::<Vec<_>>();
    let wanted =
        rows.iter().rev().map(pattern).find(|numeric| numeric.contains(&true)).ok_or("holds no numbers")?;
    let starts = |row: &Row| {
        let numeric = pattern(row);
        let untitled = row.1.first().is_none_or(String::is_empty);
        let alike =
            numeric.len() == wanted.len() && numeric.iter().zip(&wanted).any(|(own, last)| *own && *last);
        numeric == wanted || !untitled && (alike || numeric.iter().all(|&numeric| numeric))
    };
    let (head, body) = rows.split_at(rows.iter().position(starts).unwrap_or(0));
    let titles = match head {
        [] => split(comment),
        // Units may have a row of their own.
        [.., (_, names), (_, units)] if names.len() == wanted.len() && units.len() <= names.len() => names
            .iter()
            .zip(units.iter().map(String::as_str).chain(std::iter::repeat("")))
            .map(|(name, unit)| format!("{name} {unit}"))
            .collect(),
        [.., (_, names)] => names.clone(),
    };
    let mut note = (separator != Some(',')
        && wanted.len() == 1
        && head.is_empty()
        && texts.iter().all(|line| line.contains(',')))
    .then(|| "its commas are taken as decimal marks".to_owned());

    let (chosen, title): (Vec<_>, _) = if list || body.len() == 1 {
        let all = body.iter().flat_map(|(line, cells)| cells.iter().map(|cell| (*line, cell.as_str())));
        (
            all.skip_while(|cell| numeral(cell.1).is_none()).collect(),
            [titles.join(" "), body[0].1[0].clone()].join(" "),
        )
    } else {
        if let Some((line, cells)) = body
            .iter()
            .find(|row| row.1.len() > body[0].1.len() || row.1.len() < wanted.len().min(body[0].1.len()))
        {
            return Err(format!(
                "line {line} has {} cell(s), {cells:?}, but line {} has {}",
                cells.len(),
                body[0].0,
                body[0].1.len()
            ));
        }
        let at = choose(&titles, body)?;
        let own = titles.get(at).filter(|_| titles.len() == body[0].1.len() && titles.len() > 1);
        if own.is_none() && body[0].1.len() > 1 {
            note = Some(format!("column {} is taken as the angles", at + 1));
        }
        let chosen = body.iter().map(|(line, cells)| (*line, cells.get(at).map_or("", String::as_str)));
        (chosen.collect(), own.cloned().unwrap_or_else(|| titles.join(" ")))
    };
    let (values, unit) = numbers(&chosen)?;
    let named: Vec<_> = title_words(&title)
        .into_iter()
        .filter(|word| Unit::named(word).is_some() || ["mrad", "mdeg", "gon"].contains(&word.as_str()))
        .collect();
    // A title that names both units settles nothing.
    let titled =
        named.first().filter(|first| named.iter().all(|word| Unit::named(word) == Unit::named(first)));
    Ok(Column { values, unit: unit.or(titled.cloned()), note })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;
    use crate::text::decode;

    #[test]
    fn the_spellings_that_people_use() {
        for text in [
            "-1.5\n0\n1080.25\n",
            "# made by hand\n\n-1.5  # first\n+0.0\n1.08025e3",
            "angle\n-1,5\n0\n1080,25",
            "sep=;\nScan 12 of 2024\nview;Winkel (°);time\n1;−1,5;0,1\n2;0;0,3\n3;1.080,25;0,4\n;;\n",
            "file,theta\na_1.tif,-1.5\na_2.tif,0\na_3.tif,\"1,080.25\"",
            "\"-1,5\"\n\"0\"\n\"1080,25\"",
            ",0\n0,-1.5\n1,0.0\n2,1080.25",
            "0\t-1,5\t7\n1\t0\t7\n2\t1080,25\t7",
            "# n angle ring\n 0  -1.5 200\n 1   0 199\n 2 1080.25 197",
            "0 -1,5\n1 0,0\n2 1080,25",
            "-1.5 deg\n0 deg\n1080.25°",
            "n;angle;time\n;deg;s\n0;-1.5;0.1\n1;0;0.3\n2;1080.25;0.4",
            "-1.5, 0, 1080.25",
            "angles: -1,5 0 1080,25",
            "[-1.5  0.\n 1080.25]",
            "[\n-1.5,\n0,\n1080.25\n]",
            "-1.5,\n0,\n1080.25,\n",
        ] {
            assert_eq!(parse(text).map(|column| column.values), Ok(vec![-1.5, 0.0, 1080.25]), "{text}");
        }
        assert_eq!(parse("index,angle\n0,0\n1,6\n2,12").unwrap().values, [0.0, 6.0, 12.0]);
        assert_eq!(parse("0,5\n1,5\n2,5").unwrap().values, [0.5, 1.5, 2.5]);
        assert_eq!(parse("0\n1,125\n2,375").unwrap().values, [0.0, 1.125, 2.375]);
        assert_eq!(parse("time (s),theta [rad]\n0.5,0\n0.7,1").unwrap().unit.as_deref(), Some("rad"));
    }

    #[test]
    fn what_is_ambiguous_or_broken_is_refused() {
        for (text, cause) in [
            ("0,0\n1,6\n2,12", "one number or two"),
            ("0.1 5.5\n0.2 7.5\n0.4 9.5", "not clear which"),
            ("angle set,angle read\n0,0.1\n2,2.1", "not clear which"),
            ("0\n1\nn/a\n3", "line 3"),
            ("0\n1\n2\nend", "line 4"),
            ("i;angle\n0;0\n1;\n2;4", "line 3"),
            ("0.5\n1,5\n2.5", "line 2"),
            ("\"990\"\n\"1,080\"", "thousands"),
            ("1 deg\n2 rad", "line 2"),
            ("n,angle,time\n0,n/a,0.1\n1,2.5,0.3\n2,5,0.4", "line 2"),
            ("angle\n", "no numbers"),
        ] {
            let problem = parse(text).map(|column| column.values).unwrap_err();
            assert!(problem.contains(cause), "{text}: {problem}");
        }
    }

    proptest! {
        #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn any_spelling_reads_back(
            hundredths in prop::collection::btree_set(-72000..72000, 4..30),
            (titled, numbered, comma, wide) in any::<(bool, bool, bool, bool)>(),
            separator in prop::sample::select(&[";", "\t", " ", ","][..]),
            ending in prop::sample::select(&["\n", "\r\n", "\r"][..]),
        ) {
            let angles: Vec<_> = hundredths.into_iter().map(|count| f64::from(count) / 100.0).collect();
            let line = |number: String, angle: String| if numbered { format!("{number}{separator}{angle}{ending}") } else { angle + ending };
            let cell = |angle: &f64| match (comma, separator) {
                (true, ",") => format!("\"{angle}\"").replace('.', ","),
                (true, _) => angle.to_string().replace('.', ","),
                _ => angle.to_string(),
            };
            let mut text = if titled { line("n".into(), "angle".into()) } else { String::new() };
            text.extend(angles.iter().enumerate().map(|(number, angle)| line(number.to_string(), cell(angle))));
            let bytes = if wide { format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect() } else { text.clone().into_bytes() };
            prop_assert_eq!(parse(&decode(&bytes).unwrap()).map(|column| column.values), Ok(angles), "{}", text);
        }

        #[test]
        fn any_text_gives_an_error_or_some_numbers(text in "[-0-9.,;\t \n\"#\\[\\]°adegr−]{0,40}") {
            prop_assert!(parse(&text).map_or_else(|problem| !problem.is_empty(), |column| column.values.len() <= text.len()));
        }
    }
}
