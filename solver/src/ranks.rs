//! Keeping ranks in step: a failure of one is a failure of all, and work that they divide is known to each.

use std::ops::Range;

use lamino_compute_worker::{Error, Result, Worker};
use ndarray::{ArrayViewMut3, Axis, s};
use rayon::prelude::*;

/// The first failure of any rank, on every rank.
pub(crate) fn first_failure<T>(worker: &Worker, outcome: &Result<T>) -> Result<Option<String>> {
    let own = outcome.as_ref().err().map(ToString::to_string).unwrap_or_default();
    Ok(worker.communicator().gather(&own)?.into_iter().find(|failure| !failure.is_empty()))
}

/// Fails on every rank if the scan could not be read on one, so that none goes on to an exchange alone.
pub fn agree<T>(worker: &Worker, outcome: Result<T>) -> Result<T> {
    match first_failure(worker, &outcome)? {
        Some(failure) if outcome.is_ok() => Err(Error::Scan(failure.into())),
        _ => outcome,
    }
}

/// Fills the other ranks' `shares` of the first axis, where each rank has filled its own.
pub(crate) fn share_rows(worker: &Worker, whole: ArrayViewMut3<f32>, shares: &[Range<usize>]) -> Result<()> {
    let communicator = worker.communicator();
    let mut rest = whole;
    let mut parts = Vec::new();
    for share in shares {
        let (part, after) = rest.split_at(Axis(0), share.len());
        parts.push(part);
        rest = after;
    }
    let own = std::mem::replace(&mut parts[communicator.rank()], rest.slice_move(s![..0, .., ..]));
    let mut sent = vec![own.view(); shares.len()];
    sent[communicator.rank()] = own.slice(s![..0, .., ..]);
    communicator.all_to_all(&sent, &mut parts)
}

/// What `work` gives for each index below `count`, to the same bit on any number of ranks.
pub fn shared_map<const N: usize>(
    worker: &Worker,
    count: usize,
    work: impl Fn(usize) -> [f64; N] + Sync,
) -> Result<Vec<[f64; N]>> {
    let own = worker.paced_shares(count).swap_remove(worker.communicator().rank());
    let mut results = vec![[0.0; N]; count];
    results[own.clone()].par_iter_mut().zip(own).for_each(|(result, index)| *result = work(index));
    worker.communicator().sum(results.as_flattened_mut())?;
    Ok(results)
}
