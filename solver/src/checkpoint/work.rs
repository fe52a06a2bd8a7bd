//! How far a checkpoint's run had come.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// The numbers that ADMM carries from one iteration to the next.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Scalars {
    pub(crate) rho: f64,
    /// `½ |L u - d|²`.
    pub(crate) misfit: f64,
    /// What LSP lowers.
    pub(crate) quadratic: f64,
    /// `Σ |∇u|`.
    pub(crate) variation: f64,
    /// The objective at `u = 0`.
    pub(crate) initial: f64,
    /// The factor by which the fixed step overrates `L*L`, so as not to overshoot.
    pub(crate) caution: f64,
    /// The factor by which α and ρ are raised for now.
    pub(crate) boost: f64,
    /// What is added to the preconditioner's eigenvalues for now.
    pub(crate) damping: f64,
    /// Whether the gradient is taken at `u = 0`, as the fixed step wants it, and not at `u`.
    pub(crate) gradient_stays_at_zero: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SolverProgress {
    pub(crate) objective: Vec<f64>,
    pub(crate) scalars: Scalars,
}

/// How a tile was solved.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TileRecord {
    pub(crate) tile: usize,
    pub(crate) objective: Vec<f64>,
    pub(crate) converged: bool,
}

/// The files of a checkpoint, and what is in them.
#[derive(Serialize, Deserialize)]
pub struct Work {
    /// Names the files, and seeds their checksums.
    pub(super) stamp: u32,
    #[serde(flatten)]
    pub(super) done: Done,
    /// Whether the views may have been corrected otherwise, so that the stored gradient is not theirs.
    #[serde(skip)]
    pub is_of_other_corrections: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum Done {
    Iterations(Iterations),
    Tiles(Tiles),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Iterations {
    /// The y range of each part.
    pub(super) rows: Vec<Range<usize>>,
    #[serde(rename = "course")]
    pub(super) progress: SolverProgress,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Tiles {
    /// The count of iterations that was asked for.
    pub(super) iterations: Option<usize>,
    pub(super) finished: Vec<TileRecord>,
}

impl Work {
    pub(super) fn new(stamp: u32, done: Done) -> Self {
        Self { stamp, done, is_of_other_corrections: false }
    }

    /// Why a run that is to take so many iterations cannot go on from it, if it cannot.
    pub(super) fn against_count(&self, asked: Option<usize>) -> Option<String> {
        match &self.done {
            Done::Iterations(iterations) => beyond_count(iterations.progress.objective.len(), asked),
            Done::Tiles(tiles) => tiles.against_count(asked),
        }
    }
}

fn beyond_count(done: usize, asked: Option<usize>) -> Option<String> {
    let asked = asked.filter(|&asked| asked < done)?;
    Some(format!("the checkpoint has {done} iterations, more than --iterations {asked}"))
}

impl Tiles {
    /// A finished tile cannot be iterated further, so it serves only a run that would have ended there.
    fn serves(&self, tile: &TileRecord, asked: Option<usize>) -> bool {
        self.iterations == asked || asked.map_or(tile.converged, |count| tile.objective.len() == count)
    }

    pub(super) fn all_serve(&self, asked: Option<usize>) -> bool {
        self.finished.iter().all(|tile| self.serves(tile, asked))
    }

    /// Tiles are solved again only if every one of them falls short of what is asked.
    fn against_count(&self, asked: Option<usize>) -> Option<String> {
        if self.all_serve(asked) {
            return None;
        }
        let most = self.finished.iter().map(|tile| tile.objective.len()).max().unwrap_or(0);
        let some_serve = self.finished.iter().any(|tile| self.serves(tile, asked));
        let partly = some_serve.then(|| "only some of the checkpoint's tiles have gone far enough".into());
        let as_begun = self
            .iterations
            .map_or("without --iterations".into(), |count| format!("with --iterations {count}"));
        let problem = beyond_count(most, asked).or(partly)?;
        Some(format!("{problem}; go on {as_begun}, or start afresh with --overwrite in place of --resume"))
    }
}
