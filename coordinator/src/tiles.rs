//! Which rank solves which tile. No I/O and no clock: times are seconds since any start.
//!
//! A rank is handed the tiles that it has back-projected. When it runs out, it takes over the last tiles of the rank
//! that would end last, if back-projecting them again still ends the pass sooner.

use std::collections::VecDeque;

use lamino_proto::coordinator::{TakeRequest, TakeResponse, TileList};
use tonic::Status;

/// Times are estimates, so tiles change hands only if that leaves less than this share of the wait.
const WORTHWHILE: f64 = 0.9;

pub(crate) struct TileBoard {
    ranks: Vec<RankTiles>,
    /// Of the finished tiles, in the order of their arrival.
    records: Vec<String>,
    is_stopping: bool,
}

#[derive(Clone, Default)]
struct RankTiles {
    pass: u32,
    waiting: VecDeque<u32>,
    solving: Vec<u32>,
    /// When it starts on those, which is after any back-projection that they need.
    solving_from: f64,
    finished: Vec<u32>,
    /// Zero until it has finished a tile.
    seconds_per_tile: f64,
    records_told: usize,
}

impl RankTiles {
    /// A rank that is late with its tiles is taken to have become that slow.
    fn pace(&self, now: f64) -> f64 {
        match self.solving.len() {
            0 => self.seconds_per_tile,
            count => self.seconds_per_tile.max((now - self.solving_from) / count as f64),
        }
    }

    /// The seconds until it ends, if so many of its tiles are taken from it.
    fn time_left(&self, now: f64, taken: usize) -> f64 {
        let pace = self.pace(now);
        let in_hand = (self.solving_from + pace * self.solving.len() as f64 - now).max(0.0);
        in_hand + pace * (self.waiting.len() - taken) as f64
    }
}

impl TileBoard {
    pub(crate) fn new(ranks: usize) -> Self {
        Self { ranks: vec![RankTiles::default(); ranks], records: Vec::new(), is_stopping: false }
    }

    /// Takes note of what a rank has done since it last asked.
    pub(crate) fn report(&mut self, request: &TakeRequest, now: f64) -> Result<(), Status> {
        let unknown = || Status::invalid_argument(format!("this job has no rank {}", request.rank));
        let rank = self.ranks.get_mut(request.rank as usize).ok_or_else(unknown)?;
        if !rank.solving.is_empty() {
            rank.seconds_per_tile = (now - rank.solving_from).max(0.0) / rank.solving.len() as f64;
        }
        rank.solving.clear();
        rank.pass = request.pass;
        rank.waiting.extend(&request.projected);
        rank.finished.extend(request.finished.iter().map(|finished| finished.tile));
        self.records.extend(request.finished.iter().map(|finished| finished.record.clone()));
        self.is_stopping |= request.stops;
        Ok(())
    }

    /// For a request that has been reported.
    pub(crate) fn answer(&mut self, request: &TakeRequest, now: f64) -> TakeResponse {
        let number = request.rank as usize;
        if !self.is_stopping {
            let rank = &mut self.ranks[number];
            let count = rank.waiting.len().min(request.at_once.max(1) as usize);
            rank.solving = rank.waiting.drain(..count).collect();
            rank.solving_from = now;
            if count == 0 {
                self.take_over(request, now);
            }
        }
        let is_done = |rank: &RankTiles| {
            rank.pass == request.pass && rank.waiting.is_empty() && rank.solving.is_empty()
        };
        let is_over = self.is_stopping || self.ranks.iter().all(is_done);
        let rank = &mut self.ranks[number];
        let records = self.records[rank.records_told..].to_vec();
        rank.records_told = self.records.len();
        TakeResponse { tiles: rank.solving.clone(), records, is_over }
    }

    fn take_over(&mut self, request: &TakeRequest, now: f64) {
        let with_tiles = self.ranks.iter().enumerate().filter(|(_, rank)| !rank.waiting.is_empty());
        let last = with_tiles.max_by(|(_, a), (_, b)| a.time_left(now, 0).total_cmp(&b.time_left(now, 0)));
        let Some((slow_number, slow)) = last else { return };
        let pace = self.ranks[request.rank as usize].seconds_per_tile;
        let fetching = |count: usize| request.reading_seconds + count as f64 * request.projecting_seconds;
        let end = |count: usize| slow.time_left(now, count).max(fetching(count) + count as f64 * pace);
        let counts = 1..=slow.waiting.len().min(request.room as usize);
        let best = counts.min_by(|&a, &b| end(a).total_cmp(&end(b)));
        let Some(count) = best.filter(|&count| end(count) < WORTHWHILE * slow.time_left(now, 0)) else {
            return;
        };
        let waiting = &mut self.ranks[slow_number].waiting;
        let taken = waiting.split_off(waiting.len() - count);
        let rank = &mut self.ranks[request.rank as usize];
        rank.solving = taken.into();
        rank.solving_from = now + fetching(count);
    }

