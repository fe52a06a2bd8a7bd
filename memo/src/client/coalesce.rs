//! Gathers the queries of different chunks into batches.

use std::time::Duration;

use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{Instant, timeout_at};

/// A batch leaves when its keys reach this size, or when its first has waited this long.
const FULL_BYTES: usize = 4 << 10;
const DEADLINE: Duration = Duration::from_millis(1);

/// The next batch, or `None` when the senders have gone. A chunk asks one thing at a time, so a
/// batch never holds two keys of one chunk.
pub(super) async fn next_batch<T>(
    queries: &mut UnboundedReceiver<T>,
    bytes: impl Fn(&T) -> usize,
) -> Option<Vec<T>> {
    let first = queries.recv().await?;
    let deadline = Instant::now() + DEADLINE;
    let mut size = bytes(&first);
    let mut batch = vec![first];
    while size < FULL_BYTES
        && let Ok(Some(query)) = timeout_at(deadline, queries.recv()).await
    {
        size += bytes(&query);
        batch.push(query);
    }
    Some(batch)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_full_batch_leaves_at_once_and_a_short_one_at_the_deadline() {
        let (sender, mut queries) = tokio::sync::mpsc::unbounded_channel();
        (0..6).for_each(|query| sender.send(query).unwrap());
        let started = Instant::now();
        assert_eq!(next_batch(&mut queries, |_| 1024).await, Some(vec![0, 1, 2, 3]));
        assert_eq!(started.elapsed(), Duration::ZERO);
        assert_eq!(next_batch(&mut queries, |_| 1024).await, Some(vec![4, 5]));
        assert_eq!(started.elapsed(), DEADLINE);
        drop(sender);
        assert_eq!(next_batch(&mut queries, |_| 1024).await, None);
    }
}
