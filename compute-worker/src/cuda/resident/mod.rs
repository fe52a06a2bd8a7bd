//! Work that stays on the cards: the views, their back-projection, and the solver's variables with their passes.

mod arrays;
mod correction;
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
mod views;

pub(super) use direct::CardProjectors;
pub(super) use lane::CardHandle;
pub(super) use planes::CardPlanes;
pub(super) use residence::Residence;
pub(super) use views::CardViews;
