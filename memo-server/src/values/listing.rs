//! What a persistent store tells of the values that it holds.

use std::time::SystemTime;

use lamino_proto::memo::Entry;

/// What a store tells of a value without reading it. Those that were used later are greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stored {
    pub(crate) used: SystemTime,
    pub(crate) id: u64,
    pub(crate) bytes: u64,
}

/// What reading a value's entry gave.
pub(crate) enum Header {
    Whole(Entry),
    Damaged,
    /// It may be sound, and another user's.
    Unreadable,
}

/// The id in the name of a file or of a Redis key.
pub(super) fn parse_id(digits: &str) -> Option<u64> {
    u64::from_str_radix(digits, 16).ok().filter(|id| format!("{id:016x}") == digits)
}
