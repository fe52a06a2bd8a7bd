//! What an archive's entries are to a memory node.

use bytes::Bytes;
use lamino_compute_worker::archive::{Entry, Name};
use lamino_proto::memo::{self as proto, MAX_NEIGHBOURS, Query};

pub(crate) fn scope(name: Name) -> Bytes {
    Bytes::copy_from_slice(&name.to_bytes())
}

pub(crate) fn query(name: Name, key: &[f32]) -> Query {
    Query { scope: scope(name), key: key.into(), neighbours: MAX_NEIGHBOURS, ..Query::default() }
}

/// It has no checksum, but its id is right.
pub(crate) fn wanted(entry: &Entry) -> proto::Entry {
    let note = Bytes::copy_from_slice(&entry.note);
    proto::Entry { scope: scope(entry.scope), key: entry.key.clone(), note, ..proto::Entry::default() }
}

pub(crate) fn describing(entry: &Entry, value: &[u8]) -> proto::Entry {
    let proto::Entry { scope, key, note, .. } = wanted(entry);
    proto::Entry::describing(scope, key, note, value)
}

pub(crate) fn found(name: Name, entries: Vec<proto::Entry>) -> Vec<Entry> {
    let own = entries.into_iter().filter(|entry| entry.scope == scope(name));
    own.map(|entry| Entry { scope: name, key: entry.key, note: entry.note.into(), size: entry.size as usize })
        .collect()
}
