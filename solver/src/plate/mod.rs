//! The local model, for a plate that is far wider than the view. docs/plates.md gives the method.
//!
//! The plate is cut into tiles. Each is back-projected, and solved by itself with the ADMM loop.

mod aperture;
mod demand;
mod forecast;
mod guide;
mod model;
mod mosaic;
mod piece;
mod pieces;
mod recall;
mod response;
mod run;
mod tally;
mod tile;

pub use piece::Piece;
pub(crate) use pieces::Plate;
