//! The constants of the transform and of its spectra, for a device that has its own kernels.

use super::line::LineTransform;
use super::{Cosine, Spectrum};
use crate::isa::Isa;

#[doc(hidden)]
impl Cosine {
    /// For a side of so many voxels, the factor `f` of each coefficient `f V[k] + f* V[-k]`.
    pub fn factors(side: usize) -> Vec<[f32; 2]> {
        LineTransform::orthonormal(side).factors()
    }

    /// The first z frequency with sines along y and x, or the number of z frequencies.
    pub fn first_sine(&self) -> usize {
        self.first_sine.min(self.z.outputs())
    }
}

#[doc(hidden)]
impl Spectrum {
    /// The Laplacian's term at each y frequency. It is subtracted for sines.
    pub fn along(&self) -> &[f32] {
        &self.along
    }

    /// The Laplacian's other term, indexed (x frequency, z frequency).
    pub fn across(&self) -> &[f32] {
        &self.across
    }

    /// The top halves of the eigenvalues at one y frequency, indexed like [`Self::across`].
    pub fn eigenvalues(&self, isa: Isa, y: usize) -> impl Iterator<Item = u16> {
        let lanes = isa.lanes();
        let pairs = self.packed.chunks(self.along.len() * lanes).flat_map(move |words| {
            let words = words[y * lanes..][..lanes].iter();
            words.clone().map(|word| (word >> 16) as u16).chain(words.map(|&word| word as u16))
        });
        pairs.take(self.across.len())
    }
}
