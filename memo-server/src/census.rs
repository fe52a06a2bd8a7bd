//! The most recently used values of a store, found in bounded memory however many it holds.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::SystemTime;

use crate::values::Stored;

/// What a store holds beyond the entries of the catalogue.
#[derive(Clone, Copy, Default)]
pub(crate) struct Unlisted {
    pub(crate) values: u64,
    pub(crate) bytes: u64,
    last_used: Option<SystemTime>,
}

impl Unlisted {
    /// A value that was used later came after the count.
    pub(crate) fn may_hold(&self, value: &Stored) -> bool {
        Some(value.used) <= self.last_used
    }

    pub(crate) fn add<'a>(&mut self, values: impl IntoIterator<Item = &'a Stored>) {
        for value in values {
            self.values += 1;
            self.bytes = self.bytes.saturating_add(value.bytes);
            self.last_used = self.last_used.max(Some(value.used));
        }
    }

    pub(crate) fn remove(&mut self, value: &Stored) {
        self.values = self.values.saturating_sub(1);
        self.bytes = self.bytes.saturating_sub(value.bytes);
    }
}

pub(crate) struct Census {
    most: usize,
    newest: BinaryHeap<Reverse<Stored>>,
    others: Unlisted,
}

impl Census {
    /// It names at `most` so many values, and only counts the others.
    pub(crate) fn new(most: usize) -> Self {
        Self { most, newest: BinaryHeap::new(), others: Unlisted::default() }
    }

    pub(crate) fn add(&mut self, value: Stored) {
        self.newest.push(Reverse(value));
        if self.newest.len() > self.most {
            self.others.add(self.newest.pop().as_ref().map(|Reverse(oldest)| oldest));
        }
    }

    /// The named values, newest first, and the others.
    pub(crate) fn finish(self) -> (Vec<Stored>, Unlisted) {
        (self.newest.into_sorted_vec().into_iter().map(|Reverse(value)| value).collect(), self.others)
    }
}
