//! The memory that the replies on one connection may hold until its client has read them.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Every stream may have one message of this size on its way, whatever the others hold.
pub(crate) const SMALL_MESSAGE: usize = 32 << 10;

/// Larger messages share this much.
const SHARED_BYTES: usize = 5 << 20;

pub(crate) struct Allowance(Arc<Semaphore>);

pub(crate) type Lease = OwnedSemaphorePermit;

impl Default for Allowance {
    fn default() -> Self {
        Self::of(SHARED_BYTES)
    }
}

impl Allowance {
    pub(crate) fn of(bytes: usize) -> Self {
        Self(Arc::new(Semaphore::new(bytes)))
    }

    pub(crate) async fn lease(&self, bytes: usize) -> Lease {
        Arc::clone(&self.0).acquire_many_owned(bytes as u32).await.expect("it is never closed")
    }
}

/// The lease ends when the transport has written these bytes.
pub(super) fn leased(bytes: Bytes, lease: Lease) -> Bytes {
    Bytes::from_owner(Leased { bytes, _lease: lease })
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
