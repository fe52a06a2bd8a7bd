//! The one error of the services and their clients.

/// Why a service cannot be set up, hosted or asked, in words for its user.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub String);
