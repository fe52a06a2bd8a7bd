//! ADMM-Offload: a store that keeps what fits in a fixed number of frames, and the rest on a scratch disk.

mod disk;
mod planner;
mod table;

use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use lamino_compute_worker::{Block, Error, Result, Step, Store, Sweep};
use rayon::prelude::*;

use disk::Disk;
pub use planner::Choice;
pub(crate) use planner::LEAST_FRAMES;
use planner::Profile;
pub use table::Policy;
use table::{LentFrame, Phase, Table, Transfer, TransferCosts};

#[derive(Clone, Copy, Debug)]
pub struct Paging {
    /// The numbers in a slab.
    pub slab_len: usize,
    /// The slabs that are in memory at once.
    pub frames: usize,
    pub scratch_bytes: u64,
}

impl Paging {
    /// A slab may start anywhere in its first page.
    pub(crate) fn frame_bytes(slab_len: usize) -> u64 {
        ((slab_len * size_of::<f32>()).next_multiple_of(4096) + 4096) as u64
    }

    fn allocate_frames(&self) -> Result<Vec<Block>> {
        (0..self.frames).map(|_| Block::zeros("a slab", [1, 1, self.slab_len])).collect()
    }
}

/// What has passed between memory and the scratch disk.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    /// Bytes read and written.
    pub bytes: [u64; 2],
    /// The seconds that reading and writing them took, in the background.
    pub seconds: [f64; 2],
    /// The seconds for which the solver stood still.
    pub waiting: f64,
}

impl Traffic {
    fn costs(&self) -> TransferCosts {
        let [read, write] =
            [0, 1].map(|way| self.seconds[way] * size_of::<f32>() as f64 / self.bytes[way] as f64);
        TransferCosts { write, read }
    }
}

struct State {
    table: Table<Block>,
    traffic: Traffic,
    /// The first iteration's sweeps so far, and when the last of them ended.
    recording: Option<(Vec<Phase>, Instant)>,
    choice: Option<Choice>,
    failure: Option<String>,
    closed: bool,
}

struct Shared {
    state: Mutex<State>,
    changed: Condvar,
    disk: Disk,
    /// The distance between slabs in the file.
    stride: u64,
}

/// Variables that are larger than memory. A thread of its own moves their slabs while the solver computes.
pub struct Offload {
    shared: Arc<Shared>,
    paging: Paging,
    policy: Policy,
}

impl Offload {
    /// Makes the scratch file in `folder`, and measures its disk.
    pub fn new(paging: Paging, folder: &Path, policy: Policy) -> Result<Self> {
        let disk = Disk::new(folder, paging.scratch_bytes)?;
        let traffic = measure(&disk, paging.scratch_bytes)?;
        let mut table = Table::new(policy, paging.allocate_frames()?);
        table.costs = traffic.costs();
        let state = State { table, traffic, recording: None, choice: None, failure: None, closed: false };
        let stride = Paging::frame_bytes(paging.slab_len);
        let shared = Arc::new(Shared { state: Mutex::new(state), changed: Condvar::new(), disk, stride });
        let mover = Arc::clone(&shared);
        std::thread::spawn(move || mover.keep_moving());
        Ok(Self { shared, paging, policy })
    }

    /// Whether the scratch folder is itself in memory, so that offloading frees none.
    pub fn is_in_memory(&self) -> bool {
        self.shared.disk.is_in_memory()
    }

    /// The transfers so far, those that measured the disk included.
    pub fn traffic(&self) -> Traffic {
        self.shared.lock().traffic
    }

    /// The plan, which is made when the first iteration has been profiled.
    pub fn choice(&self) -> Option<Choice> {
        self.shared.lock().choice.clone()
    }

    /// Ends the profile of the first iteration.
    fn plan(&self, state: &mut State, cycle: Vec<Phase>) {
        let costs = state.traffic.costs();
        let frames = self.paging.frames;
        let choice =
            Profile { variables: &state.table.variables, cycle: &cycle, costs, frames }.choose(self.policy);
        for (number, entry) in state.table.variables.iter_mut().enumerate() {
            let used = cycle.iter().flat_map(|phase| &phase.sweep.uses).any(|used| used.variable == number);
            entry.kept = used && !choice.offloaded.contains(&entry.name);
        }
        state.table.cycle = cycle;
        state.table.costs = costs;
        state.choice = Some(choice);
    }

