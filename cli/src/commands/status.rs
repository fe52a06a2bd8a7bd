//! The commands that ask a running service: `lamino status` and `lamino memo`.

use std::path::PathBuf;

use bytesize::ByteSize;
use lamino_coordinator::Client;
use lamino_job::settings::Credentials;
use lamino_job::{Error, Result};
use lamino_memo::Drained;
use lamino_proto::coordinator::{Heartbeat, Rank, TileList};
use serde_json::json;

use crate::arguments::{Drain, MemoCommand, NodeChange, Status};
use crate::terminal::answer;

fn running(cause: impl ToString) -> Error {
    Error::Running(cause.to_string())
}

fn client(address: &str, token_file: Option<&PathBuf>) -> Result<Client> {
    let mut credentials = Credentials::default();
    credentials.token_file = token_file.cloned();
    Client::new(address, &credentials.token()?).map_err(|error| Error::Input(error.to_string()))
}

fn node_line(nodes: &[String]) -> String {
    format!(
        "memory nodes: {}",
        if nodes.is_empty() { "none".into() } else { nodes.join(", ") }.escape_debug()
    )
}

/// Such as "0-3, 7".
fn as_ranges(tiles: &[u32]) -> String {
    let runs = tiles.chunk_by(|before, after| before.checked_add(1) == Some(*after));
    let range = |run: &[u32]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    runs.map(range).collect::<Vec<_>>().join(", ")
}

fn tile_lines(tiles: &TileList) -> impl Iterator<Item = String> {
    let states =
        [("finished", &tiles.finished), ("being solved", &tiles.solving), ("waiting", &tiles.waiting)];
    let in_use = states.into_iter().filter(|(_, tiles)| !tiles.is_empty());
    in_use.map(|(state, tiles)| format!("  tiles {state}: {}", as_ranges(tiles)))
}

pub(super) fn of_job(arguments: &Status) -> Result<()> {
    let client = client(&arguments.address, arguments.token_file.as_ref())?;
    let status = client.status().map_err(running)?;
    let tiles = client.tiles().map_err(running)?;
    let Heartbeat { iteration, expected, objective, .. } =
        status.ranks.first().and_then(|rank| rank.last).unwrap_or_default();
    let done = |rank: &Rank| rank.last.unwrap_or_default().iteration;
    if arguments.json {
        let describe = |(rank, tiles): (&Rank, &TileList)| {
            let Rank { host, device, threads, share, seconds_silent, .. } = rank;
            let tiles =
                json!({ "finished": tiles.finished, "solving": tiles.solving, "waiting": tiles.waiting });
            json!({ "host": host, "device": device, "threads": threads, "share": share, "iteration": done(rank), "seconds_silent": seconds_silent, "tiles": tiles })
        };
        let ranks: Vec<_> = status.ranks.iter().zip(&tiles).map(describe).collect();
        return answer(
            json!({ "iteration": iteration, "expected": expected, "objective": objective, "ranks": ranks, "memory_nodes": status.memory_nodes }),
        );
    }
    let unit = if tiles.iter().all(|tiles| *tiles == TileList::default()) { "iteration" } else { "tile" };
    let mut lines = vec![if iteration == 0 {
        "setting up".into()
    } else {
        format!("{unit} {iteration} of {expected}, objective {objective:.5e}")
    }];
    for (number, rank @ Rank { host, device, threads, share, seconds_silent, .. }) in
        status.ranks.iter().enumerate()
    {
        let host = host.escape_debug();
        let device = device.escape_debug();
        let share = 100.0 * share;
        let done = done(rank);
        lines.push(format!("rank {number} on {host}: {device}, {threads} thread(s), share {share:.0} %, {unit} {done}, heard {seconds_silent:.1} s ago"));
        lines.extend(tile_lines(&tiles[number]));
    }
    lines.push(node_line(&status.memory_nodes));
    answer(lines.join("\n"))
}

fn add_node(arguments: &NodeChange) -> Result<()> {
    let client = client(&arguments.coordinator, arguments.token_file.as_ref())?;
    answer(node_line(&client.add_node(&arguments.node).map_err(running)?))
}

fn drain_node(arguments: &Drain) -> Result<()> {
    let Drain { node, to, coordinator, credentials } = arguments;
    if to.contains(node) {
        return Err(Error::Input(format!("--to names {node} itself; give the other nodes")));
    }
    let loaded = credentials.load()?;
    let hand_over = |heirs: &[String]| {
        let Drained { entries, bytes } = lamino_memo::drain(node, heirs, &loaded).map_err(running)?;
        answer(format!(
            "{entries} entries with {} are now on {}",
            ByteSize(bytes),
            heirs.join(", ").escape_debug()
        ))
    };
    let Some(coordinator) = coordinator else { return hand_over(to) };
    let others = client(coordinator, credentials.token_file.as_ref())?.drain_node(node).map_err(running)?;
    answer(node_line(&others))?;
    if !to.is_empty() {
        return hand_over(to);
    }
    // A node is often drained from a job because it has failed.
    if let Some(Err(error)) = (!others.is_empty()).then(|| hand_over(&others)) {
        eprintln!("warning: its values were not handed over: {error}");
    }
    Ok(())
}

pub(super) fn memo(command: &MemoCommand) -> Result<()> {
    match command {
        MemoCommand::Status { address, json, credentials } => of_node(address, *json, credentials),
        MemoCommand::Add(change) => add_node(change),
        MemoCommand::Drain(drain) => drain_node(drain),
    }
}

fn of_node(address: &str, json: bool, credentials: &Credentials) -> Result<()> {
    let stats = lamino_memo::status(address, &credentials.load()?).map_err(running)?;
    let counts = [
        ("entries", stats.entries),
        ("scopes", stats.scopes),
        ("queries", stats.queries),
        ("fetches", stats.fetches),
        ("hits", stats.hits),
        ("inserts", stats.inserts),
        ("evictions", stats.evictions),
        ("lost", stats.lost),
    ];
    if json {
        let mut object = json!({ "version": stats.version, "store": stats.store, "capacity": stats.capacity, "bytes": stats.bytes, "bytes_served": stats.bytes_served, "seconds_saved": stats.seconds_saved });
        for (name, count) in counts {
            object[name] = count.into();
        }
        return answer(object);
    }
    let version = stats.version.escape_debug();
    let store = stats.store.escape_debug();
    let head = format!(
        "version    {version}\nstore      {store}\nused       {} of {}\nserved     {}\nsaved      {:.1} s",
        ByteSize(stats.bytes),
        ByteSize(stats.capacity),
        ByteSize(stats.bytes_served),
        stats.seconds_saved
    );
    answer(counts.iter().fold(head, |text, (name, count)| format!("{text}\n{name:<10} {count}")))
}
