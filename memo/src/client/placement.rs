//! Which node a value goes to, and how it is found wherever it is.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;

use futures_util::future::join_all;
use lamino_proto::memo::{Entry, Match, Query};
use xxhash_rust::xxh3::xxh3_64;

use super::node::RemoteNode;

/// The node with the highest claim gets a scope's new values, so a node that comes or goes moves only its own share.
fn claim(address: &str, scope: &[u8]) -> u64 {
    xxh3_64(&[scope, address.as_bytes()].concat())
}

/// The nodes that are up, by their claims to a scope. The first is the likeliest to hold its values.
pub(super) fn by_claim(nodes: &[Arc<RemoteNode>], scope: &[u8]) -> Vec<Arc<RemoteNode>> {
    let mut up: Vec<_> = nodes.iter().filter(|node| node.is_up()).cloned().collect();
    up.sort_by_key(|node| Reverse(claim(&node.address, scope)));
    up
}

/// The nearest entries on all of the nodes, each with one that holds it. Values stay where they were put, and that may
/// have been among other nodes, or nodes of other names.
pub(super) async fn search(nodes: &[Arc<RemoteNode>], query: Query) -> Vec<(Arc<RemoteNode>, Entry)> {
    let answers = join_all(nodes.iter().map(|node| node.search(query.clone()))).await;
    let mut matches: Vec<(&Arc<RemoteNode>, Match)> = Vec::new();
    for (node, answer) in nodes.iter().zip(answers) {
        matches.extend(answer.into_iter().map(|found| (node, found)));
    }
    matches.sort_by(|(_, a), (_, b)| a.distance.total_cmp(&b.distance));
    let mut seen = HashSet::new();
    matches.retain(|(_, found)| seen.insert(found.id));
    let entries = matches.into_iter().filter_map(|(node, found)| Some((Arc::clone(node), found.entry?)));
    entries.filter(|(_, entry)| entry.scope == query.scope).take(query.neighbours.max(1) as usize).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_node_takes_a_fair_share_and_moves_nothing_else() {
        let addresses = ["a:1", "a:2", "b:1", "b:2"];
        let owner = |count, scope: u32| {
            (0..count).max_by_key(|&i| claim(addresses[i], &scope.to_le_bytes())).unwrap()
        };
        let moved: Vec<_> = (0..4000).filter(|&scope| owner(3, scope) != owner(4, scope)).collect();
        assert!(moved.iter().all(|&scope| owner(4, scope) == 3));
        // A quarter, within four standard deviations.
        assert!(moved.len().abs_diff(1000) < 110, "{}", moved.len());
    }
}
