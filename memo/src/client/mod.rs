//! The client of the memory nodes.

mod coalesce;
mod lookups;
mod node;
mod nodes;

pub(crate) use lookups::{Lookups, StandIn};
pub use node::NodeCredentials;
pub use nodes::{Nodes, status};
