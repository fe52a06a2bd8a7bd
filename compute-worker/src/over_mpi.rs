//! The communicator over MPI.

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::ThreadId;

use mpi::datatype::PartitionMut;
use mpi::environment::Universe;
use mpi::request::{Request, Scope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, CommunicatorCollectives, Destination, Root, Source};
use ndarray::{ArrayView3, ArrayViewMut3};
use rayon::prelude::*;

use crate::communicator::{Communicator, Toward};
use crate::{Error, Result};

/// MPI counts in 32 bits, and some libraries also overflow at 2 GiB.
const LONGEST_MESSAGE: usize = 1 << 28;

/// MPI from its start to its orderly end, which happens when this is dropped.
pub struct MpiSession(Universe);

impl MpiSession {
    /// Joins the other ranks. It can be called once.
    pub fn start() -> Result<Self> {
        match mpi::initialize_with_threading(mpi::Threading::Funneled) {
            Some((universe, level)) if level >= mpi::Threading::Funneled => Ok(Self(universe)),
            _ => {
                Err(Error::Failed("MPI cannot be started beside other threads (MPI_THREAD_FUNNELED)".into()))
            }
        }
    }

    /// All the ranks. Only the thread that started the session may communicate.
    pub fn communicator(&self) -> impl Communicator + use<> {
        let world = self.0.world();
        let thread = std::thread::current().id();
        World {
            rank: world.rank() as usize,
            ranks: world.size() as usize,
            thread,
            exchanges: AtomicU64::new(0),
            bytes_sent: AtomicU64::new(0),
        }
    }

    pub fn abort(&self, code: u8) -> ! {
        self.0.world().abort(code.into())
    }
}

struct World {
    rank: usize,
    ranks: usize,
    thread: ThreadId,
    exchanges: AtomicU64,
    bytes_sent: AtomicU64,
}

/// Every rank gets the terms of all others for so many sums. That takes one step, but grows with the square of the ranks.
const LONGEST_SUM_BY_ALL: usize = 4096;

/// Polls, and does not let MPI spin: a rank that shares its core must leave it to the one it waits for.
fn wait<'a, D: ?Sized, S: Scope<'a>>(mut request: Request<'a, D, S>) {
    while let Err(unfinished) = request.test() {
        request = unfinished;
        std::thread::yield_now();
    }
}

impl World {
    fn begin(&self) -> SimpleCommunicator {
        assert_eq!(std::thread::current().id(), self.thread, "MPI was started for one thread");
        self.exchanges.fetch_add(1, Ordering::Relaxed);
        SimpleCommunicator::world()
    }

    fn sum_on_rank_zero(&self, world: &SimpleCommunicator, values: &mut [f64]) {
        let root = world.process_at_rank(0);
        if self.rank == 0 {
            let mut part = vec![0.0_f64; values.len()];
            for rank in 1..self.ranks {
                let sender = world.process_at_rank(rank as i32);
                mpi::request::scope(|scope| wait(sender.immediate_receive_into(scope, &mut part[..])));
                values.iter_mut().zip(&part).for_each(|(sum, value)| *sum += value);
            }
        } else {
            mpi::request::scope(|scope| wait(root.immediate_send(scope, &*values)));
        }
        mpi::request::scope(|scope| wait(root.immediate_broadcast_into(scope, values)));
    }

    /// Moves runs of numbers to and from ranks, while `meanwhile` runs. Messages between two ranks
    /// keep their order, and both sides cut their runs alike.
    fn transfer(
        &self,
        sent: Vec<(usize, &[f32])>,
        received: Vec<(usize, &mut [f32])>,
        meanwhile: impl FnOnce(),
    ) {
        let world = self.begin();
        mpi::request::scope(|scope| {
            let mut requests = Vec::new();
            for (rank, run) in received {
                let process = world.process_at_rank(rank as i32);
                requests.extend(
                    run.chunks_mut(LONGEST_MESSAGE)
                        .map(|message| process.immediate_receive_into(scope, message)),
                );
            }
            for (rank, run) in sent {
                self.bytes_sent.fetch_add(size_of_val(run) as u64, Ordering::Relaxed);
                // An empty run is still one message, so that a shift from a rank with no rows arrives.
                let messages = run.chunks(LONGEST_MESSAGE).chain(run.is_empty().then_some(run));
                requests.extend(
                    messages.map(|message| world.process_at_rank(rank as i32).immediate_send(scope, message)),
                );
            }
            meanwhile();
            requests.into_iter().for_each(wait);
        });
        // MPI moves only while it is called. A rank that left with acknowledgements still queued would
        // hold its peers up for the whole of its next stage.
        wait(world.immediate_barrier());
    }
}

