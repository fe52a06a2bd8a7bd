//! What every memo does with a stage's chunks.

use lamino_compute_worker::{Chunk, Compute, Counts, Result};
use ndarray::ArrayView3;

/// A stage that works in place has its input where its output will be.
pub(crate) fn input_of<'a>(chunk: &'a Chunk) -> ArrayView3<'a, f32> {
    chunk.input.map_or_else(|| chunk.output.view(), |input| input.reborrow())
}

pub(crate) fn compute_all(mut chunks: Vec<Chunk>, compute: &mut Compute) -> Result<Counts> {
    compute(&mut chunks)?;
    Ok(Counts { computed: chunks.len() as u64, ..Counts::default() })
}
