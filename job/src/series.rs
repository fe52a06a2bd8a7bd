//! What a command does for its scans before it solves the first.

use std::path::Path;
use std::sync::Arc;

use lamino_files::{Inputs, parent_folder};

use crate::error::{Error, Result};
use crate::job::Job;
use crate::memo::Series;
use crate::publish::{Outputs, Targets, make_folder};

impl Job {
    /// Lets it reuse the results of the other jobs of a series.
    pub fn in_series(mut self, series: Series) -> Self {
        self.series = Some(series);
        self
    }

    /// A series whose results lie in this job's scratch folder. Every rank must ask.
    pub fn start_series(&self) -> Result<Series> {
        self.on_every_rank(|| Series::new(&self.scratch_folder()))
    }

    /// Reads a scan's headers, takes note of its files, and refuses one that is a single frame. Every rank must ask.
    pub fn check_input(&mut self, input: &Path) -> Result<()> {
        let mut check = || match self.open_scan(input.into())?.0.dim() {
            [1, ..] => Err(Error::Input(format!("{}: has only one view", input.display()))),
            _ => Ok(()),
        };
        let outcome = check();
        self.on_every_rank(|| outcome)
    }

    /// The files of all scans that it has checked.
    pub fn inputs(&self) -> Arc<Inputs> {
        Arc::clone(&self.inputs)
    }

    /// Keeps its outputs off the files of the command's other scans.
    pub fn sparing(mut self, others: Arc<Inputs>) -> Self {
        self.inputs_mut().protect_all_of(others);
        self
    }

    /// Makes the folder of a volume, and checks the outputs against the scans so far. Every rank must ask.
    pub fn make_output_folder(&self, outputs: &Outputs) -> Result<()> {
        let prepare = || {
            self.inputs.check_output(&outputs.volume)?;
            make_folder(parent_folder(&outputs.volume))?;
            Targets::new(self, outputs).map(drop)
        };
        self.on_rank_zero(prepare).map(drop)
    }
}
