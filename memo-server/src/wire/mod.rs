//! gRPC messages, read and written a part at a time.
//!
//! tonic's codec holds each message whole. With 64 streams, one connection could then take hundreds of megabytes.

mod allowance;
mod incoming;
mod outgoing;

pub(crate) use allowance::{Allowance, SMALL_MESSAGE};
pub(crate) use incoming::{Field, Incoming};
pub(crate) use outgoing::{Outgoing, paced, reply, respond};
