//! The flags that choose the method and steer it.

use clap::Args;
use lamino_job::Shape;
use lamino_job::settings::values::{auto, choice, finite};
use lamino_job::settings::{Filter, Method, Model, Number, Pad, Pipeline, Slab, Solving, Switch};

#[derive(Args)]
#[command(next_help_heading = "Reconstruction")]
pub(crate) struct Solver {
    /// Total variation, or filtered back-projection
    #[arg(long, value_parser = choice::<Method>(), default_value_t = Method::Tv)]
    pub(crate) method: Method,
    /// The weight of the total variation: larger is smoother; auto takes it from the noise
    #[arg(long, value_name = "A|auto", default_value = "auto", value_parser = auto, allow_negative_numbers = true)]
    pub(crate) alpha: Number,
    /// The volume to write, in binned voxels, or only the slab [default: all that the detector sees]
    #[arg(long, value_name = "Z,Y,X|slab", value_parser = shape)]
    shape: Option<AskedShape>,
    /// The first and the last slice that hold the sample, counted from the middle one, such as -30:30
    #[arg(long, value_name = "auto|none|Z0:Z1", default_value = "auto", value_parser = slab, allow_hyphen_values = true)]
    slab: Slab,
    /// The first slice of the volume to write, before binning
    #[arg(long, value_name = "N", default_value_t = 0)]
    lamino_start_row: usize,
    /// The slice after the last one to write; -1 is the end
    #[arg(long, value_name = "N", default_value_t = -1, value_parser = clap::value_parser!(i64).range(-1..), allow_negative_numbers = true)]
    lamino_end_row: i64,
    /// The local model is for plates wider than the view; auto takes it where it is at least as good
    #[arg(long, value_parser = choice::<Model>(), default_value_t = Model::Auto)]
    model: Model,
    /// The weight of differences along z; smaller keeps thin layers sharper [auto: 1 if --alpha is a number]
    #[arg(long, value_name = "W|auto", default_value = "auto", value_parser = auto, allow_negative_numbers = true)]
    z_weight: Number,
    /// The longest side of the local model's tiles [default: suited to the slab]
    #[arg(long, value_name = "VOXELS", help_heading = "Solver")]
    tile_size: Option<usize>,
    /// The filter of FBP, from sharpest to smoothest
    #[arg(long, value_parser = choice::<Filter>(), default_value_t = Filter::Shepp)]
    pub(crate) fbp_filter: Filter,
    /// With auto, work on a larger detector and volume if the sample needs them
    #[arg(long, value_parser = choice::<Pad>(), default_value_t = Pad::Auto)]
    pub(crate) pad: Pad,
    /// Run exactly this many iterations [default: until converged]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    pub(crate) iterations: Option<usize>,
    /// CG steps per iteration [default: suited to the scan, or 4 without the preconditioner]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    pub(crate) inner: Option<usize>,
    /// How L*L is applied; all give the same volume
    #[arg(long, value_parser = choice::<Pipeline>(), default_value_t = Pipeline::Convolution, help_heading = "Solver")]
    pub(crate) pipeline: Pipeline,
    /// With off, the plain CG and balanced ρ of the mLR paper
    #[arg(long, value_parser = choice::<Switch>(), default_value_t = Switch::On, help_heading = "Solver")]
    pub(crate) preconditioner: Switch,
}

impl Solver {
    pub(super) fn settings(&self) -> Solving {
        let mut settings = Solving::default();
        settings.method = self.method;
        settings.alpha = self.alpha;
        match self.shape {
            Some(AskedShape::Sides(shape)) => settings.shape = Some(shape),
            Some(AskedShape::Slab) => settings.slab_only = true,
            None => {}
        }
        settings.slab = self.slab;
        settings.lamino_start_row = self.lamino_start_row;
        settings.lamino_end_row = self.lamino_end_row.try_into().ok();
        settings.model = self.model;
        settings.z_weight = self.z_weight;
        settings.tile_size = self.tile_size;
        settings.fbp_filter = self.fbp_filter;
        settings.pad = self.pad;
        settings.iterations = self.iterations;
        settings.inner = self.inner;
        settings.pipeline = self.pipeline;
        settings.preconditioner = self.preconditioner;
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

/// Surfaces may lie between slices. The slab has the slices whose middles are between them.
fn slab(text: &str) -> Result<Slab, &'static str> {
    const FORM: &str = "give auto, none, or the Z of the first and the last slice such as -30:30";
    match (text, text.split_once([':', ','])) {
        ("auto", _) => Ok(Slab::Auto),
        ("none", _) => Ok(Slab::None),
        (_, Some((first, last))) => match (finite(first), finite(last)) {
            (Ok(first), Ok(last)) => Ok(Slab::Given(first.ceil() as i32, last.floor() as i32)),
            _ => Err(FORM),
        },
        _ => Err(FORM),
    }
}
