//! The two distances that make a beam a cone.

/// From the source, in millimetres.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Distances {
    pub to_origin: f64,
    pub to_detector: f64,
}

impl Distances {
    pub(crate) fn new(to_origin: Option<f64>, to_detector: Option<f64>) -> Option<Self> {
        Some(Self { to_origin: to_origin?, to_detector: to_detector? })
            .filter(|own| own.magnification() >= 1.0)
    }

    pub fn magnification(self) -> f64 {
        self.to_detector / self.to_origin
    }

    /// The distance to the origin in pixels that are so many micrometres wide there.
    pub(crate) fn in_pixels(self, pixel_size: f64) -> f64 {
        1e3 * self.to_origin / pixel_size
    }
}
