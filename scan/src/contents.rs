//! The parts of a scan, as each format's reader hands them over.

use crate::angles::StoredAngles;
use crate::error::Result;
use crate::stack::Stack;

pub(crate) const VIEW_AXES: &str = "views, rows, columns";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Views,
    Flats,
    Darks,
}

impl Role {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Views => "views",
            Self::Flats => "flats",
            Self::Darks => "darks",
        }
    }
}

pub(crate) type AnglesOrWhyNone = std::result::Result<StoredAngles, String>;

/// What one file or folder has. A part that is broken matters only if nothing is given in its place.
pub(crate) struct Contents {
    pub(crate) format: &'static str,
    pub(crate) views: Stack,
    pub(crate) flats: Result<Option<Stack>>,
    pub(crate) darks: Result<Option<Stack>>,
    pub(crate) angles: Result<AnglesOrWhyNone>,
    pub(crate) pixel_size: Option<f64>,
    pub(crate) notes: Vec<String>,
}

impl Contents {
    pub(crate) fn of(format: &'static str, views: Stack) -> Self {
        Self {
            format,
            views,
            flats: Ok(None),
            darks: Ok(None),
            angles: Ok(Err(format!("a {format} scan holds no angles"))),
            pixel_size: None,
            notes: Vec::new(),
        }
    }
}