    pub(crate) fn lists(&self) -> Vec<TileList> {
        let list = |rank: &RankTiles| TileList {
            finished: rank.finished.clone(),
            solving: rank.solving.clone(),
            waiting: rank.waiting.clone().into(),
        };
        self.ranks.iter().map(list).collect()
    }
}

#[cfg(test)]
mod tests {
    use lamino_proto::coordinator::FinishedTile;

    use super::*;

    const EACH: u32 = 12;
    const READING: f64 = 1.0;
    const PROJECTING: f64 = 0.5;

    /// Plays a pass of ranks that take so many seconds for a tile. Returns its end, and each rank's tiles.
    fn play(paces: &[f64], room: u32) -> (f64, Vec<Vec<u32>>) {
        let mut board = TileBoard::new(paces.len());
        let first_request = |rank: u32| TakeRequest {
            rank,
            pass: 1,
            projected: (rank * EACH..(rank + 1) * EACH).collect(),
            at_once: 1,
            room,
            reading_seconds: READING,
            projecting_seconds: PROJECTING,
            ..TakeRequest::default()
        };
        let mut calls: Vec<_> = (0..paces.len() as u32).map(|rank| (0.0, first_request(rank))).collect();
        let mut told = vec![0; paces.len()];
        let mut end = 0.0;
        while !calls.is_empty() {
            calls.sort_by(|a, b| f64::total_cmp(&b.0, &a.0));
            let (now, mut request) = calls.pop().unwrap();
            board.report(&request, now).unwrap();
            let answer = board.answer(&request, now);
            told[request.rank as usize] += answer.records.len();
            end = now;
            let foreign = answer.tiles.iter().filter(|&tile| tile / EACH != request.rank).count() as f64;
            let fetching = if foreign > 0.0 { READING + foreign * PROJECTING } else { 0.0 };
            let busy = fetching + answer.tiles.len() as f64 * paces[request.rank as usize];
            request.projected.clear();
            request.finished =
                answer.tiles.iter().map(|&tile| FinishedTile { tile, record: tile.to_string() }).collect();
            if !answer.is_over {
                calls.push((now + busy.max(0.01), request));
            }
        }
        let finished: Vec<_> = board.lists().into_iter().map(|list| list.finished).collect();
        let mut all = finished.concat();
        all.sort_unstable();
        assert!(all.iter().copied().eq(0..EACH * paces.len() as u32), "each tile is solved once: {all:?}");
        assert!(told.iter().all(|&count| count == all.len()), "every rank hears of every tile");
        (end, finished)
    }

    #[test]
    fn ranks_of_like_speed_keep_their_tiles() {
        let (_, finished) = play(&[1.0, 1.1, 0.95], 4);
        assert!(finished.iter().all(|tiles| tiles.len() == EACH as usize), "{finished:?}");
    }

    #[test]
    fn the_others_take_over_from_a_slow_rank_if_they_have_room() {
        let (end, finished) = play(&[1.0, 3.0, 1.0], 4);
        // Five tiles could be spared it at best, which takes the others until 12 + 1 + 3 x 1.5 s.
        assert!(end < 21.1 && finished[1].len() <= 7, "{end} {finished:?}");
        assert!(play(&[1.0, 3.0, 1.0], 0).0 >= 36.0);
    }

    #[test]
    fn one_rank_stops_them_all_and_strangers_are_refused() {
        let mut board = TileBoard::new(2);
        let request = |rank, stops| TakeRequest { rank, projected: vec![rank], stops, ..Default::default() };
        assert!(board.report(&request(2, true), 0.0).is_err());
        board.report(&request(0, true), 0.0).unwrap();
        board.report(&request(1, false), 0.0).unwrap();
        let answer = board.answer(&request(1, false), 0.0);
        assert!(answer.is_over && answer.tiles.is_empty());
    }
}
