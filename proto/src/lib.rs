//! Lamino's gRPC contracts, and the rules that both ends share.

pub mod access;
pub mod coordinator;
pub mod dialling;
mod error;
pub mod memo;
pub mod transport;

pub use error::Error;
