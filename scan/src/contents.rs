//! The parts of a scan, as each format's reader hands them over.

use crate::acquisition::Acquisition;
use crate::angles::StoredAngles;
use crate::error::Result;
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

pub(crate) type AnglesOrWhyNone = std::result::Result<StoredAngles, String>;

/// What one file or folder has. A part that is broken matters only if nothing is given in its place.
pub(crate) struct Contents {
    pub(crate) format: &'static str,
    pub(crate) views: Result<Stack>,
    pub(crate) flats: Result<Option<Stack>>,
    pub(crate) darks: Result<Option<Stack>>,
    pub(crate) angles: Result<AnglesOrWhyNone>,
    /// The signed or decimal numbers in the names of the views' files, which may be their angles.
    pub(crate) numbers_in_names: Vec<f64>,
    pub(crate) pixel_size: Option<f64>,
    /// These do not matter if the pixel size is given.
    pub(crate) pixel_size_notes: Vec<String>,
    pub(crate) acquisition: Acquisition,
    pub(crate) notes: Vec<String>,
}

impl Contents {
    pub(crate) fn of(format: &'static str, views: Stack) -> Self {
        Self::with_views(format, Ok(views))
    }

    /// A file of flats and darks has an error for its views.
    pub(crate) fn with_views(format: &'static str, views: Result<Stack>) -> Self {
        Self {
            format,
            views,
            flats: Ok(None),
            darks: Ok(None),
            angles: Ok(Err(format!("this {format} scan holds no angles"))),
            numbers_in_names: Vec::new(),
            pixel_size: None,
            pixel_size_notes: Vec::new(),
            acquisition: Acquisition::default(),
            notes: Vec::new(),
        }
    }
}
