//! The pages of a TIFF file as a stack.

use std::ops::Range;
use std::path::{Path, PathBuf};

use tiff::tags::Tag;

use super::description::Description;
use super::pixels::StoredPlane;
use super::tags::{Reader, number_type, reader, tag_number};
use crate::error::{Cause, Error, Result, read_as};
use crate::raw::{NumberType, RawArray};
use crate::source::{Decoding, MAX_FRAMES, Source};
use crate::stack::Stack;

struct Pages {
    path: PathBuf,
    reader: Reader,
    /// The page of each frame, and its plane there.
    frames: Vec<(usize, usize)>,
    dim: [usize; 3],
}

pub(crate) fn open(path: &Path) -> Result<Stack> {
    let mut reader = reader(path)?;
    let description = Description::of(&mut reader);
    let stack = open_pages(path, reader, &description)?;
    description.check_one_series(stack.dim()[0]).map_err(|problem| Error::input(path, problem))?;
    Ok(stack.scaled(description.scale()))
}

fn open_pages(path: &Path, mut reader: Reader, description: &Description) -> Result<Stack> {
    if let Some((start, number, shape)) = read_as("TIFF", path, || undivided(&mut reader, description))? {
        return Stack::new(RawArray::new(path, start, number, shape, false)?);
    }
    let mut pages = Pages { path: path.into(), reader, frames: Vec::new(), dim: [0; 3] };
    for page in 0..=MAX_FRAMES {
        if let Some([planes, rows, columns]) = read_as("TIFF", path, || extents(&mut pages.reader))? {
            let [before, first_rows, first_columns] = pages.dim;
            if before > 0 && [rows, columns] != [first_rows, first_columns] {
                let problem = format!(
                    "page {page} is {rows} x {columns}, but the frames before it are {first_rows} x {first_columns}"
                );
                return Err(Error::input(path, problem));
            }
            pages.dim = [before + planes, rows, columns];
            pages.frames.extend((0..planes).map(|plane| (page, plane)));
        }
        if !pages.reader.more_images() || pages.frames.len() > MAX_FRAMES {
            break;
        }
        read_as("TIFF", path, || Ok(pages.reader.next_image()?))?;
    }
    Stack::new(pages)
}

/// The planes, rows and columns of a page, unless it is only a thumbnail.
fn extents(reader: &mut Reader) -> Result<Option<[usize; 3]>, Cause> {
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
        8 | 16 | 32 | 64 => Ok(Some([planes, rows as usize, columns as usize])),
        bits => Err(format!("it has {bits} bits per pixel; frames must have 8, 16, 32 or 64").into()),
    }
}

/// ImageJ and tifffile may give only the first frame a directory, and lay the others straight after it.
fn undivided(
    reader: &mut Reader,
    description: &Description,
) -> Result<Option<(u64, NumberType, Vec<usize>)>, Cause> {
    let Some([1, rows, columns]) = extents(reader)?.filter(|_| !reader.more_images()) else {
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
    fn path(&self) -> &Path {
        &self.path
    }

    fn shape(&self) -> &[usize] {
        &self.dim
    }

    fn fetch(&mut self, frames: Range<usize>) -> Result<Decoding<Vec<f32>>> {
        let (page, plane) = self.frames[frames.start];
        let stored = read_as("TIFF", &self.path, || {
            self.reader.seek_to_image(page)?;
            StoredPlane::fetch(&mut self.reader, plane, self.dim)
        })?;
        let path = self.path.clone();
        Ok(Box::new(move || read_as("TIFF", &path, || stored.decode())))
    }
}
