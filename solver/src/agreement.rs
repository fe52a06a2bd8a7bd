//! Keeping ranks in step when one of them fails.

use lamino_compute_worker::{Error, Result, Worker};

/// The first failure of any rank, on every rank.
pub(crate) fn first_failure<T>(worker: &Worker, outcome: &Result<T>) -> Result<Option<String>> {
    let own = outcome.as_ref().err().map(ToString::to_string).unwrap_or_default();
    Ok(worker.communicator().gather(&own)?.into_iter().find(|failure| !failure.is_empty()))
}

/// Fails on every rank if the scan could not be read on one, so that none goes on to an exchange alone.
pub(crate) fn agree<T>(worker: &Worker, outcome: Result<T>) -> Result<T> {
    match first_failure(worker, &outcome)? {
        Some(failure) if outcome.is_ok() => Err(Error::Scan(failure.into())),
        _ => outcome,
    }
}
