//! Keeps the catalogue in step with a store that outlives the node, and can change behind its back.

use std::sync::Arc;
use std::time::{Duration, Instant};

use lamino_proto::memo::Entry;
use tokio::sync::watch;
use tonic::Status;
use tracing::{info, warn};

use crate::census::{Census, Unlisted};
use crate::node::Node;
use crate::values::{Header, Stored};

/// The time between checks of the store, and the least between sweeps.
const PERIOD: Duration = Duration::from_secs(1);

/// A large store is swept less often, so that sweeping takes a small share of the time.
const PAUSE_PER_ENTRY: Duration = Duration::from_micros(100);

/// Entries that are read at once.
const BATCH: usize = 128;

const MOST_REMOVED_AT_ONCE: usize = 1 << 14;

/// What becomes of a whole value that the catalogue does not list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Strays {
    /// The most recently used are listed, while the catalogue's tables stay within so many bytes of memory.
    Adopt(u64),
    Remove,
}

/// Takes in what the store holds, and goes on in the background. The receiver tells whether the store works.
pub(crate) async fn start(node: &Arc<Node>) -> Result<watch::Receiver<bool>, Status> {
    let (sender, is_up) = watch::channel(true);
    if node.values.is_persistent() {
        sweep(node, Strays::Adopt(u64::MAX)).await?;
        info!(entries = node.stats().entries, store = node.values.name(), "rebuilt the index");
        tokio::spawn(keep_checking(Arc::clone(node), sender));
        tokio::spawn(keep_sweeping(Arc::clone(node), is_up.clone()));
    }
    Ok(is_up)
}

async fn keep_checking(node: Arc<Node>, is_up: watch::Sender<bool>) {
    loop {
        tokio::time::sleep(PERIOD).await;
        let outcome = node.values.check().await;
        if outcome.is_ok() == *is_up.borrow() {
            continue;
        }
        is_up.send_replace(outcome.is_ok());
        match outcome {
            Ok(()) => info!("the store is back"),
            Err(status) => warn!("{}", status.message()),
        }
    }
}

/// The time from one sweep to the next.
pub(crate) fn pause(entries: u64) -> Duration {
    PERIOD + PAUSE_PER_ENTRY.mul_f64(entries as f64)
}

async fn keep_sweeping(node: Arc<Node>, is_up: watch::Receiver<bool>) {
    // In a store of its own, a stray is one that the node failed to remove.
    let policy = if node.values.is_shared() { Strays::Adopt(u64::MAX) } else { Strays::Remove };
    loop {
        tokio::time::sleep(pause(node.stats().entries)).await;
        let store_is_up = *is_up.borrow();
        if store_is_up && let Err(status) = sweep(&node, policy).await {
            warn!("{}", status.message());
        }
    }
}

/// Forgets entries that the store has lost, and deals with the values that the catalogue does not list.
pub(crate) async fn sweep(node: &Arc<Node>, policy: Strays) -> Result<Unlisted, Status> {
    let started = Instant::now();
    let most_table_bytes = match policy {
        Strays::Adopt(bytes) => bytes,
        Strays::Remove => u64::MAX,
    };
    let mut unseen = node.catalogue.lock().ids();
    let mut census = Census::new(node.catalogue.lock().most_new_entries(most_table_bytes));
    let mut count = |id| {
        if !unseen.remove(&id)
            && let Some(stray) = node.values.describe(id)
        {
            census.add(stray);
        }
    };
    node.values.for_each_id(&mut count).await?;
    forget(node, |id, _, inserted| inserted < started && unseen.contains(&id));

    let (newest_first, mut unlisted) = census.finish();
    if policy == Strays::Remove {
        node.discard(claim(node, &newest_first)).await;
        return Ok(unlisted);
    }
    let entries = read_newest(node, &newest_first, most_table_bytes, &mut unlisted).await?;
    for entry in entries.into_iter().rev() {
        match adopt(node, &entry) {
            Some(evicted) => node.evict(evicted).await,
            None => node.discard(vec![entry.id()]).await,
        }
    }
    make_room(node, &mut unlisted).await?;
    Ok(unlisted)
}

fn forget(node: &Node, is_lost: impl Fn(u64, &Entry, Instant) -> bool) {
    let mut catalogue = node.catalogue.lock();
    let lost = catalogue.remove_where(is_lost);
    node.metrics.lost.inc_by(lost.len() as u64);
    for id in lost {
        catalogue.release(id);
    }
}

/// A stray is claimed while it is read or removed, so that no upload or eviction changes it meanwhile.
fn claim(node: &Node, strays: &[Stored]) -> Vec<u64> {
    strays.iter().map(|stray| stray.id).filter(|&id| node.catalogue.lock().claim_stray(id)).collect()
}

/// The entries of as many strays as the tables have room for, claimed. Damaged ones are removed.
async fn read_newest(
    node: &Arc<Node>,
    newest_first: &[Stored],
    most_table_bytes: u64,
    unlisted: &mut Unlisted,
) -> Result<Vec<Entry>, Status> {
    let mut room = node.catalogue.lock().table_room(most_table_bytes);
    let mut entries: Vec<Entry> = Vec::new();
    for batch in newest_first.chunks(BATCH) {
        if room.is_full() {
            unlisted.add(batch);
            continue;
        }
        let ids = claim(node, batch);
        let headers = node.values.headers(&ids).await.inspect_err(|_| {
            let claimed = ids.iter().copied().chain(entries.iter().map(Entry::id));
            claimed.for_each(|id| node.catalogue.lock().release(id));
        })?;
        let mut damaged = Vec::new();
        for (id, header) in ids.into_iter().zip(headers) {
            match header {
                Header::Whole(entry) if room.take(&entry) => entries.push(entry),
                Header::Damaged => damaged.push(id),
                Header::Whole(_) | Header::Unreadable => {
                    node.catalogue.lock().release(id);
                    unlisted.add(batch.iter().find(|stray| stray.id == id));
                }
            }
        }
        node.discard(damaged).await;
    }
    Ok(entries)
}

/// Lists a claimed stray, and returns the ids evicted for it. If it cannot be listed, it stays claimed.
fn adopt(node: &Node, entry: &Entry) -> Option<Vec<u64>> {
    let id = entry.id();
    let mut catalogue = node.catalogue.lock();
    catalogue.release(id);
    let Ok(Some(evicted)) = catalogue.reserve(id, entry) else {
        catalogue.claim_stray(id);
        return None;
    };
    catalogue.commit(id, entry).expect("the scope was checked under the same lock");
    Some(evicted)
}

/// Removes unlisted values, which were used less recently than the listed ones, until the store fits its capacity.
async fn make_room(node: &Arc<Node>, unlisted: &mut Unlisted) -> Result<(), Status> {
    loop {
        let stats = node.stats();
        let is_too_much = |unlisted: &Unlisted| stats.bytes + unlisted.bytes > stats.capacity;
        if !is_too_much(unlisted) {
            return Ok(());
        }
        let mut doomed = Vec::new();
        let mut pick = |id| {
            if is_too_much(unlisted)
                && doomed.len() < MOST_REMOVED_AT_ONCE
                && let Some(stray) = node.values.describe(id).filter(|stray| unlisted.may_hold(stray))
                && node.catalogue.lock().claim_stray(id)
            {
                unlisted.remove(&stray);
                doomed.push(id);
            }
        };
        node.values.for_each_id(&mut pick).await?;
        if doomed.is_empty() {
            return Ok(());
        }
        node.evict(doomed).await;
    }
}
