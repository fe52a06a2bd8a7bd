//! Lamino's gRPC contracts, and the rules that both ends share.

pub mod access;
pub mod coordinator;
pub mod memo;
#[doc(hidden)]
pub mod transport;
