//! Lamino's gRPC contracts, and the rules that both ends share.

pub mod access;
pub mod dialling;
mod error;
pub mod memo;
pub mod transport;

pub use error::Error;

pub mod coordinator {
    tonic::include_proto!("lamino.coordinator.v1");
}
