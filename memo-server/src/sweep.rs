//! Keeps the catalogue in step with a store that outlives the node, and can change behind its back.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lamino_proto::memo::Entry;
use tokio::sync::watch;
use tonic::Status;
use tracing::{info, warn};

use crate::node::Node;

/// The time between checks of the store, and the least between sweeps.
const PERIOD: Duration = Duration::from_secs(1);

/// A large store is swept less often, so that sweeping takes a small share of the time.
const PAUSE_PER_ENTRY: Duration = Duration::from_micros(100);

/// What becomes of a whole value that the catalogue does not list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Strays {
    Adopt,
    Remove,
}

/// Takes in what the store holds, and goes on in the background. The receiver tells whether the store works.
pub(crate) async fn start(node: &Arc<Node>) -> Result<watch::Receiver<bool>, Status> {
    let (sender, is_up) = watch::channel(true);
    if node.values.is_persistent() {
        sweep(node, Strays::Adopt).await?;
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
pub(crate) fn pause(node: &Node) -> Duration {
    let entries = node.catalogue.lock().len();
    PERIOD + PAUSE_PER_ENTRY.mul_f64(entries as f64)
}

async fn keep_sweeping(node: Arc<Node>, is_up: watch::Receiver<bool>) {
    // In a store of its own, a stray is one that the node failed to remove.
    let policy = if node.values.is_shared() { Strays::Adopt } else { Strays::Remove };
    loop {
        tokio::time::sleep(pause(&node)).await;
        let store_is_up = *is_up.borrow();
        if store_is_up && let Err(status) = sweep(&node, policy).await {
            warn!("{}", status.message());
        }
    }
}

/// Forgets entries that the store has lost, and leaves no value in it that the catalogue does not list.
pub(crate) async fn sweep(node: &Arc<Node>, policy: Strays) -> Result<(), Status> {
    let started = Instant::now();
    let held: HashSet<_> = node.values.ids().await?.into_iter().collect();
    {
        let mut catalogue = node.catalogue.lock();
        let lost = catalogue.remove_where(|id, _, inserted| inserted < started && !held.contains(&id));
        node.metrics.lost.inc_by(lost.len() as u64);
        for id in lost {
            catalogue.release(id);
        }
    }

    // A stray is claimed while it is read, so that no upload or eviction changes it meanwhile.
    let strays: Vec<_> = held.into_iter().filter(|&id| node.catalogue.lock().claim_stray(id)).collect();
    if policy == Strays::Remove {
        node.discard(strays).await;
        return Ok(());
    }
    let entries = node.values.entries(&strays).await.inspect_err(|_| {
        for &id in &strays {
            node.catalogue.lock().release(id);
        }
    })?;
    let mut unusable: HashSet<_> = strays.into_iter().collect();
    for entry in entries {
        if let Some(evicted) = adopt(node, &entry) {
            unusable.remove(&entry.id());
            node.evict(evicted).await;
        }
    }
    node.discard(unusable.into_iter().collect()).await;
    Ok(())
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
