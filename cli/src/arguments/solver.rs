//! The flags that choose the method and steer it, and those that make a figure of its result.

use std::path::PathBuf;

use clap::Args;
use lamino_job::Settings;
use lamino_job::settings::{self, Lengths, Slab, Solving};

/// Four flags do not stand for one setting each.
#[derive(Args)]
#[command(next_help_heading = "Reconstruction", about = None, long_about = None)]
pub(crate) struct Solver {
    /// The volume to write, in binned voxels or with a unit such as um, or only the slab [default: all that the detector sees]
    #[arg(long, value_name = "Z,Y,X|slab", value_parser = shape)]
    shape: Option<AskedShape>,
    /// The first and the last slice of a level plate, counted from the middle one, such as -30:30 or -60:60um
    #[arg(long, value_name = "auto|none|Z0:Z1", default_value = "auto", value_parser = slab, allow_hyphen_values = true)]
    slab: AskedSlab,
    /// The first and the last slice between which the sample lies; its surfaces are still found
    #[arg(long, value_name = "Z0:Z1", value_parser = ends, allow_hyphen_values = true)]
    bounds: Option<Lengths<2>>,
    /// The slice after the last one to write; -1 is the end
    #[arg(long, value_name = "N", default_value_t = -1, value_parser = clap::value_parser!(i64).range(-1..), allow_negative_numbers = true)]
    lamino_end_row: i64,
    #[command(flatten)]
    solving: Solving,
}

impl Solver {
    pub(super) fn apply(&self, settings: &mut Settings) {
        settings.solving = self.solving.clone();
        match self.shape {
            Some(AskedShape::Sides(sides)) => settings.lengths.shape = Some(sides),
            Some(AskedShape::Slab) => settings.solving.slab_only = true,
            None => {}
        }
        match self.slab {
            AskedSlab::Ends(ends) => settings.lengths.slab = Some(ends),
            AskedSlab::Word(slab) => settings.solving.slab = slab,
        }
        settings.lengths.bounds = self.bounds;
        settings.solving.lamino_end_row = self.lamino_end_row.try_into().ok();
    }
}

#[derive(Args)]
#[command(next_help_heading = "A figure", about = None, long_about = None)]
pub(crate) struct Showing {
    /// Solve only the region of --shape around this place; it counts from the axis, with Y upward, in voxels or with a unit
    #[arg(long, alias = "center", value_name = "Z,Y,X", value_parser = centre, allow_hyphen_values = true)]
    centre: Option<Lengths<3>>,
    /// Find the layers of the plate, and write each into this folder as one flat image
    #[arg(long, value_name = "DIR")]
    pub(crate) layers: Option<PathBuf>,
    #[command(flatten)]
    forms: settings::Figure,
}

impl Showing {
    pub(super) fn apply(&self, settings: &mut Settings) {
        settings.figure = self.forms.clone();
        settings.figure.finds_layers = self.layers.is_some();
        settings.lengths.centre = self.centre;
    }
}

#[derive(Clone, Copy)]
enum AskedShape {
    Sides(Lengths<3>),
    Slab,
}

#[derive(Clone, Copy)]
enum AskedSlab {
    Ends(Lengths<2>),
    Word(Slab),
}

fn shape(text: &str) -> Result<AskedShape, &'static str> {
    match Lengths::parse(text, &[',', 'x']) {
        Some(Lengths::Voxels(sides)) if sides.iter().any(|side| side.fract() != 0.0 || *side < 0.0) => None,
        Some(sides) => Some(AskedShape::Sides(sides)),
        None => (text == "slab").then_some(AskedShape::Slab),
    }
    .ok_or("give slab, three whole numbers from 1 up such as 64,512,512, or lengths such as 50,400,400um")
}

fn centre(text: &str) -> Result<Lengths<3>, &'static str> {
    Lengths::parse(text, &[','])
        .ok_or("give the Z, Y and X of the region's middle, such as 0,-200,150 or 0,-0.4,0.3mm")
}

fn slab(text: &str) -> Result<AskedSlab, &'static str> {
    const FORM: &str = "give auto, none, or the Z of the first and the last slice such as -30:30";
    match text {
        "auto" => Ok(AskedSlab::Word(Slab::Auto)),
        "none" => Ok(AskedSlab::Word(Slab::None)),
        _ => ends(text).map(AskedSlab::Ends).map_err(|_| FORM),
    }
}

fn ends(text: &str) -> Result<Lengths<2>, &'static str> {
    Lengths::parse(text, &[':', ',']).ok_or("give the Z of the first and the last slice, such as -30:30")
}
