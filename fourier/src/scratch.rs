//! Working memory for one thread.

use std::any::Any;

use fearless_simd::Simd;

use crate::isa::Isa;
use crate::lanes::Lanes;

/// Working memory for one thread, and the instruction set that the thread uses.
///
/// It grows to fit the largest transform that it has served. Its contents never affect a result.
pub struct Scratch {
    pub(crate) isa: Isa,
    pub(crate) vectors: Vectors,
    pub(crate) grid: Vec<f32>,
}

impl Scratch {
    pub fn new(isa: Isa) -> Self {
        Self { isa, vectors: Vectors(Box::new(())), grid: Vec::new() }
    }
}

/// A `Vec<Lanes<S>>` for whichever instruction set is in use.
pub(crate) struct Vectors(Box<dyn Any + Send>);

impl Vectors {
    /// Two buffers of the given lengths, holding junk.
    pub(crate) fn take<S: Simd>(&mut self, simd: S, lens: [usize; 2]) -> [&mut [Lanes<S>]; 2] {
        let len = lens[0] + lens[1];
        if self.0.downcast_ref::<Vec<Lanes<S>>>().is_none_or(|held| held.len() < len) {
            // NaN makes any use of stale scratch show in the result.
            self.0 = Box::new(vec![Lanes::zero(simd).scale(f32::NAN); len]);
        }
        let held = self.0.downcast_mut::<Vec<Lanes<S>>>().expect("the type was just checked");
        held[..len].split_at_mut(lens[0]).into()
    }
}
