//! ESRF's data format: blocks of a text header in braces and an array.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::angles::StoredAngles;
use crate::error::{Cause, Error, Result, read_as};
use crate::layout::Scale;
use crate::raw::{NumberType, RawArray};
use crate::source::{Decoding, MAX_FRAMES, Source, element_count};
use crate::stack::Stack;

/// Far more than any header.
const LONGEST_HEADER: u64 = 1 << 20;

/// A diffractometer has fewer that turn, and their names are shorter.
const MOST_MOTORS: usize = 16;
const LONGEST_MOTOR_NAME: usize = 64;

/// With the keys in lower case.
type Header = HashMap<String, String>;

struct Block {
    /// Those that could turn the sample, with their positions.
    motors: Vec<(String, f64)>,
    start: u64,
    number: NumberType,
    dim: [usize; 3],
    scale: Option<Scale>,
}

/// A header's keys, and its length with the end of its last line.
fn header(file: &mut BufReader<File>) -> Result<Option<(Header, u64)>, Cause> {
    let mut bytes = Vec::new();
    let mut limited = file.take(LONGEST_HEADER);
    while !bytes.ends_with(b"}\n") && !bytes.ends_with(b"}\r\n") {
        if limited.read_until(b'\n', &mut bytes)? == 0 {
            let only_padding = bytes.iter().all(|byte| byte.is_ascii_whitespace() || *byte == 0);
            return if only_padding { Ok(None) } else { Err("a header has no end".into()) };
        }
    }
    let text = String::from_utf8_lossy(&bytes);
    let lines =
        text.trim_start().strip_prefix('{').ok_or("a header does not start with {")?.split([';', '\n']);
    let pairs = lines.filter_map(|line| line.split_once('='));
    let header = pairs.map(|(key, value)| (key.trim().to_lowercase(), value.trim().into())).collect();
    Ok(Some((header, bytes.len() as u64)))
}

fn number_type(header: &Header, bytes_per_pixel: Option<usize>) -> Result<NumberType, Cause> {
    let name = header.get("datatype").ok_or("a header has no DataType")?;
    let lower = name.to_lowercase();
    let size = match lower.trim_start_matches("un").trim_start_matches("signed") {
        "byte" | "char" | "8" => 1,
        "short" | "shortinteger" | "16" => 2,
        // A long is what the writer's machine said it is.
        "long" | "longinteger" if bytes_per_pixel == Some(8) => 8,
        "integer" | "long" | "longinteger" | "32" => 4,
        "float" | "floatvalue" | "float32" | "floatieee32" | "real" => 4,
        "64" | "double" | "doublevalue" | "floatieee64" | "doubleieee64" => 8,
        _ => return Err(format!("its DataType {name} is unknown").into()),
    };
    let kind = match lower {
        lower if lower.starts_with("unsigned") => 'u',
        lower if lower.starts_with("signed") => 'i',
        _ => 'f',
    };
    // The format's default is the high byte first.
    let big_endian = header.get("byteorder").is_none_or(|order| !order.to_lowercase().starts_with("low"));
    Ok(NumberType { kind, size, big_endian }.checked()?)
}

/// A file may open with a header that has no array, and states what the others leave out.
fn is_general(header: &Header) -> bool {
    let states_bytes =
        ["edf_binarysize", "size"].iter().filter_map(|key| header.get(*key)).any(|bytes| bytes != "0");
    let is_marked = header.contains_key("edf_datablocks") && !header.contains_key("edf_datablockid");
    !states_bytes && (is_marked || !header.contains_key("dim_1"))
}

/// The variances of a frame follow it as a block such as 1.Image.Error.
fn holds_errors(header: &Header) -> bool {
    header.get("edf_datablockid").is_some_and(|name| name.to_lowercase().split('.').nth(2) == Some("error"))
}

