//! The pages of TIFF files as one stack.

use std::fmt::Display;
use std::fs::File;
use std::io::BufReader;
use std::ops::Range;
use std::path::{Path, PathBuf};

use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::{ByteOrder, Tag};

use crate::error::{Cause, Error, Result, without_panic};
use crate::raw::{NumberType, RawArray};
use crate::stack::{MAX_FRAME_PIXELS, MAX_FRAMES, Source, Stack};

type Reader = Decoder<BufReader<File>>;

#[derive(Clone, Copy)]
struct FrameInFiles {
    file: usize,
    page: usize,
    plane: usize,
}

struct Pages {
    /// What the user named.
    path: PathBuf,
    files: Vec<PathBuf>,
    frames: Vec<FrameInFiles>,
    sides: [usize; 2],
    open: Option<(usize, Reader)>,
}

fn guarded<T>(path: &Path, call: impl FnOnce() -> std::result::Result<T, Cause>) -> Result<T> {
    let outcome = without_panic(call, Cause::from);
    outcome.map_err(|error| Error::input(path, format_args!("cannot be read as TIFF: {error}")))
}

fn reader(path: &Path) -> std::result::Result<Reader, Cause> {
    let file = File::open(path)?;
    let mut limits = Limits::default();
    let len = file.metadata()?.len() as usize;
    limits.decoding_buffer_size = 8 * MAX_FRAME_PIXELS;
    limits.intermediate_buffer_size = len;
    Ok(Decoder::new(BufReader::new(file))?.with_limits(limits))
}

fn number(reader: &mut Reader, tag: Tag, default: usize) -> std::result::Result<usize, Cause> {
    Ok(reader.find_tag_unsigned_vec(tag)?.and_then(|values| values.first().copied()).unwrap_or(default))
}

/// The frames of these files, in order. `path` is what errors about all of them name.
pub(crate) fn open(path: &Path, files: Vec<PathBuf>) -> Result<Stack> {
    let mut pages =
        Pages { path: path.into(), files: Vec::new(), frames: Vec::new(), sides: [0, 0], open: None };
    for (file, name) in files.iter().enumerate() {
        let mut reader = guarded(name, || reader(name))?;
        if let Some((start, number, shape)) = guarded(name, || undivided(&mut reader))? {
            return match files.len() {
                1 => Stack::new(RawArray::new(name, start, number, shape, false)?),
                _ => Err(Error::input(name, "is a whole ImageJ stack among other TIFFs; name it by itself")),
            };
        }
        for page in 0..=MAX_FRAMES {
            if let Some((planes, sides)) = guarded(name, || extents(&mut reader))? {
                if !pages.frames.is_empty() && sides != pages.sides {
                    let [rows, columns] = sides;
                    let [first_rows, first_columns] = pages.sides;
                    let problem = format!(
                        "page {page} is {rows} x {columns}, but the frames before it are {first_rows} x {first_columns}"
                    );
                    return Err(Error::input(name, problem));
                }
                pages.sides = sides;
                pages.frames.extend((0..planes).map(|plane| FrameInFiles { file, page, plane }));
            }
            if !reader.more_images() || pages.frames.len() > MAX_FRAMES {
                break;
            }
            guarded(name, || Ok(reader.next_image()?))?;
        }
    }
    Stack::new(Pages { files, ..pages })
}

/// The planes, rows and columns of a page, unless it is only a thumbnail.
fn extents(reader: &mut Reader) -> std::result::Result<Option<(usize, [usize; 2])>, Cause> {
    if number(reader, Tag::NewSubfileType, 0)? & 1 == 1 {
        return Ok(None);
    }
    // Some writers store a stack of three or four frames as the planes of one colour image.
    let (columns, rows) = reader.dimensions()?;
    let planes = number(reader, Tag::SamplesPerPixel, 1)?;
    if planes > 1 && number(reader, Tag::PlanarConfiguration, 1)? != 2 {
        return Err(format!("it has {planes} colours per pixel; frames must be grey").into());
    }
    match number(reader, Tag::BitsPerSample, 1)? {
        8 | 16 | 32 | 64 => Ok(Some((planes, [rows as usize, columns as usize]))),
        bits => Err(format!("it has {bits} bits per pixel; frames must have 8, 16, 32 or 64").into()),
    }
}

