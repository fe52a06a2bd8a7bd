//! What a command does for its scans before it solves the first.

use lamino_scan::parent_folder;

use crate::error::{Error, Result};
use crate::input::Input;
use crate::job::Job;
use crate::memo::Series;
use crate::publish::{Targets, make_folder};

impl Job {
    /// Lets it reuse the results of the other jobs of a series.
    pub fn in_series(mut self, series: Series) -> Self {
        self.series = Some(series);
        self
    }

    /// A series whose results lie in this job's scratch folder. Every rank must ask.
    #[doc(hidden)]
    pub fn start_series(&self) -> Result<Series> {
        self.on_every_rank(|| Series::new(&self.scratch_folder()))
    }

    /// Reads the scan's headers, and refuses a file that is a single frame. Every rank must ask.
    #[doc(hidden)]
    pub fn check_input(&self, input: impl Into<Input>) -> Result<()> {
        let input = input.into();
        let name = input.name();
        let check = || match self.open_scan(input)?.0.dim() {
            [1, ..] => Err(Error::Input(format!("{name}: has only one view"))),
            _ => Ok(()),
        };
        self.on_rank_zero(check).map(drop)
    }

    /// Makes the folder of the volume, and checks the outputs. Every rank must ask.
    #[doc(hidden)]
    pub fn make_output_folder(&self) -> Result<()> {
        let Some(outputs) = &self.outputs else { return Ok(()) };
        let prepare = || {
            make_folder(parent_folder(&outputs.volume))?;
            Targets::new(self, outputs).map(drop)
        };
        self.on_rank_zero(prepare).map(drop)
    }
}