    /// The plan for a problem whose sweeps take `scale` times as long as those profiled here so far.
    /// `cut` gives the slabs of each variable, and their length.
    pub(crate) fn extrapolate(
        &self,
        scale: f64,
        frames: usize,
        cut: impl Fn(&str) -> (usize, usize),
    ) -> Choice {
        let state = self.shared.lock();
        let mut variables = state.table.variables.clone();
        let mut cycle = state.table.cycle.clone();
        for entry in &mut variables {
            (entry.slabs, entry.len) = cut(entry.name);
        }
        for phase in &mut cycle {
            phase.sweep.slabs = (0..variables[phase.sweep.uses[0].variable].slabs).collect();
            phase.inside *= scale;
            phase.after *= scale;
        }
        Profile { variables: &variables, cycle: &cycle, costs: state.traffic.costs(), frames }
            .choose(self.policy)
    }

    /// Waits for the frames of the next step.
    fn take(&self) -> Result<Vec<Block>> {
        let started = Instant::now();
        let mut state = self.shared.lock();
        let loans = loop {
            if let Some(failure) = &state.failure {
                return Err(Error::Failed(failure.clone().into()));
            }
            let loans = state.table.take();
            self.shared.changed.notify_all();
            match loans {
                Some(loans) => break loans,
                None => state = self.shared.wait(state),
            }
        };
        state.traffic.waiting += started.elapsed().as_secs_f64();
        drop(state);
        let ready = |(mut loan, blank): (LentFrame<Block>, bool)| {
            shape(&mut loan);
            if blank {
                loan.frame.values_mut().par_chunks_mut(1 << 16).for_each(|part| part.fill(0.0));
            }
            loan.frame
        };
        Ok(loans.into_iter().map(ready).collect())
    }
}

impl Store for Offload {
    fn slab_len(&self) -> usize {
        self.paging.slab_len
    }

    fn create(&self, name: &'static str, slabs: usize, len: usize) -> Result<usize> {
        if len > self.paging.slab_len {
            return Err(Error::Failed(
                format!("the slabs were cut for another problem, and cannot hold {name}").into(),
            ));
        }
        let mut state = self.shared.lock();
        if let Some(frames) = state.table.unused_frames()
            && frames.is_empty()
        {
            *frames = self.paging.allocate_frames()?;
        }
        Ok(state.table.create(name, slabs, len))
    }

    fn remove(&self, variable: usize) {
        let mut state = self.shared.lock();
        // After a panic, frames that were lent never come back.
        while !state.table.remove(variable) && !std::thread::panicking() {
            state = self.shared.wait(state);
        }
        // This leaves room for writing the result. The next variable, if any, gets new frames.
        if let Some(frames) = state.table.unused_frames() {
            frames.clear();
        }
    }

    fn sweep(&self, sweep: Sweep, step: &mut Step) -> Result<()> {
        let started = Instant::now();
        let mut inside = 0.0;
        self.shared.lock().table.begin(sweep.clone());
        let outcome = sweep.slabs.iter().try_for_each(|&slab| {
            let mut frames = self.take()?;
            let started = Instant::now();
            let outcome = step(slab, &mut frames);
            inside += started.elapsed().as_secs_f64();
            self.shared.lock().table.give(frames);
            outcome
        });
        let mut state = self.shared.lock();
        state.table.end();
        self.shared.changed.notify_all();
        if let Some((phases, ended)) = state.recording.as_mut() {
            if let Some(last) = phases.last_mut() {
                last.after += (started - *ended).as_secs_f64();
            }
            // A checkpoint comes too seldom to plan for.
            if sweep.name != "checkpoint" {
                table::record(phases, Phase { sweep, inside, after: 0.0 });
            }
            *ended = Instant::now();
        }
        outcome
    }

