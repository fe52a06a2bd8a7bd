//! The flags that choose the method and steer it.

use clap::Args;
use lamino_job::Shape;
use lamino_job::settings::Solving;

/// Two flags do not stand for one setting each.
#[derive(Args)]
#[command(next_help_heading = "Reconstruction", about = None, long_about = None)]
pub(crate) struct Solver {
    /// The volume to write, in binned voxels, or only the slab [default: all that the detector sees]
    #[arg(long, value_name = "Z,Y,X|slab", value_parser = shape)]
    shape: Option<AskedShape>,
    /// The slice after the last one to write; -1 is the end
    #[arg(long, value_name = "N", default_value_t = -1, value_parser = clap::value_parser!(i64).range(-1..), allow_negative_numbers = true)]
    lamino_end_row: i64,
    #[command(flatten)]
    solving: Solving,
}

impl Solver {
    pub(super) fn settings(&self) -> Solving {
        let mut settings = self.solving.clone();
        match self.shape {
            Some(AskedShape::Sides(shape)) => settings.shape = Some(shape),
            Some(AskedShape::Slab) => settings.slab_only = true,
            None => {}
        }
        settings.lamino_end_row = self.lamino_end_row.try_into().ok();
        settings
    }
}

#[derive(Clone, Copy)]
enum AskedShape {
    Sides(Shape),
    Slab,
}

fn shape(text: &str) -> Result<AskedShape, &'static str> {
    let sides: Option<Vec<usize>> = text.split([',', 'x']).map(|side| side.trim().parse().ok()).collect();
    match sides.as_deref() {
        Some(&[z, y, x]) => Ok(AskedShape::Sides(Shape::new(z, y, x))),
        _ if text == "slab" => Ok(AskedShape::Slab),
        _ => Err("give slab, or three whole numbers from 1 up such as 64,512,512"),
    }
}
