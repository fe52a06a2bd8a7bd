//! The parts of a scan, as each format's reader hands them over.

use ndarray::Array2;

use crate::acquisition::Acquisition;
use crate::angles::StoredAngles;
use crate::error::{Error, Result};
use crate::recorded::{Recorded, aspect};
use crate::stack::Stack;

pub(crate) const VIEW_AXES: &str = "views, rows, columns";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Flats,
    Darks,
}

impl Role {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Flats => "flats",
            Self::Darks => "darks",
        }
    }
}

pub(crate) type AnglesOrWhyNone = Result<StoredAngles, String>;

/// What one file or folder has. A part that is broken matters only if nothing is given in its place.
pub(crate) struct Contents {
    pub(crate) format: &'static str,
    pub(crate) views: Result<Stack>,
    pub(crate) flats: Result<Option<Stack>>,
    pub(crate) darks: Result<Option<Stack>>,
    pub(crate) angles: Result<AnglesOrWhyNone>,
    /// The signed or decimal numbers in the names of the views' files, which may be their angles.
    pub(crate) numbers_in_names: Vec<f64>,
    /// If numbered files are missing: each view's place among all that there would be.
    pub(crate) places_by_number: Option<Vec<usize>>,
    /// The pixels that the file marks as bad, as the frames are stored.
    pub(crate) bad_pixels: Option<Array2<bool>>,
    pub(crate) recorded: Recorded,
    pub(crate) pixel_size: Option<f64>,
    /// These do not matter if the pixel size is given.
    pub(crate) pixel_size_notes: Vec<String>,
    pub(crate) acquisition: Acquisition,
    pub(crate) notes: Vec<String>,
}

impl Contents {
    /// Parts one stack by NeXus's keys. `open` opens the stack, and `key_error` says where the keys are.
    pub(crate) fn sort_by_key(
        &mut self,
        keys: &[f64],
        open: impl Fn() -> Result<Stack>,
        key_error: impl Fn(String) -> Error,
    ) -> Result<()> {
        let all = open()?;
        let frames = all.dim()[0];
        if keys.len() != frames {
            let count = keys.len();
            return Err(key_error(format!("has {count} values for {frames} frames; it needs one for each")));
        }
        if let Some(frame) = keys.iter().position(|key| ![-1.0, 0.0, 1.0, 2.0, 3.0].contains(key)) {
            let key = keys[frame];
            return Err(key_error(format!(
                "frame {frame} has {key}; it must be 0 (view), 1 (flat), 2 (dark) or 3 (invalid)"
            )));
        }
        let marked = |wanted: f64| (0..frames).filter(|&frame| keys[frame] == wanted).collect::<Vec<_>>();
        let views = marked(0.0);
        let time = |flat: usize| views.partition_point(|&view| view < flat);
        self.recorded.flat_times = Some(marked(1.0).into_iter().map(time).collect());
        self.views = all.only(views).ok_or_else(|| key_error("marks no frame as a view, with 0".into()));
        self.flats = open().map(|stack| stack.only(marked(1.0)));
        self.darks = open().map(|stack| stack.only(marked(2.0)));
        Ok(())
    }

    /// Takes a pixel's height and its width in micrometres, as far as the file gives them.
    pub(crate) fn with_pixel_sides(mut self, [height, width]: [Option<f64>; 2]) -> Self {
        self.pixel_size = width;
        self.recorded.pixel_aspect = height.zip(width).and_then(|(height, width)| aspect(height, width));
        self
    }

    /// A file of flats and darks has an error for its views.
    pub(crate) fn new(format: &'static str, views: Result<Stack>) -> Self {
        Self {
            format,
            views,
            flats: Ok(None),
            darks: Ok(None),
            angles: Ok(Err(format!("this {format} scan holds no angles"))),
            numbers_in_names: Vec::new(),
            places_by_number: None,
            bad_pixels: None,
            recorded: Recorded::default(),
            pixel_size: None,
            pixel_size_notes: Vec::new(),
            acquisition: Acquisition::default(),
            notes: Vec::new(),
        }
    }
}
