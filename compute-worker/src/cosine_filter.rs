//! The inverse of `W + ρ ∇*∇`, for a `W` that is diagonal in the cosine basis.

use lamino_fourier::tables::fresh_id;
use lamino_fourier::{Cosine, Isa, Shape, Spectrum};
use rayon::prelude::*;

/// The y rows, and the x frequencies, that one task transforms.
pub(crate) const CHUNK: usize = 4;

/// ρ, and what is added to every eigenvalue.
pub(crate) type Weights = [f64; 2];

/// The eigenvalues of `W`. The [passes](crate::passes) divide by them.
pub struct CosineFilter {
    /// By this a device knows whether it has the spectra already.
    pub(crate) id: u64,
    pub(crate) cosine: Cosine,
    /// The one that has made the spectra.
    pub(crate) isa: Isa,
    /// One for each chunk of this rank's x frequencies.
    pub(crate) spectra: Vec<Spectrum>,
}

impl CosineFilter {
    pub(crate) fn new(cosine: Cosine, isa: Isa, spectra: Vec<Spectrum>) -> Self {
        Self { id: fresh_id(), cosine, isa, spectra }
    }

    /// For a lone worker, and sides that the transform need not extend. `fill` gets the square of a frequency
    /// along the slices, and gives the eigenvalue at each frequency along z.
    pub fn from_eigenvalues(
        isa: Isa,
        shape: Shape,
        z_weight: f64,
        fill: impl Fn(f32, &mut [f32]) + Sync,
    ) -> Self {
        let cosine = Cosine::new(shape).with_z_weight(z_weight as f32);
        assert_eq!(
            [cosine.dim(), [Cosine::extended(shape.y), shape.x, shape.z]],
            [[shape.y, shape.x, shape.z]; 2]
        );
        let squared = |index: usize, len: usize| (index as f32 / (2 * len) as f32).powi(2);
        let spectrum = |first: usize| {
            cosine.spectrum_of(first..shape.x.min(first + CHUNK), isa, |y, values| {
                for (x, line) in (first..).zip(values.chunks_mut(shape.z)) {
                    fill(squared(y, shape.y) + squared(x, shape.x), line);
                }
            })
        };
        let spectra = (0..shape.x).into_par_iter().step_by(CHUNK).map(spectrum).collect();
        Self::new(cosine, isa, spectra)
    }
}
