//! Making the next slice on other threads while this one is written.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, channel};

use rayon::Scope;

/// Gives `make(index)`, and starts on the index after it.
pub(super) struct Ahead<'a, 'scope, T, Make> {
    scope: &'a Scope<'scope>,
    make: &'scope Make,
    count: usize,
    offered: Option<Offer<T>>,
}

/// Whoever claims it does the work. So the writer never waits for a task that no thread is free to start.
struct Offer<T> {
    index: usize,
    is_claimed: Arc<AtomicBool>,
    result: Receiver<T>,
}

impl<'a, 'scope, T: Send + 'scope, Make: Fn(usize) -> T + Sync> Ahead<'a, 'scope, T, Make> {
    pub(super) fn new(scope: &'a Scope<'scope>, make: &'scope Make, count: usize) -> Self {
        Self { scope, make, count, offered: None }
    }

    pub(super) fn get(&mut self, index: usize) -> T {
        let is_under_way =
            |offer: &Offer<T>| offer.is_claimed.swap(true, Ordering::AcqRel) && offer.index == index;
        let made = self.offered.take().filter(is_under_way).and_then(|offer| offer.result.recv().ok());
        let value = made.unwrap_or_else(|| (self.make)(index));
        self.offered = (index + 1 < self.count).then(|| self.offer(index + 1));
        value
    }

    fn offer(&self, index: usize) -> Offer<T> {
        let (sender, result) = channel();
        let is_claimed = Arc::new(AtomicBool::new(false));
        let (claim, make) = (Arc::clone(&is_claimed), self.make);
        self.scope.spawn(move |_| {
            if !claim.swap(true, Ordering::AcqRel) {
                // The writer may have failed and gone.
                let _ = sender.send(make(index));
            }
        });
        Offer { index, is_claimed, result }
    }
}
