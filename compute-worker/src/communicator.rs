//! The seam through which ranks talk.

use ndarray::{ArrayView3, ArrayViewMut3};

use crate::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Toward {
    /// To the rank before, which holds lower y.
    Previous,
    Next,
}

/// Collective operations: every rank makes the same calls in the same order.
pub trait Communicator: Send + Sync {
    /// This rank, from 0.
    fn rank(&self) -> usize;

    fn ranks(&self) -> usize;

    /// The operations begun so far, by which a stuck rank is told from a slow one. Any thread may ask.
    fn exchanges(&self) -> u64 {
        0
    }

    /// The bytes of arrays sent to other ranks so far.
    fn bytes_sent(&self) -> u64 {
        0
    }

    /// Every rank's text, on every rank.
    fn gather(&self, text: &str) -> Result<Vec<String>>;

    /// Replaces each value by its sum over the ranks.
    fn sum(&self, values: &mut [f64]) -> Result<()>;

    /// Sends to one neighbour and receives from the other. `receive` is left alone at the end of the
    /// line, and when the neighbour sends nothing.
    fn shift(&self, toward: Toward, send: &[f32], receive: &mut [f32]) -> Result<()>;

    /// Sends `send[r]` to rank `r` and fills `receive[r]` from it. The last two axes of each are contiguous.
    fn all_to_all(&self, send: &[ArrayView3<f32>], receive: &mut [ArrayViewMut3<f32>]) -> Result<()>;
}

pub struct Alone;

impl Communicator for Alone {
    fn rank(&self) -> usize {
        0
    }

    fn ranks(&self) -> usize {
        1
    }

    fn gather(&self, text: &str) -> Result<Vec<String>> {
        Ok(vec![text.into()])
    }

    fn sum(&self, _: &mut [f64]) -> Result<()> {
        Ok(())
    }

    fn shift(&self, _: Toward, _: &[f32], _: &mut [f32]) -> Result<()> {
        Ok(())
    }

    fn all_to_all(&self, send: &[ArrayView3<f32>], receive: &mut [ArrayViewMut3<f32>]) -> Result<()> {
        receive[0].assign(&send[0]);
        Ok(())
    }
}
