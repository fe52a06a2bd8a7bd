//! The passes, on the host's threads.

mod division;
mod laplacian;
mod passes;
mod product;
mod rows;
mod stencil;
mod tile_shrink;
mod tile_step;

pub(crate) use passes::HostPasses;
pub use product::rows_at_once;
pub use rows::replace;
