//! The memory that the replies on one connection may hold until its client has read them.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Every stream may have one message of this size on its way, whatever the others hold.
pub(crate) const SMALL_MESSAGE: usize = 32 << 10;

/// Larger messages share this much.
const SHARED_BYTES: usize = 5 << 20;

#[derive(Clone)]
pub(crate) struct Allowance {
    bytes: Arc<Semaphore>,
}

impl Default for Allowance {
    fn default() -> Self {
        Self::of(SHARED_BYTES)
    }
}

impl Allowance {
    pub(crate) fn of(bytes: usize) -> Self {
        Self { bytes: Arc::new(Semaphore::new(bytes)) }
    }

    pub(crate) async fn lease(&self, bytes: usize) -> Lease {
        let permit = Arc::clone(&self.bytes).acquire_many_owned(bytes as u32).await;
        Lease { _permit: permit.expect("it is never closed") }
    }
}

pub(crate) struct Lease {
    _permit: OwnedSemaphorePermit,
}

impl Lease {
    /// The lease ends when the transport has written these bytes.
    pub(crate) fn covering(self, bytes: Bytes) -> Bytes {
        Bytes::from_owner(Leased { bytes, _lease: self })
    }
}

struct Leased {
    bytes: Bytes,
    _lease: Lease,
}

impl AsRef<[u8]> for Leased {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
