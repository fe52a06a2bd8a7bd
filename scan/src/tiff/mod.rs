//! The only module that knows the TIFF library.

mod description;
mod ome;
mod pixels;
mod read;
mod tags;
mod write;

pub(crate) use description::{mixed_channels, parameters, pixel_sides};
pub(crate) use read::open;
pub(crate) use write::{
    PARAMETERS, is_part_of_layers, is_part_of_volume, write_file, write_folder, write_layers, write_ome,
};
