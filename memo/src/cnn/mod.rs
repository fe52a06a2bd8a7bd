//! The paper's encoder: 32 filters of 5 x 5, 64 of 3 x 3, and a dense layer to 60 numbers.
//!
//! It has no biases, so scaling a chunk scales its key and one model serves every brightness.

mod layers;
mod record;
mod train;
mod weights;

pub(crate) use layers::pool;
pub use record::Recorder;
pub use train::Training;
pub use weights::CnnWeights;
