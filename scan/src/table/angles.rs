//! A column of angles in text.

use super::columns::Table;
use super::rows::{self, AngleCells, Line};
use super::{labels, numbers, titles};
use crate::text::with_ascii_forms;

pub(crate) struct Column {
    pub(crate) values: Vec<f64>,
    pub(crate) unit: Option<String>,
    /// What was assumed.
    pub(crate) note: Option<String>,
    /// Which lines were read, for an error about their number.
    pub(crate) lines: String,
}

/// A list in brackets, as JSON, Python and MATLAB write it. What stands before it is its title.
fn in_brackets(lines: &[Line]) -> Option<AngleCells> {
    const CLOSING: [char; 5] = [' ', '\t', ')', '}', ';'];
    let last = lines.iter().rposition(|line| !line.text.trim_matches(CLOSING).is_empty())?;
    let first = lines.iter().position(|line| line.text.contains('['))?;
    let (title, _) = lines[first].text.split_once('[')?;
    let inside = |position: usize| {
        let text = lines[position].text.as_str();
        let text = if position == last { text.trim_end_matches(CLOSING) } else { text };
        text.get(if position == first { title.len() } else { 0 }..).unwrap_or_default()
    };
    // A table's lines may end in a unit in brackets.
    let opens_with_number = |text: &str| {
        text.trim_start_matches(['[', ' ', '"']).chars().next().is_none_or(|next| !next.is_alphabetic())
    };
    if first > last
        || !inside(last).ends_with(']')
        || !(opens_with_number(inside(first)) || title.trim().is_empty() && first == 0)
    {
        return None;
    }
    let separator =
        [';', ','].into_iter().find(|&mark| (first..=last).any(|position| inside(position).contains(mark)));
    let mut cells = Vec::new();
    for (position, line) in lines.iter().enumerate().take(last + 1).skip(first) {
        let split = rows::cells(&inside(position).replace(['[', ']'], " "), separator);
        cells.extend(split.into_iter().filter(|cell| !cell.is_empty()).map(|cell| (line.number, cell)));
    }
    Some(AngleCells { cells, title: title.into(), ..Default::default() })
}

fn in_table(lines: &[Line], comment: &str) -> Result<AngleCells, String> {
    let separator = rows::separator(lines)?;
    let rows = rows::split(lines, separator);
    let mut found = Table::new(&rows, rows::cells(comment, separator), separator.is_none())?.angles()?;
    if found.before.is_none() && separator.is_none() && lines.iter().all(|line| line.text.contains(',')) {
        found.note.get_or_insert_with(|| "its commas are taken as decimal marks".into());
    }
    Ok(found)
}

/// Python prints a list of NumPy's numbers with their type, and a tuple in round brackets.
fn without_python_syntax(text: &str) -> String {
    let untyped = text.replace("np.float64(", "").replace("np.float32(", "");
    if untyped.len() < text.len() {
        return untyped.replace(')', "");
    }
    match text.trim().strip_prefix('(').and_then(|rest| rest.strip_suffix(')')) {
        Some(inside) if !inside.contains('(') => format!("[{inside}]"),
        _ => text.into(),
    }
}

