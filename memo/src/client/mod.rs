//! The client of the memory nodes.

mod coalesce;
mod drain;
mod lookups;
mod node;
mod nodes;
mod placement;

pub use drain::{Drained, drain};
pub(crate) use lookups::{Lookups, StandIn};
pub use node::NodeCredentials;
pub use nodes::{Nodes, status};
