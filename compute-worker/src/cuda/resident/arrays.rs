//! Arrays on a card, and the other arguments of a kernel.

use std::ops::Range;
use std::sync::Arc;

use crate::Result;
use crate::cuda::handles::{Buffer, Context, Pointer};

/// Its length counts numbers of four bytes.
pub(super) struct Array {
    buffer: Buffer,
    len: usize,
}

/// A part of an array.
#[derive(Clone, Copy)]
pub(super) struct Span<'a> {
    array: &'a Array,
    first: usize,
    len: usize,
}

impl Array {
    pub(super) fn new(context: &Arc<Context>, len: usize) -> Result<Self> {
        // The driver refuses to allocate nothing, and a kernel may be given an empty array of any type.
        let bytes = (len * size_of::<f32>()).max(size_of::<f64>());
        Ok(Self { buffer: Buffer::new(context, bytes)?, len })
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn all(&self) -> Span<'_> {
        Span { array: self, first: 0, len: self.len }
    }

    pub(super) fn part(&self, range: Range<usize>) -> Span<'_> {
        self.all().part(range)
    }
}

impl<'a> Span<'a> {
    pub(super) fn len(self) -> usize {
        self.len
    }

    pub(super) fn bytes(self) -> usize {
        self.len * size_of::<f32>()
    }

    pub(super) fn context(self) -> &'a Context {
        &self.array.buffer.context
    }

    pub(super) fn pointer(self) -> Pointer {
        self.array.buffer.pointer() + (self.first * size_of::<f32>()) as u64
    }

    pub(super) fn part(self, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= self.len);
        Self { first: self.first + range.start, len: range.len(), ..self }
    }

    pub(super) fn from(self, first: usize) -> Self {
        self.part(first..self.len)
    }

    /// Some of its rows, which are `len` long.
    pub(super) fn rows(self, rows: Range<usize>, len: usize) -> Self {
        self.part(rows.start * len..rows.end * len)
    }

    pub(super) fn row(self, row: usize, len: usize) -> Self {
        self.rows(row..row + 1, len)
    }
}

/// A kernel's parameter. Each is eight bytes wide, or a struct of such fields.
pub(super) trait Argument {
    fn words(&self) -> Vec<u64>;
}

impl Argument for usize {
    fn words(&self) -> Vec<u64> {
        vec![*self as u64]
    }
}

impl Argument for isize {
    fn words(&self) -> Vec<u64> {
        vec![*self as u64]
    }
}

impl Argument for Pointer {
    fn words(&self) -> Vec<u64> {
        vec![*self]
    }
}

impl Argument for f64 {
    fn words(&self) -> Vec<u64> {
        vec![self.to_bits()]
    }
}

impl Argument for f32 {
    fn words(&self) -> Vec<u64> {
        f64::from(*self).words()
    }
}

impl Argument for Span<'_> {
    fn words(&self) -> Vec<u64> {
        self.pointer().words()
    }
}

impl Argument for Array {
    fn words(&self) -> Vec<u64> {
        self.all().words()
    }
}

/// A pointer that may be null.
impl Argument for Option<Span<'_>> {
    fn words(&self) -> Vec<u64> {
        self.map_or(0, Span::pointer).words()
    }
}

/// A struct whose fields are of one type.
impl<T: Argument, const N: usize> Argument for [T; N] {
    fn words(&self) -> Vec<u64> {
        self.iter().flat_map(Argument::words).collect()
    }
}

/// A struct with fields of two types.
impl<A: Argument, B: Argument> Argument for (A, B) {
    fn words(&self) -> Vec<u64> {
        [self.0.words(), self.1.words()].concat()
    }
}
