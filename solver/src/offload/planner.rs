//! Chooses which variables may leave memory, by playing the profiled iteration under each choice.

use std::collections::BTreeMap;

use super::table::{Phase, Policy, Table, Transfer, TransferCosts, VariableEntry};

/// The most slabs that one step of any sweep holds, and two for the disk to work on meanwhile.
pub(crate) const LEAST_FRAMES: usize = 8;

/// A plan, and what it is expected to cost.
#[derive(Clone, Debug)]
pub struct Choice {
    /// The variables whose slabs go to the disk between their uses.
    pub offloaded: Vec<&'static str>,
    /// The time that an iteration waits for the disk, as a share of the time that it computes.
    pub time_lost: f64,
    /// The time that the disk works, likewise.
    pub disk_time: f64,
}

/// What the planner knows.
pub(super) struct Profile<'a> {
    pub(super) variables: &'a [VariableEntry],
    pub(super) cycle: &'a [Phase],
    pub(super) costs: TransferCosts,
    pub(super) frames: usize,
}

impl Profile<'_> {
    /// Every plan fills the same frames and so saves the same memory: the best MT is the least time lost.
    pub(super) fn choose(&self, policy: Policy) -> Choice {
        let mut sizes = BTreeMap::new();
        for (number, entry) in self.variables.iter().enumerate() {
            if self.cycle.iter().flat_map(|phase| &phase.sweep.uses).any(|used| used.variable == number) {
                *sizes.entry(entry.name).or_insert(0) += entry.slabs;
            }
        }
        let mut sizes: Vec<_> = sizes.into_iter().collect();
        sizes.sort_by_key(|&(_, slabs)| std::cmp::Reverse(slabs));
        // Bit `i` of a set says that variable `i` is offloaded.
        let members = |set: usize, member: bool| {
            sizes.iter().enumerate().filter(move |(i, _)| (set >> i & 1 == 1) == member).map(|(_, size)| size)
        };
        let fits = |&set: &usize| {
            members(set, false).map(|size| size.1).sum::<usize>() + LEAST_FRAMES <= self.frames
        };
        let all = (1 << sizes.len()) - 1;
        let sets: Vec<_> = match policy {
            // Keeping a variable that fits only spares the disk, so only the leanest sets are tried, and the fullest.
            Policy::Planned => {
                let lean =
                    |set: &usize| (0..sizes.len()).all(|i| set >> i & 1 == 0 || !fits(&(set ^ 1 << i)));
                (0..all).filter(fits).filter(lean).chain([all]).collect()
            }
            Policy::Greedy => {
                (0..=sizes.len()).map(|count| (1 << count) - 1).find(fits).into_iter().collect()
            }
            Policy::Lru => vec![all],
        };
        let choices = sets
            .into_iter()
            .map(|set| self.simulate(policy, members(set, true).map(|size| size.0).collect()));
        // Of plans that are about as fast, the one that moves least can best bear a disk that slows down.
        let merit = |choice: &Choice| {
            choice.time_lost + 0.05 * choice.disk_time + 1e-3 * choice.offloaded.len() as f64
        };
        choices.min_by(|a, b| merit(a).total_cmp(&merit(b))).expect("offloading everything always fits")
    }

    fn simulate(&self, policy: Policy, offloaded: Vec<&'static str>) -> Choice {
        let mut table = Table::new(policy, vec![(); self.frames]);
        for entry in self.variables {
            let variable = table.create(entry.name, entry.slabs, entry.len);
            table.variables[variable].kept = !offloaded.contains(&entry.name);
        }
        table.cycle = self.cycle.into();
        table.costs = self.costs;
        table.assume_saved();
        let mut simulation = Simulation { table, now: 0.0, worked: 0.0, moving: None };
        // The first iteration only fills the frames.
        let [start, end] = [(); 2].map(|()| (simulation.iteration(self.cycle), simulation.worked));
        let computing: f64 = self.cycle.iter().map(|phase| phase.inside + phase.after).sum();
        let share = |seconds: f64| seconds / computing.max(f64::MIN_POSITIVE);
        Choice {
            offloaded,
            time_lost: (share(end.0 - start.0) - 1.0).max(0.0),
            disk_time: share(end.1 - start.1),
        }
    }
}

