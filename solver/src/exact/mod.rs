//! The exact model: one volume, solved with the Fourier projector as it is.

mod demand;
mod forecast;
mod levels;
mod model;

pub(crate) use model::ExactModel;
