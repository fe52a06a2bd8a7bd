//! The CPU as a device.

use std::sync::{Arc, Mutex};

use lamino_fourier::{Isa, Scratch};
use rayon::prelude::*;

use crate::Result;
use crate::device::Device;
use crate::stage::{Chunk, Stage};

/// The threads of the current rayon pool, with one instruction set. Clones share working memory.
#[derive(Clone)]
pub struct Cpu {
    isa: Isa,
    idle: Arc<Mutex<Vec<Scratch>>>,
}

impl Cpu {
    pub fn new(isa: Isa) -> Self {
        Self { isa, idle: Arc::default() }
    }

    pub fn isa(&self) -> Isa {
        self.isa
    }

    /// Frees the working memory, which has grown to fit the largest transform so far.
    pub fn release(&self) {
        self.idle.lock().expect("nothing panics under this lock").clear();
    }

    /// Calls `work` on every item in parallel, and returns the results in order.
    pub fn map<T: Send, R: Send>(&self, items: Vec<T>, work: impl Fn(T, &mut Scratch) -> R + Sync) -> Vec<R> {
        let idle = || self.idle.lock().expect("nothing panics under this lock");
        let one = |item| {
            let mut scratch = idle().pop().unwrap_or_else(|| Scratch::new(self.isa));
            let result = work(item, &mut scratch);
            idle().push(scratch);
            result
        };
        items.into_par_iter().with_max_len(1).map(one).collect()
    }
}

impl Device for Cpu {
    fn name(&self) -> String {
        "cpu".into()
    }

    fn takes_packed_kernels(&self) -> bool {
        true
    }

    fn run(&self, stage: Stage, chunks: &mut [Chunk]) -> Result<()> {
        self.map(
            chunks.iter_mut().collect(),
            |&mut Chunk { first, input, operand, ref mut output }, scratch| {
                let output = output.view_mut();
                let input = || input.expect("only the convolution works in place");
                match stage {
                    Stage::Fu1d(plan) => plan.forward(input(), output, scratch),
                    Stage::Fu1dAdjoint(plan) => plan.adjoint(input(), output, scratch),
                    Stage::Fu2d(plan) => plan.forward(first, input(), operand, output, scratch),
                    Stage::Fu2dAdjoint(plan) => plan.adjoint(first, input(), output, scratch),
                    Stage::F2d(plan) => plan.forward(input(), output, scratch),
                    Stage::F2dAdjoint(plan) => plan.adjoint(input(), output, scratch),
                    Stage::Convolve(plan) => plan.apply(operand.expect("kernels"), output, scratch),
                }
            },
        );
        Ok(())
    }
}
