//! Where a row or a column lies before and after binning. Whole numbers are the centres of pixels.

/// Where a place lies once blocks of `bin` pixels are averaged.
#[inline]
pub fn binned_place(place: f64, bin: usize) -> f64 {
    (place - centre_of_block(bin)) / bin as f64
}

pub fn unbinned_place(place: f64, bin: usize) -> f64 {
    place * bin as f64 + centre_of_block(bin)
}

#[inline]
fn centre_of_block(bin: usize) -> f64 {
    (bin - 1) as f64 / 2.0
}
