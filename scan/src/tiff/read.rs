//! The pages of a TIFF file as a stack.

use std::fmt::Display;
use std::fs::File;
use std::io::BufReader;
use std::ops::Range;
use std::path::{Path, PathBuf};

use lamino_files::InputPath;
use tiff::decoder::Decoder;
use tiff::tags::{ByteOrder, Tag};

use super::description::Description;
use super::pixels;
use crate::error::{Cause, Error, Result, without_panic};
use crate::raw::{NumberType, RawArray};
use crate::stack::{MAX_FRAMES, Source, Stack};

pub(super) type Reader = Decoder<BufReader<File>>;

#[derive(Clone, Copy)]
struct PageAndPlane {
    page: usize,
    plane: usize,
}

struct Pages {
    path: PathBuf,
    reader: Reader,
    frames: Vec<PageAndPlane>,
    sides: [usize; 2],
}

pub(super) fn guarded<T>(path: &Path, call: impl FnOnce() -> std::result::Result<T, Cause>) -> Result<T> {
    without_panic(call, Cause::from)
        .map_err(|error| Error::input(path, format_args!("cannot be read as TIFF: {error}")))
}

pub(super) fn reader(path: &Path) -> std::result::Result<Reader, Cause> {
    Ok(Decoder::new(BufReader::new(File::open(path)?))?)
}

pub(super) fn tag_number(reader: &mut Reader, tag: Tag, default: usize) -> std::result::Result<usize, Cause> {
    Ok(reader.find_tag_unsigned_vec(tag)?.and_then(|values| values.first().copied()).unwrap_or(default))
}

pub(super) fn number_type(reader: &mut Reader) -> std::result::Result<NumberType, Cause> {
    let kind = match tag_number(reader, Tag::SampleFormat, 1)? {
        1 | 4 => 'u',
        2 => 'i',
        3 => 'f',
        _ => 'c',
    };
    let size = tag_number(reader, Tag::BitsPerSample, 8)? / 8;
    Ok(NumberType { kind, size, big_endian: reader.byte_order() == ByteOrder::BigEndian }.checked()?)
}

pub(crate) fn open(path: &Path) -> Result<Stack> {
    let mut reader = guarded(path, || reader(path))?;
    let description = Description::of(&mut reader);
    let stack = open_pages(path, reader, &description)?;
    description.check_one_series(stack.dim()[0]).map_err(|problem| Error::input(path, problem))?;
    Ok(stack)
}

fn open_pages(path: &Path, mut reader: Reader, description: &Description) -> Result<Stack> {
    if let Some((start, number, shape)) = guarded(path, || undivided(&mut reader, description))? {
        return Stack::new(RawArray::new(path, start, number, shape, false)?);
    }
    let mut pages = Pages { path: path.into(), reader, frames: Vec::new(), sides: [0, 0] };
    for page in 0..=MAX_FRAMES {
        if let Some((planes, sides)) = guarded(path, || extents(&mut pages.reader))? {
            if !pages.frames.is_empty() && sides != pages.sides {
                let [rows, columns] = sides;
                let [first_rows, first_columns] = pages.sides;
                let problem = format!(
                    "page {page} is {rows} x {columns}, but the frames before it are {first_rows} x {first_columns}"
                );
                return Err(Error::input(path, problem));
            }
            pages.sides = sides;
            pages.frames.extend((0..planes).map(|plane| PageAndPlane { page, plane }));
        }
        if !pages.reader.more_images() || pages.frames.len() > MAX_FRAMES {
            break;
        }
        guarded(path, || Ok(pages.reader.next_image()?))?;
    }
    Stack::new(pages)
}

/// The planes, rows and columns of a page, unless it is only a thumbnail.
fn extents(reader: &mut Reader) -> std::result::Result<Option<(usize, [usize; 2])>, Cause> {
    if tag_number(reader, Tag::NewSubfileType, 0)? & 1 == 1 {
        return Ok(None);
    }
    let (columns, rows) = reader.dimensions()?;
    // Some writers store a stack of three or four frames as the planes of one colour image.
    let planes = tag_number(reader, Tag::SamplesPerPixel, 1)?;
    if planes > 1 && tag_number(reader, Tag::PlanarConfiguration, 1)? != 2 {
        return Err(format!("it has {planes} colours per pixel; frames must be grey").into());
    }
    match tag_number(reader, Tag::BitsPerSample, 1)? {
        8 | 16 | 32 | 64 => Ok(Some((planes, [rows as usize, columns as usize]))),
        bits => Err(format!("it has {bits} bits per pixel; frames must have 8, 16, 32 or 64").into()),
    }
}

/// ImageJ and tifffile may give only the first frame a directory, and lay the others straight after it.
fn undivided(
    reader: &mut Reader,
    description: &Description,
) -> std::result::Result<Option<(u64, NumberType, Vec<usize>)>, Cause> {
    let Some((1, [rows, columns])) = extents(reader)?.filter(|_| !reader.more_images()) else {
        return Ok(None);
    };
    let Some(frames @ 2..) = description.undivided_frames() else { return Ok(None) };
    if tag_number(reader, Tag::Compression, 1)? != 1 {
        return Err(format!("it says that it has {frames} frames, but holds only the first").into());
    }
    let start = reader.get_tag_u64_vec(Tag::StripOffsets)?.first().copied().ok_or("it has no strips")?;
    Ok(Some((start, number_type(reader)?, vec![frames, rows, columns])))
}

impl Source for Pages {
    fn shape(&self) -> Vec<usize> {
        vec![self.frames.len(), self.sides[0], self.sides[1]]
    }

    fn read(&mut self, frames: Range<usize>) -> Result<Vec<f32>> {
        let PageAndPlane { page, plane } = self.frames[frames.start];
        guarded(&self.path, || {
            self.reader.seek_to_image(page)?;
            pixels::read(&mut self.reader, plane, self.sides)
        })
    }

    fn inputs(&self) -> Vec<InputPath> {
        vec![InputPath::File(self.path.clone())]
    }

    fn error(&self, problem: &dyn Display) -> Error {
        Error::input(&self.path, problem)
    }
}
