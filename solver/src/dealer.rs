//! The seam through which a rank asks which tiles to solve next.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::time::Duration;

use lamino_compute_worker::Result;

/// What a rank says when it is free.
#[derive(Default)]
pub struct TileRequest {
    /// The readings of the scan that the ranks have shared so far.
    pub pass: usize,
    /// The tiles that it has back-projected in that reading. They are named once.
    pub projected: Vec<usize>,
    /// The tiles that it has finished since it last asked, each with a record for the other ranks.
    pub finished: Vec<(usize, String)>,
    /// How many tiles it solves at once.
    pub at_once: usize,
    /// How many tiles of other ranks it has memory for.
    pub room: usize,
    /// What those would cost it: one reading of the scan by itself,
    pub reading: Duration,
    /// and the back-projection of each.
    pub projecting: Duration,
    /// Whether all ranks are to stop.
    pub stops: bool,
}

/// What it is told.
pub struct TileAnswer {
    /// The tiles to solve now. With none, it asks again.
    pub tiles: Vec<usize>,
    /// The records of the tiles that were finished since it last asked, its own among them.
    pub records: Vec<String>,
    /// Whether no more tiles of this pass will be handed out.
    pub is_over: bool,
}

pub trait TileDealer {
    /// It may wait a little if it has nothing to tell.
    fn ask(&self, request: TileRequest) -> Result<TileAnswer>;
}

/// With no coordinator, a rank solves the tiles that it has back-projected.
#[derive(Default)]
pub(crate) struct OwnTiles(RefCell<VecDeque<usize>>);

impl TileDealer for OwnTiles {
    fn ask(&self, request: TileRequest) -> Result<TileAnswer> {
        let mut waiting = self.0.borrow_mut();
        waiting.extend(request.projected);
        let count = if request.stops { 0 } else { request.at_once.min(waiting.len()) };
        Ok(TileAnswer {
            tiles: waiting.drain(..count).collect(),
            records: request.finished.into_iter().map(|(_, record)| record).collect(),
            is_over: count == 0,
        })
    }
}
