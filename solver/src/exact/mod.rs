//! The exact model: one volume, solved with the Fourier projector as it is.

mod background;
mod demand;
mod forecast;
mod model;

pub(crate) use model::ExactModel;
