//! Which slab is where, and which to move next.
//!
//! It does no I/O and reads no clock, so the planner tries its plans on the very code that will run them.

use lamino_compute_worker::{SlabAccess, Sweep};

/// A profile with this many phases leaves out further repeats. Planning takes the square of its length.
const LONG_PROFILE: usize = 48;

/// The most phases in one CG step.
const LONGEST_STEP: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Policy {
    /// Follows a plan made from the profile of an iteration, and fetches ahead.
    #[default]
    Planned,
    /// Writes the largest variables out as soon as they have been used, and fetches on demand.
    Greedy,
    /// Writes out what was used longest ago when room is needed, and fetches on demand.
    Lru,
}

/// A sweep of the profiled iteration.
#[derive(Clone, Debug)]
pub(super) struct Phase {
    pub(super) sweep: Sweep,
    /// Seconds of computing in it, and between its end and the next sweep.
    pub(super) inside: f64,
    pub(super) after: f64,
}

impl Phase {
    pub(super) fn seconds_per_slab(&self) -> f64 {
        self.inside / self.sweep.slabs.len().max(1) as f64
    }
}

/// Adds a phase to a profile. In a long one, a CG step that only repeats the step before it is dropped.
pub(super) fn record(profile: &mut Vec<Phase>, phase: Phase) {
    profile.push(phase);
    let len = profile.len();
    if len <= LONG_PROFILE {
        return;
    }
    let ends_twice_alike =
        |&period: &usize| (len - period..len).all(|at| profile[at].sweep == profile[at - period].sweep);
    if let Some(period) = (1..=len / 2).find(ends_twice_alike) {
        profile.truncate(len - period);
    }
}

/// The seconds that it takes to move one number.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct TransferCosts {
    pub(super) write: f64,
    pub(super) read: f64,
}

#[derive(Clone, Debug)]
pub(super) struct VariableEntry {
    pub(super) name: &'static str,
    pub(super) slabs: usize,
    pub(super) len: usize,
    /// Whether the plan keeps it in memory.
    pub(super) kept: bool,
    first: usize,
    removed: bool,
}

struct Slot<F> {
    variable: usize,
    frame: Option<F>,
    /// Whether it has contents. If not, it reads as zeros.
    live: bool,
    /// Whether the disk has those contents.
    saved: bool,
    /// Whether its frame is out, with the solver or the disk.
    busy: bool,
    /// The step that last used it.
    used: usize,
}

/// A frame that is out of the table.
pub(super) struct LentFrame<F> {
    pub(super) frame: F,
    pub(super) slot: usize,
    pub(super) variable: usize,
    pub(super) len: usize,
}

/// A transfer for the disk to make.
pub(super) struct Transfer<F> {
    pub(super) loan: LentFrame<F>,
    pub(super) write: bool,
}

/// `F` is a frame: the memory for one slab.
pub(super) struct Table<F> {
    pub(super) variables: Vec<VariableEntry>,
    /// The profile, once there is one.
    pub(super) cycle: Vec<Phase>,
    pub(super) costs: TransferCosts,
    policy: Policy,
    slots: Vec<Slot<F>>,
    free: Vec<F>,
    /// The sweep under way, and its steps that have been lent.
    current: Option<Phase>,
    taken: usize,
    computing: bool,
    /// The phase of the cycle that is expected next.
    next: usize,
    steps: usize,
}

impl<F> Table<F> {
    pub(super) fn new(policy: Policy, frames: Vec<F>) -> Self {
        Self {
            variables: Vec::new(),
            cycle: Vec::new(),
            costs: TransferCosts::default(),
            policy,
            slots: Vec::new(),
            free: frames,
            current: None,
            taken: 0,
            computing: false,
            next: 0,
            steps: 0,
        }
    }

    /// A new variable takes the slots, and so the disk space, of a removed one if it can.
    pub(super) fn create(&mut self, name: &'static str, slabs: usize, len: usize) -> usize {
        let mut entry =
            VariableEntry { name, slabs, len, kept: false, first: self.slots.len(), removed: false };
        if let Some(variable) = self.variables.iter().position(|old| old.removed && old.slabs == slabs) {
            entry.first = self.variables[variable].first;
            self.variables[variable] = entry;
            return variable;
        }
        let variable = self.variables.len();
        self.slots.extend((0..slabs).map(|_| Slot {
            variable,
            frame: None,
            live: false,
            saved: false,
            busy: false,
            used: 0,
        }));
        self.variables.push(entry);
        variable
    }

