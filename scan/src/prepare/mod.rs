//! From a raw scan to the line integrals that are reconstructed. It applies findings, and makes none.

mod cone;
mod fingerprint;
mod held_views;
mod line_integrals;
mod monitor;
mod pixel_map;
mod pixels;
mod preparation;
mod raw_frames;
mod references;
mod repairs;
mod selection;
mod stages;
mod values;
mod view_reader;

pub use cone::Cone;
pub use line_integrals::{LineIntegrals, RawView, batch};
pub use pixel_map::{Aim, PixelMap, Rotation};
pub use pixels::{median, sample, slope};
pub use preparation::{Paganin, Preparation, Zingers};
pub use raw_frames::Reference;
pub use references::{References, responds};
pub use repairs::Repairs;
pub use selection::Selection;
pub use stages::{ConeWarp, MissingDetail, Sharpening, WideViews, shifted_back};
pub use view_reader::ViewReader;