fn read_blocks(path: &Path) -> Result<Vec<Block>, Cause> {
    let mut file = BufReader::new(File::open(path)?);
    let len = file.get_ref().metadata()?.len();
    let mut blocks = Vec::new();
    let mut position = 0;
    let mut general = Header::new();
    while let Some((mut header, header_len)) = header(&mut file)? {
        if position == 0 && is_general(&header) {
            general = header;
            // These describe the file as a whole.
            general.retain(|key, _| !key.starts_with("edf_") && key != "size");
            position = header_len;
            continue;
        }
        for (key, value) in &general {
            header.entry(key.clone()).or_insert_with(|| value.clone());
        }
        let count = |key: &str| header.get(key).and_then(|value| value.parse::<usize>().ok());
        let start = position + header_len;
        let mut stored = count("edf_binarysize").or(count("size"));
        if let Some(columns) = count("dim_1") {
            if let Some(method) =
                header.get("compression").filter(|method| !method.to_lowercase().starts_with("no"))
            {
                return Err(format!("it is compressed with {method}; save it uncompressed").into());
            }
            let dim = [count("dim_3").unwrap_or(1), count("dim_2").unwrap_or(1), columns];
            let number =
                number_type(&header, stored.and_then(|bytes| bytes.checked_div(element_count(&dim))))?;
            stored = stored.max(Some(element_count(&dim).saturating_mul(number.size)));
            if !holds_errors(&header) {
                let scale =
                    Scale::new(None, header.get("datavalueoffset").and_then(|offset| offset.parse().ok()));
                blocks.push(Block { motors: rotation_motors(&header), start, number, dim, scale });
            }
        }
        position = start.saturating_add(stored.unwrap_or(0) as u64);
        if position > len {
            let problem =
                format!("it is truncated: it has {len} of the {position} bytes that its headers promise");
            return Err(problem.into());
        }
        if blocks.len() > MAX_FRAMES {
            return Err(format!("it has more than {MAX_FRAMES} frames").into());
        }
        file.seek(SeekFrom::Start(position))?;
    }
    Ok(blocks)
}

struct Frames {
    path: PathBuf,
    /// Where each frame starts, its type and its scale.
    stored: Vec<(u64, NumberType, Option<Scale>)>,
    dim: [usize; 3],
}

pub(crate) fn open(path: &Path) -> Result<Stack> {
    let blocks = read_as("EDF", path, || read_blocks(path))?;
    let first =
        blocks.first().ok_or_else(|| Error::input(path, "cannot be read as EDF: no header has Dim_1"))?;
    let sides = [first.dim[1], first.dim[2]];
    let mut stored = Vec::new();
    for Block { start, number, dim, scale, .. } in &blocks {
        if dim[1..] != sides || dim.contains(&0) || stored.len().saturating_add(dim[0]) > MAX_FRAMES {
            let problem = format!(
                "has an array of shape {dim:?}; all frames must be {sides:?}, and at most {MAX_FRAMES}"
            );
            return Err(Error::input(path, problem));
        }
        stored.extend(
            (0..dim[0])
                .map(|frame| (start + (frame * sides[0] * sides[1] * number.size) as u64, *number, *scale)),
        );
    }
    Stack::new(Frames { path: path.into(), dim: [stored.len(), sides[0], sides[1]], stored })
}

impl Source for Frames {
    fn path(&self) -> &Path {
        &self.path
    }

    fn shape(&self) -> &[usize] {
        &self.dim
    }

    fn fetch(&mut self, frames: Range<usize>) -> Result<Decoding<Vec<f32>>> {
        let (start, number, scale) = self.stored[frames.start];
        let frame = RawArray::new(&self.path, start, number, self.dim[1..].into(), false)?;
        Stack::new(frame)?.scaled(scale).source.fetch(0..1)
    }
}

fn rotation_motors(header: &Header) -> Vec<(String, f64)> {
    let words = |key: &str| header.get(key).map_or("", String::as_str).split_whitespace();
    let rotates =
        |name: &str| ["rot", "omega", "theta"].iter().any(|word| name.to_lowercase().contains(word));
    let motors = words("motor_mne")
        .zip(words("motor_pos"))
        .filter(|(name, _)| name.len() <= LONGEST_MOTOR_NAME && rotates(name));
    motors
        .filter_map(|(name, position)| Some((name.into(), position.parse().ok()?)))
        .take(MOST_MOTORS)
        .collect()
}

/// The angles in the headers, if every frame has them and just one such motor moves.
pub(crate) fn angles(files: &[PathBuf]) -> Option<StoredAngles> {
    let mut frames = Vec::new();
    for file in files {
        frames.extend(read_blocks(file).ok()?.into_iter().map(|block| block.motors));
    }
    let positions = |name: &String| {
        let position = |motors: &Vec<(String, f64)>| Some(motors.iter().find(|(other, _)| other == name)?.1);
        frames.iter().map(position).collect::<Option<Vec<_>>>()
    };
    let motors = frames.first()?.iter().filter_map(|(name, _)| Some((name, positions(name)?)));
    let mut moving = motors.filter(|(_, angles)| angles.iter().any(|angle| (angle - angles[0]).abs() > 0.1));
    let (name, angles) = moving.next().filter(|_| moving.next().is_none())?;
    let note = format!("the angles are those of the motor {name} in the EDF headers; --angles gives others");
    Some(StoredAngles::derived(&files[0], angles, "degrees".into(), note))
}