    /// Fails while the disk has one of its slabs.
    pub(super) fn remove(&mut self, variable: usize) -> bool {
        self.cycle.clear();
        let VariableEntry { first, slabs, .. } = self.variables[variable];
        let idle = !self.slots[first..first + slabs].iter().any(|slot| slot.busy);
        if idle {
            for slot in &mut self.slots[first..first + slabs] {
                slot.live = false;
                self.free.extend(slot.frame.take());
            }
            self.variables[variable].removed = true;
        }
        idle
    }

    /// The frames, if no variable is left to use them.
    pub(super) fn unused_frames(&mut self) -> Option<&mut Vec<F>> {
        self.variables.iter().all(|entry| entry.removed).then_some(&mut self.free)
    }

    /// Takes every slab to be on the disk, as a start for a simulation.
    pub(super) fn assume_saved(&mut self) {
        for slot in &mut self.slots {
            slot.live = true;
            slot.saved = true;
        }
    }

    pub(super) fn start_iteration(&mut self) {
        self.next = 0;
    }

    pub(super) fn begin(&mut self, sweep: Sweep) {
        /// Phases that an iteration may leave out in a row, as when a memo serves every plane.
        const SKIPPED: usize = 2;
        let ahead = self.cycle.iter().enumerate().skip(self.next).take(SKIPPED + 1);
        // CG steps that a long profile left out are taken for its first ones.
        let may_repeat = self.cycle.len() + LONGEST_STEP > LONG_PROFILE;
        let behind = self.cycle.iter().enumerate().take(if may_repeat { self.next } else { 0 });
        let mut expected = ahead.chain(behind);
        let known =
            expected.find(|(_, phase)| (phase.sweep.name, &phase.sweep.uses) == (sweep.name, &sweep.uses));
        // Without a profile every step counts as long, so that fetching ahead is always worth it.
        let (seconds_per_slab, after) =
            known.map_or((1.0, 0.0), |(_, phase)| (phase.seconds_per_slab(), phase.after));
        self.next = known.map_or(self.next, |(at, _)| at + 1);
        for used in sweep.uses.iter().filter(|used| used.access == SlabAccess::Write) {
            let first = self.variables[used.variable].first;
            for slab in &sweep.slabs {
                self.slots[first + slab].live = false;
            }
        }
        self.current = Some(Phase { inside: seconds_per_slab * sweep.slabs.len() as f64, after, sweep });
        self.taken = 0;
    }

    pub(super) fn end(&mut self) {
        self.taken = usize::MAX;
    }

    /// The slots of one step, in the order that the solver wants their frames.
    fn needs<'a>(&'a self, sweep: &'a Sweep, slab: usize) -> impl Iterator<Item = (usize, SlabAccess)> + 'a {
        let own =
            sweep.uses.iter().map(move |used| (self.variables[used.variable].first + slab, used.access));
        let ahead = sweep.uses.iter().filter(|used| used.ahead).map(|used| &self.variables[used.variable]);
        own.chain(
            ahead
                .filter(move |entry| slab + 1 < entry.slabs)
                .map(move |entry| (entry.first + slab + 1, SlabAccess::Read)),
        )
    }

    fn step(&self, step: usize) -> Vec<(usize, SlabAccess)> {
        let sweep = &self.current.as_ref().expect("a sweep has begun").sweep;
        self.needs(sweep, sweep.slabs[step]).collect()
    }

    fn lend(&mut self, slot: usize) -> LentFrame<F> {
        let Slot { variable, ref mut frame, ref mut busy, .. } = self.slots[slot];
        *busy = true;
        LentFrame {
            frame: frame.take().expect("the slot has a frame"),
            slot,
            variable,
            len: self.variables[variable].len,
        }
    }

    /// The frames of the next step, if all are here, each with whether it must be zeroed.
    pub(super) fn take(&mut self) -> Option<Vec<(LentFrame<F>, bool)>> {
        let needs = self.step(self.taken);
        for &(slot, _) in &needs {
            if let slot @ Slot { frame: None, live: false, busy: false, .. } = &mut self.slots[slot] {
                slot.frame = self.free.pop();
            }
        }
        if needs.iter().any(|&(slot, _)| self.slots[slot].frame.is_none()) {
            return None;
        }
        self.taken += 1;
        self.computing = true;
        self.steps += 1;
        let loan = |(slot, access): (usize, _)| {
            (self.lend(slot), !self.slots[slot].live && access != SlabAccess::Write)
        };
        Some(needs.into_iter().map(loan).collect())
    }

