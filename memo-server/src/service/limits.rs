//! What a request may hold.

use std::ops::RangeInclusive;

use lamino_proto::memo::{MAX_KEY, MAX_SCOPE};
use tonic::Status;

/// Larger numbers would overflow a squared distance.
const MAX_NUMBER: f32 = 1e17;

pub(super) fn check_count(what: &str, found: usize, allowed: RangeInclusive<usize>) -> Result<(), Status> {
    if allowed.contains(&found) {
        return Ok(());
    }
    let (least, most) = allowed.into_inner();
    Err(Status::invalid_argument(format!("{what}: {found}; {least} to {most} are allowed")))
}

pub(super) fn check_scope(scope: &[u8]) -> Result<(), Status> {
    check_count("bytes in the scope", scope.len(), 1..=MAX_SCOPE)
}

pub(super) fn check_key(scope: &[u8], key: &[f32]) -> Result<(), Status> {
    check_scope(scope)?;
    check_count("numbers in the key", key.len(), 1..=MAX_KEY)?;
    match key.iter().find(|number| !(-MAX_NUMBER..=MAX_NUMBER).contains(*number)) {
        Some(number) => Err(Status::invalid_argument(format!(
            "the key holds {number:e}; numbers must be within ±{MAX_NUMBER:e}"
        ))),
        None => Ok(()),
    }
}
