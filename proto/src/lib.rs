//! Lamino's gRPC contracts, and the rules that both ends share.

pub mod access;
pub mod coordinator;
#[doc(hidden)]
pub mod dialling;
pub mod memo;
#[doc(hidden)]
pub mod transport;