    fn start_iteration(&self) {
        let mut state = self.shared.lock();
        match state.recording.take() {
            Some((cycle, _)) => self.plan(&mut state, cycle),
            None if state.choice.is_none() => state.recording = Some((Vec::new(), Instant::now())),
            None => {}
        }
        state.table.start_iteration();
    }
}

impl Drop for Offload {
    fn drop(&mut self) {
        self.shared.lock().closed = true;
        self.shared.changed.notify_all();
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait<'a>(&self, state: MutexGuard<'a, State>) -> MutexGuard<'a, State> {
        self.changed.wait(state).unwrap_or_else(PoisonError::into_inner)
    }

    fn keep_moving(&self) {
        let mut state = self.lock();
        while !state.closed && state.failure.is_none() {
            let next = state.table.next_transfer();
            // Frames may have changed hands without any transfer.
            self.changed.notify_all();
            let Some(Transfer { mut loan, write }) = next else {
                state = self.wait(state);
                continue;
            };
            drop(state);
            shape(&mut loan);
            let started = Instant::now();
            let pages = loan.frame.pages();
            let outcome = self.disk.transfer(write, pages, loan.slot as u64 * self.stride);
            state = self.lock();
            state.traffic.bytes[usize::from(write)] += pages.len() as u64;
            state.traffic.seconds[usize::from(write)] += started.elapsed().as_secs_f64();
            state.failure = outcome.err().map(|failure| failure.to_string());
            state.table.finish(Transfer { loan, write });
        }
        self.changed.notify_all();
    }
}

/// A slab lies alike in every frame that it visits, so its pages can be copied as they are.
fn shape(loan: &mut LentFrame<Block>) {
    loan.frame.recut([1, 1, loan.len], loan.variable);
}

/// Times a few transfers each way within the first `room` bytes. Real transfers refine this later.
fn measure(disk: &Disk, room: u64) -> Result<Traffic> {
    const LEN: usize = 1 << 19;
    let mut block = Block::zeros("a test of the disk", [1, 1, LEN.min(room as usize / 8)])?;
    let mut traffic = Traffic::default();
    // Some disks skip zeros.
    block.values_mut().iter_mut().enumerate().for_each(|(at, value)| *value = (at as f32).sqrt());
    let pages = block.pages();
    let count = (room / pages.len() as u64).clamp(1, 16);
    for write in [true, false] {
        let started = Instant::now();
        for at in 0..count {
            disk.transfer(write, pages, at * pages.len() as u64)?;
        }
        traffic.bytes[usize::from(write)] = count * pages.len() as u64;
        traffic.seconds[usize::from(write)] = started.elapsed().as_secs_f64();
    }
    Ok(traffic)
}

#[cfg(test)]
mod tests {
    use lamino_compute_worker::{SlabAccess, Use};

    use super::*;

    fn small_store(folder: &Path) -> Offload {
        let paging = Paging { slab_len: 16, frames: LEAST_FRAMES, scratch_bytes: 1 << 16 };
        Offload::new(paging, folder, Policy::Planned).unwrap()
    }

    #[test]
    fn frames_that_cannot_be_allocated_again_are_reported() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = small_store(folder.path());
        store.remove(store.create("first", 1, 16).unwrap());
        store.paging.slab_len = usize::MAX / 8;
        assert!(matches!(store.create("second", 1, 16), Err(Error::Memory { name: "a slab", .. })));
    }

    #[test]
    fn the_profile_of_many_steps_is_short_and_keeps_what_follows_them() {
        let folder = tempfile::tempdir().unwrap();
        let store = small_store(folder.path());
        let variable = store.create("u", 1, 16).unwrap();
        let uses = vec![Use { variable, access: SlabAccess::Update, ahead: false }];
        store.start_iteration();
        for name in ["turn", "halo", "curvature", "halo", "advance"].repeat(100).into_iter().chain(["shrink"])
        {
            store.sweep(Sweep { name, uses: uses.clone(), slabs: vec![0] }, &mut |_, _| Ok(())).unwrap();
        }
        store.start_iteration();
        let names: Vec<_> = store.shared.lock().table.cycle.iter().map(|phase| phase.sweep.name).collect();
        assert!(names.len() < 60 && names.ends_with(&["halo", "advance", "shrink"]), "{names:?}");
    }
}