impl Communicator for World {
    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.ranks
    }

    fn exchanges(&self) -> u64 {
        self.exchanges.load(Ordering::Relaxed)
    }

    fn bytes_sent(&self) -> u64 {
        self.bytes_sent.load(Ordering::Relaxed)
    }

    /// Every rank adds in rank order. A reduction may round differently on each, and ranks that
    /// disagreed about when to stop would hang.
    fn sum(&self, values: &mut [f64]) -> Result<()> {
        let world = self.begin();
        if values.len() > LONGEST_SUM_BY_ALL {
            self.sum_on_rank_zero(&world, values);
            return Ok(());
        }
        let mut all = vec![0.0; values.len() * self.ranks];
        mpi::request::scope(|scope| wait(world.immediate_all_gather_into(scope, &*values, &mut all[..])));
        let len = values.len();
        values.iter_mut().enumerate().for_each(|(at, value)| *value = all[at..].iter().step_by(len).sum());
        Ok(())
    }

    fn gather(&self, text: &str) -> Result<Vec<String>> {
        let mut lens = vec![0.0; self.ranks];
        lens[self.rank] = text.len() as f64;
        self.sum(&mut lens)?;
        let counts: Vec<_> = lens.iter().map(|&len| len as i32).collect();
        let starts: Vec<_> =
            counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count))).collect();
        let mut all = vec![0_u8; counts.iter().sum::<i32>() as usize];
        // Open MPI takes the address of an empty Rust slice for MPI_IN_PLACE.
        let padded = [text.as_bytes(), &[0]].concat();
        if !all.is_empty() {
            self.begin().all_gather_varcount_into(
                &padded[..text.len()],
                &mut PartitionMut::new(&mut all[..], &counts[..], &starts[..]),
            );
        }
        let part = |(&start, &count): (&i32, &i32)| {
            String::from_utf8_lossy(&all[start as usize..][..count as usize]).into_owned()
        };
        Ok(starts.iter().zip(&counts).map(part).collect())
    }

    fn shift(&self, toward: Toward, send: &[f32], receive: &mut [f32]) -> Result<()> {
        let before = self.rank.checked_sub(1);
        let after = Some(self.rank + 1).filter(|&rank| rank < self.ranks);
        let (to, from) = if toward == Toward::Next { (after, before) } else { (before, after) };
        // A y row of the largest volume that fits on any machine is far shorter.
        assert!(receive.len() <= LONGEST_MESSAGE);
        self.transfer(
            Vec::from_iter(to.map(|rank| (rank, send))),
            Vec::from_iter(from.map(|rank| (rank, receive))),
            || {},
        );
        Ok(())
    }

    /// Nothing is packed: each step of a part's first axis is contiguous, and goes as its own message.
    fn all_to_all(&self, send: &[ArrayView3<f32>], receive: &mut [ArrayViewMut3<f32>]) -> Result<()> {
        const CONTIGUOUS: &str = "the last two axes of a part are contiguous";
        let mut sent = Vec::new();
        let mut received = Vec::new();
        for (rank, (from, to)) in send.iter().zip(receive).enumerate() {
            sent.extend(
                from.outer_iter()
                    .filter(|run| !run.is_empty())
                    .map(|run| (rank, run.to_slice().expect(CONTIGUOUS))),
            );
            received.extend(
                to.outer_iter_mut()
                    .filter(|run| !run.is_empty())
                    .map(|run| (rank, run.into_slice().expect(CONTIGUOUS))),
            );
        }
        let kept = sent.extract_if(.., |(rank, _)| *rank == self.rank).map(|(_, run)| run);
        let own: Vec<_> =
            received.extract_if(.., |(rank, _)| *rank == self.rank).map(|(_, run)| run).zip(kept).collect();
        // Each rank starts with its successor, so that they do not all call on rank 0 at once.
        sent.sort_by_key(|(rank, _)| (rank + self.ranks - self.rank) % self.ranks);
        self.transfer(sent, received, || own.into_par_iter().for_each(|(to, from)| to.copy_from_slice(from)));
        Ok(())
    }
}