/// ImageJ and tifffile may give only the first frame a directory, and lay the others straight after it.
fn undivided(reader: &mut Reader) -> std::result::Result<Option<(u64, NumberType, Vec<usize>)>, Cause> {
    let description = reader.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    let Some((1, [rows, columns])) = extents(reader)?.filter(|_| !reader.more_images()) else {
        return Ok(None);
    };
    let frames = match description.starts_with("ImageJ") {
        true => description.lines().find_map(|line| line.strip_prefix("images=")?.trim().parse().ok()),
        false => serde_json::from_str::<serde_json::Value>(&description)
            .ok()
            .filter(|json| json["truncated"] == true)
            .and_then(|json| {
                json["shape"]
                    .as_array()?
                    .iter()
                    .rev()
                    .skip(2)
                    .try_fold(1_usize, |frames, side| frames.checked_mul(side.as_u64()? as usize))
            }),
    };
    let Some(frames @ 2..) = frames else { return Ok(None) };
    if number(reader, Tag::Compression, 1)? != 1 {
        return Err(format!("it says that it has {frames} frames, but holds only the first").into());
    }
    let kind = match number(reader, Tag::SampleFormat, 1)? {
        2 => 'i',
        3 => 'f',
        _ => 'u',
    };
    let size = number(reader, Tag::BitsPerSample, 8)? / 8;
    let big_endian = reader.byte_order() == ByteOrder::BigEndian;
    let start = reader.get_tag_u64_vec(Tag::StripOffsets)?.first().copied().ok_or("it has no strips")?;
    Ok(Some((start, NumberType { kind, size, big_endian }, vec![frames, rows, columns])))
}

impl Source for Pages {
    fn shape(&self) -> Vec<usize> {
        vec![self.frames.len(), self.sides[0], self.sides[1]]
    }

    fn read(&mut self, frames: Range<usize>) -> Result<Vec<f32>> {
        let FrameInFiles { file, page, plane } = self.frames[frames.start];
        let pixels = self.sides[0] * self.sides[1];
        guarded(&self.files[file], || {
            let held = self.open.take().filter(|(open, _)| *open == file);
            let (_, reader) = self
                .open
                .insert(held.map_or_else(|| reader(&self.files[file]).map(|reader| (file, reader)), Ok)?);
            reader.seek_to_image(page)?;
            let mut decoded = DecodingResult::U8(Vec::new());
            reader.read_image_to_buffer(&mut decoded)?;
            // The library inverts an image that is to be shown inverted, but counts are counts.
            let inverted = number(reader, Tag::PhotometricInterpretation, 1)? == 0;
            macro_rules! plane {
                ($values:ident, $white:expr) => {
                    plane!($values.iter().map(|&value| if inverted { $white - value } else { value }))
                };
                ($values:expr) => {
                    $values.skip(plane * pixels).take(pixels).map(|value| value as f32).collect()
                };
            }
            Ok(match decoded {
                DecodingResult::U8(values) => plane!(values, u8::MAX),
                DecodingResult::U16(values) => plane!(values, u16::MAX),
                DecodingResult::U32(values) => plane!(values, u32::MAX),
                DecodingResult::U64(values) => plane!(values, u64::MAX),
                DecodingResult::F32(values) => plane!(values, 1.0),
                DecodingResult::F64(values) => plane!(values, 1.0),
                DecodingResult::F16(values) => plane!(values.into_iter().map(f64::from)),
                DecodingResult::I8(values) => plane!(values.into_iter()),
                DecodingResult::I16(values) => plane!(values.into_iter()),
                DecodingResult::I32(values) => plane!(values.into_iter()),
                DecodingResult::I64(values) => plane!(values.into_iter()),
            })
        })
    }

    fn error(&self, problem: &dyn Display) -> Error {
        Error::input(&self.path, problem)
    }
}
