//! Work that stays on the cards: the solver's variables with their passes, and the back-projection of tiles.

mod arrays;
mod cosine;
mod direct;
mod exchange;
mod lags;
mod lane;
mod ledger;
mod passes;
mod planes;
mod product;
mod residence;
mod shards;
mod solver;
mod sums;
mod tile;

pub(super) use direct::CardProjectors;
pub(super) use lane::CardHandle;
pub(super) use planes::CardPlanes;
pub(super) use residence::Residence;
