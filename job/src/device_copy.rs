//! The one copy of the corrected views that a GPU keeps for the overview, the strip and the tiles.

use lamino_compute_worker::KeptViews;

use crate::error::Result;

#[derive(Default)]
pub(crate) struct DeviceCopy {
    /// It is made at the first request, but only while this holds.
    is_wanted: bool,
    /// Whether the next request is the last.
    is_used_up: bool,
    views: Option<KeptViews>,
}

impl DeviceCopy {
    /// For views whose corrections are final.
    pub(crate) fn wanted() -> Self {
        Self { is_wanted: true, ..Self::default() }
    }

    pub(crate) fn use_up(&mut self) {
        self.is_used_up = true;
    }

    /// Says whether there was one.
    pub(crate) fn give_up(&mut self) -> bool {
        std::mem::take(self).views.is_some()
    }

    /// The first request calls `make`, if the copy is wanted.
    pub(crate) fn views(
        &mut self,
        make: impl FnOnce() -> Result<Option<KeptViews>>,
    ) -> Result<Option<KeptViews>> {
        if std::mem::take(&mut self.is_wanted) {
            self.views = make()?;
        }
        Ok(if self.is_used_up { self.views.take() } else { self.views.clone() })
    }
}