/// The solver and the disk on a simulated clock.
struct Simulation {
    table: Table<()>,
    now: f64,
    /// The seconds of all transfers so far.
    worked: f64,
    /// The transfer under way, and when it ends.
    moving: Option<(Transfer<()>, f64)>,
}

impl Simulation {
    /// Returns the time at its end.
    fn iteration(&mut self, cycle: &[Phase]) -> f64 {
        self.table.start_iteration();
        for phase in cycle {
            self.table.begin(phase.sweep.clone());
            for _ in &phase.sweep.slabs {
                let count = loop {
                    self.pass(0.0);
                    match (self.table.take(), &self.moving) {
                        (Some(loans), _) => break loans.len(),
                        (None, Some((_, end))) => self.pass(end - self.now),
                        (None, None) => unreachable!("the frames hold any one step"),
                    }
                };
                self.pass(phase.seconds_per_slab());
                self.table.give(vec![(); count]);
            }
            self.table.end();
            self.pass(phase.after);
        }
        self.now
    }

    /// Lets the disk work for some seconds.
    fn pass(&mut self, seconds: f64) {
        let until = self.now + seconds;
        loop {
            if self.moving.is_none() {
                let TransferCosts { write, read } = self.table.costs;
                self.moving = self.table.next_transfer().map(|next| {
                    let seconds = next.loan.len as f64 * if next.write { write } else { read };
                    self.worked += seconds;
                    (next, self.now + seconds)
                });
            }
            let Some((done, end)) = self.moving.take_if(|(_, end)| *end <= until + 1e-12) else { break };
            self.now = end;
            self.table.finish(done);
        }
        self.now = until;
    }
}

#[cfg(test)]
mod tests {
    use lamino_compute_worker::{SlabAccess, Sweep, Use};

    use super::*;

    /// A hot variable is updated nine times for each time that a cold one is. Every sweep takes a second.
    fn choose(policy: Policy, frames: usize, seconds_per_variable: f64) -> Choice {
        let mut table = Table::<()>::new(policy, Vec::new());
        let hot = table.create("hot", 24, 1);
        let cold = table.create("cold", 20, 1);
        let phase = |variable| {
            let uses = vec![Use { variable, access: SlabAccess::Update, ahead: false }];
            let slabs = (0..table.variables[variable].slabs).collect();
            Phase { sweep: Sweep { name: "update", uses, slabs }, inside: 1.0, after: 0.0 }
        };
        let cycle: Vec<_> = [hot; 9].into_iter().chain([cold]).map(phase).collect();
        let costs = TransferCosts { write: seconds_per_variable / 20.0, read: seconds_per_variable / 20.0 };
        Profile { variables: &table.variables, cycle: &cycle, costs, frames }.choose(policy)
    }

    #[test]
    fn the_plan_hides_what_greedy_and_lru_wait_for() {
        let planned = choose(Policy::Planned, 36, 0.5);
        assert_eq!(planned.offloaded, ["cold"]);
        assert!(planned.time_lost < 1e-6, "{planned:?}");
        // Greedy takes the larger variable, and waits at least for its nine readings.
        let greedy = choose(Policy::Greedy, 36, 0.5);
        assert!(greedy.offloaded == ["hot"] && greedy.time_lost > 0.5, "{greedy:?}");
        assert!(choose(Policy::Lru, 36, 0.5).time_lost > 0.1);
    }

    #[test]
    fn a_slow_disk_sets_the_pace() {
        // Eight slabs must go out and come back in every iteration, which takes 80 s beside 10 of computing.
        let lost = choose(Policy::Planned, 36, 100.0).time_lost;
        assert!((7.0..9.0).contains(&lost), "{lost}");
        assert!(choose(Policy::Planned, 52, 100.0).offloaded.is_empty());
    }
}