    /// Takes back the frames of the last step.
    pub(super) fn give(&mut self, frames: impl IntoIterator<Item = F>) {
        for ((slot, access), frame) in self.step(self.taken - 1).into_iter().zip(frames) {
            let slot = &mut self.slots[slot];
            slot.busy = false;
            slot.used = self.steps;
            match access {
                SlabAccess::Read => {}
                SlabAccess::Write | SlabAccess::Update => {
                    slot.live = true;
                    slot.saved = false;
                }
                SlabAccess::Consume => slot.live = false,
            }
            if slot.live {
                slot.frame = Some(frame);
            } else {
                self.free.push(frame);
            }
        }
        self.computing = false;
    }

    /// Each slot that will be needed, in order, with the seconds until then. Those that the solver is
    /// waiting for have exactly zero.
    fn future(&self) -> Vec<(usize, f64)> {
        const TICK: f64 = 1e-9;
        let mut future = Vec::new();
        let mut seen = vec![false; self.slots.len()];
        let mut time = 0.0;
        let waiting =
            self.current.as_ref().is_some_and(|now| self.taken < now.sweep.slabs.len()) && !self.computing;
        time += if waiting { 0.0 } else { TICK };
        let (done, coming) = self.cycle.split_at(self.next.min(self.cycle.len()));
        let later = coming.iter().chain(done).map(|phase| (phase, 0));
        for (phase, from) in self.current.iter().map(|now| (now, self.taken)).chain(later) {
            for &slab in phase.sweep.slabs.iter().skip(from) {
                let fresh = self
                    .needs(&phase.sweep, slab)
                    .filter(|&(slot, _)| !std::mem::replace(&mut seen[slot], true));
                future.extend(fresh.map(|(slot, _)| (slot, time)));
                time += phase.seconds_per_slab() + TICK;
            }
            time += phase.after;
        }
        future
    }

    /// What the disk should do now, if anything.
    pub(super) fn next_transfer(&mut self) -> Option<Transfer<F>> {
        let future = self.future();
        let mut due = vec![f64::INFINITY; self.slots.len()];
        for &(slot, time) in &future {
            due[slot] = time;
        }
        for (slot, time) in future
            .into_iter()
            .take_while(|&(_, time)| time == 0.0 || self.policy == Policy::Planned)
            .collect::<Vec<_>>()
        {
            if self.slots[slot].busy || self.slots[slot].frame.is_some() {
                continue;
            }
            if self.free.is_empty() {
                let victim = self.victim(&due, time)?;
                if let Some(write) = self.evict(victim) {
                    return Some(write);
                }
            }
            self.slots[slot].frame = self.free.pop();
            if self.slots[slot].live {
                return Some(Transfer { loan: self.lend(slot), write: false });
            }
        }
        if self.policy != Policy::Greedy || self.cycle.is_empty() {
            return None;
        }
        let spent: Vec<_> = self.resident().filter(|&slot| !self.is_kept(slot) && due[slot] > 1e-6).collect();
        spent.into_iter().find_map(|slot| self.evict(slot))
    }

    fn resident(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.slots.len()).filter(|&slot| self.slots[slot].frame.is_some())
    }

    fn is_kept(&self, slot: usize) -> bool {
        self.slots[slot].live && self.variables[self.slots[slot].variable].kept
    }

    /// The slab that gives up its frame to one that is needed in `time` seconds.
    fn victim(&self, due: &[f64], time: f64) -> Option<usize> {
        let later = self.resident().filter(|&slot| due[slot] > time);
        if self.policy != Policy::Planned {
            return later.min_by_key(|&slot| (self.is_kept(slot), self.slots[slot].used));
        }
        let worthwhile = |&slot: &usize| {
            let Slot { variable, live, saved, .. } = self.slots[slot];
            let cost =
                f64::from(u8::from(live)) * (self.costs.read + if saved { 0.0 } else { self.costs.write });
            // Unless the solver is waiting, a slab leaves only if there is time to bring it back.
            time == 0.0
                || !self.is_kept(slot) && due[slot] - time > cost * self.variables[variable].len as f64
        };
        let rank = |slot: usize| (!self.is_kept(slot), due[slot], usize::MAX - self.slots[slot].used);
        later.filter(worthwhile).max_by(|&a, &b| rank(a).partial_cmp(&rank(b)).expect("no time is NaN"))
    }

    /// Frees a slab's frame, or gives the write that must come first.
    fn evict(&mut self, slot: usize) -> Option<Transfer<F>> {
        if self.slots[slot].live && !self.slots[slot].saved {
            return Some(Transfer { loan: self.lend(slot), write: true });
        }
        self.free.extend(self.slots[slot].frame.take());
        None
    }

    /// Takes back the frame of a transfer that is done.
    pub(super) fn finish(&mut self, Transfer { loan, .. }: Transfer<F>) {
        let slot = &mut self.slots[loan.slot];
        slot.frame = Some(loan.frame);
        slot.busy = false;
        slot.saved = true;
    }
}
