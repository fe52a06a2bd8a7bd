//! The coordinator's service.

pub use generated::*;

#[allow(missing_docs, clippy::all, reason = "generated from coordinator.proto, which documents it")]
mod generated {
    tonic::include_proto!("lamino.coordinator.v1");
}