pub(crate) fn parse(text: &str) -> Result<Column, String> {
    let (lines, comment) = rows::lines(&without_python_syntax(&with_ascii_forms(text)));
    let found = match labels::angles(&lines)?.or_else(|| in_brackets(&lines)) {
        Some(found) => found,
        None => in_table(&lines, &comment)?,
    };
    let cells: Vec<_> = found.cells.iter().map(|(line, cell)| (*line, cell.as_str())).collect();
    let (values, unit) = numbers::values(&cells, "an angle")?;
    let (first, last) = cells.first().zip(cells.last()).ok_or("holds no numbers")?;
    let mut lines = format!("they are on lines {} to {}", first.0, last.0);
    if let Some((line, text)) = found.before {
        lines += &format!(", and {text:?} on line {line} is taken as a title");
    }
    if let Some(pair) = cells.windows(2).find(|pair| pair[1].0 > pair[0].0 + 1) {
        lines += &format!("; line {} has none", pair[0].0 + 1);
    }
    Ok(Column { values, unit: unit.or_else(|| titles::unit(&found.title)), note: found.note, lines })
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
            "-1.5\n0\n1,080.25",
            "-1,5\n0,0\n1.080,25",
            "１．５－\n０\n1.08025D+03",
            "theta = np.array([-1.5, 0,\n    1080.25])",
            "{\n  \"angles\": [-1.5, 0, 1080.25]\n}",
            "[{\"n\": 1, \"angle\": -1.5}, {\"n\": 2, \"angle\": 0}, {\"n\": 3, \"angle\": 1080.25}]",
            "| n | angle |\n|---|---|\n| 1 | -1.5 |\n| 2 | 0 |\n| 3 | 1080.25 |",
            "n,angle\n,-1.5\n1,0\n2,1080.25",
            "[np.float64(-1.5), np.float64(0.0), np.float64(1080.25)]",
            "(-1.5, 0, 1080.25)",
            "Angle, deg\n-1,5\n0,0\n1080,25",
            "#S 1\n#L srot Epoch Monitor\n-1.5 0.5 90\n0 1.1 93\n1080.25 1.6 91",
            "view,1,2,3\nangle,-1.5,0,1080.25",
            "Energy,25\nn,angle\n1,-1.5\n2,0\nn,angle\n3,1080.25\nTotal,1078.75",
            "date,note,angle\n11 Mar 2024,5\" #2,-1.5\n11 Mar 2024,\"two\nlines\",0\n12 Mar 2024,50 %,1080.25",
            "temperature (°C);rotation speed;Drehwinkel\n20;1;-1,5\n21;3;0\n23;4;1080,25",
            "TIME,TYPE\nMon 09:00,Projection,0,angle: -1.5,Monitor 3: 10\nMon 09:01,Flat,1,Monitor 3: 15\n\
             Mon 09:02,Projection,2,angle: 0,Monitor 3: 21\nMon 09:03,Projection,3,angle: 1080.25,Monitor 3: 33",
            "tilt angle=20 theta=-1,5 deg i0=7\ntilt angle=20 theta=0 deg i0=9\ntilt angle=20 theta=1080,25 deg i0=8",
            "frame: 1\nangle: -1.5\nframe: 2\nangle: 0\nframe: 3\nangle: 1080.25",
            "monitor 7 angle -1.5\nmonitor 9 angle 0\nmonitor 8 angle 1080.25",
            "rot_scan 0 -1.5\nrot_scan 1 0\nrot_scan 2 1080.25",
        ] {
            assert_eq!(parse(text).map(|column| column.values), Ok(vec![-1.5, 0.0, 1080.25]), "{text}");
        }
        assert_eq!(parse("index,angle\n0,0\n1,6\n2,12").unwrap().values, [0.0, 6.0, 12.0]);
        assert_eq!(parse("0 5 10\n15 20").unwrap().values, [0.0, 5.0, 10.0, 15.0, 20.0]);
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
            ("0,\n1,92.5\n2,185", "line 1 has an empty cell"),
            ("0,1000\n30,1004\n60,1001", "one number or two"),
            ("angle\nNaN\n1\n2", "line 2"),
            ("angle\n#REF!\n1\n2", "line 2"),
            ("time,angle\n0.1,\n0.2,\n0.4,", "empty cell"),
            ("time\n0.1\n0.2\n0.4", "titled \"time\""),
            ("n,counts\n0,10\n1,30\n2,35", "not clear which"),
            ("0 1000\n1 2511\n2 4022", "not clear which"),
            ("0 0 7.5\n1 1 8.5\n2 2 8.0", "not clear which"),
            ("0,\n1,\n2,", "only a count"),
            ("0 Monitor 3 before: 10\n1 Monitor 3 before: 25\n2 Monitor 3 before: 41", "not clear which"),
            (
                "set angle: 0 read angle: 0.1\nset angle: 2 read angle: 2.1\nset angle: 4 read angle: 4",
                "not clear which",
            ),
            ("a,angle: 0,5,b\na,angle: 1,5,b\na,angle: 2,5,b", "one number or two"),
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
            prop_assert_eq!(parse(&decode(&bytes)).map(|column| column.values), Ok(angles), "{}", text);
        }

        #[test]
        fn any_text_gives_an_error_or_some_numbers(text in "([-0-9.,;:=%|)\t \n\"#\\[\\]°−]|deg|angle|total){0,40}") {
            prop_assert!(parse(&text).map_or_else(|problem| !problem.is_empty(), |column| column.values.len() <= text.len()));
        }
    }
}
