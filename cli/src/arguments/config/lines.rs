//! The lines of a file of options. It is TOML, what people type for TOML, JSON, or TomocuPy's INI.

use lamino_scan::with_ascii_forms;
use toml::{Table, Value};

/// The most lines that one list or text may span.
const LONGEST_VALUE: usize = 200;

const QUOTES: [char; 7] = ['"', '\'', '“', '”', '„', '‘', '’'];

pub(super) struct Setting {
    pub(super) line: usize,
    /// Spelled as its long flag.
    pub(super) key: String,
    /// The value as it could be typed after its flag, most literal first. A key on its own has none.
    pub(super) spellings: Vec<String>,
    /// The comma of `[1, 5]` is no decimal mark.
    pub(super) is_list: bool,
}

fn flag_name(key: &str) -> String {
    let key = with_ascii_forms(key).to_lowercase().replace(['_', '–', '—'], "-");
    // Sections only group the keys, also when they are written as `section.key`.
    let key = key.rsplit('.').next().unwrap_or_default();
    let key =
        key.trim_matches(|letter: char| letter.is_whitespace() || letter == '-' || QUOTES.contains(&letter));
    key.split_whitespace().collect::<Vec<_>>().join("-")
}

/// A TOML value as it would be typed after its flag.
fn spelled(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Integer(number) => number.to_string(),
        Value::Float(number) => number.to_string(),
        Value::Boolean(on) => on.to_string(),
        Value::Datetime(time) => time.to_string(),
        Value::Array(items) => items.iter().map(spelled).collect::<Vec<_>>().join(","),
        Value::Table(_) => "{…}".into(),
    }
}

/// The value at the start of `first`, and how many of the following lines it takes.
fn toml_value(first: &str, following: &[&str]) -> Option<(Value, usize)> {
    let may_go_on = ["[", "{", "\"\"\"", "'''"].iter().any(|opening| first.starts_with(opening));
    let most = if may_go_on { following.len().min(LONGEST_VALUE) } else { 0 };
    (0..=most).find_map(|taken| {
        let mut table: Table = format!("value = {first}\n{}", following[..taken].join("\n")).parse().ok()?;
        Some((table.remove("value")?, taken))
    })
}

/// A value without its comment and its quotes.
fn bare(text: &str) -> &str {
    if let Some(rest) = text.strip_prefix(QUOTES)
        && let Some((inside, after)) = rest.split_once(QUOTES)
        && after
            .trim_start_matches([' ', '\t', ',', ';', '\\'])
            .chars()
            .next()
            .is_none_or(|next| "#/".contains(next))
    {
        return inside;
    }
    let comment = [" #", "\t#", " ;", " // "].iter().filter_map(|mark| text.find(mark)).min();
    text[..comment.unwrap_or(text.len())].trim_end().trim_end_matches([',', ';', '\\']).trim_end()
}

fn push(settings: &mut Vec<Setting>, line: usize, key: &str, value: &Value, typed: Option<&str>) {
    let spellings = match value {
        Value::Table(section) => {
            for (key, value) in section {
                push(settings, line, key, value, None);
            }
            return;
        }
        Value::Array(items) if items.is_empty() => return,
        // A folder that is called 1.50 is not the folder 1.5.
        Value::Integer(_) | Value::Float(_) => {
            typed.map(Into::into).into_iter().chain([spelled(value)]).collect()
        }
        _ => vec![spelled(value)],
    };
    settings.push(Setting { line, key: flag_name(key), spellings, is_list: value.is_array() });
}

/// Splits `key = value`, `key: value` and `--key value`.
fn key_and_value(line: &str) -> Option<(&str, &str)> {
    let is_flag = line.starts_with("--");
    let split =
        line.split_once(|letter: char| "=:＝：".contains(letter) || is_flag && letter.is_whitespace());
    let (key, value) = split.or_else(|| line.split_once(char::is_whitespace))?;
    Some((key, if is_flag { value.trim().trim_start_matches('=').trim() } else { value.trim() }))
}

pub(super) fn settings(text: &str) -> Vec<Setting> {
    let lines: Vec<_> = text.lines().collect();
    let mut settings = Vec::new();
    if let Ok(object) = serde_json::from_str::<Table>(text) {
        for (key, value) in &object {
            let line = lines.iter().position(|line| line.contains(&format!("\"{key}\""))).unwrap_or(0);
            push(&mut settings, line + 1, key, value, None);
        }
        return settings;
    }
    let mut next = 0;
    while let Some(line) = lines.get(next).map(|line| line.trim()) {
        next += 1;
        let number = next;
        let is_section = line.starts_with('[')
            || line.ends_with(':') && lines.get(next).is_some_and(|next| next.starts_with([' ', '\t']));
        if is_section
            || line.starts_with(['#', ';', '＃'])
            || line.starts_with("//")
            || flag_name(line).is_empty() && !line.contains('=')
        {
            continue;
        }
        let Some((key, text)) = key_and_value(line) else {
            settings.push(Setting {
                line: number,
                key: flag_name(line),
                spellings: Vec::new(),
                is_list: false,
            });
            continue;
        };
        match toml_value(text, &lines[next..]) {
            Some((value, taken)) => {
                push(&mut settings, number, key, &value, Some(bare(text)));
                next += taken;
            }
            None => {
                let text = if text.starts_with('#') { "" } else { bare(text) };
                settings.push(Setting {
                    line: number,
                    key: flag_name(key),
                    spellings: vec![text.into()],
                    is_list: text.starts_with('['),
                });
            }
        }
    }
    settings
}
