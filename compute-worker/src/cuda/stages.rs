//! Each stage as kernel launches and FFTs on one batch of units.

#![allow(unsafe_code)]

use lamino_fourier::angles::by_angle;
use lamino_fourier::tables::{self, GridPlacement, Tables};

use super::handles::{Buffer, Module, Plan, Pointer, Stream, Transform};
use crate::Result;
use crate::stage::Stage;

/// The widest window that gridding.cu has room for.
const MAX_WIDTH: usize = 8;

/// A plan's constants on the card.
pub(super) struct Loaded {
    /// Tells the plan from any other.
    pub(super) id: u64,
    form: Form,
}

enum Form {
    AlongZ {
        slices: usize,
        planes: usize,
        len: usize,
        slice_chirp: Buffer,
        plane_chirp: Buffer,
        filter: Buffer,
    },
    Gridding {
        placement: PlacementOnCard,
        samples: usize,
        parameters: Buffer,
        _tables: [Buffer; 5],
    },
    Detector {
        placement: PlacementOnCard,
        planes: usize,
        line: usize,
        factors: Buffer,
    },
    Convolution {
        placement: PlacementOnCard,
        order: Buffer,
    },
}

/// Images, and the grids that their 2-D FFTs run on.
struct PlacementOnCard {
    image: [usize; 2],
    grid: [usize; 2],
    places: Buffer,
}

impl PlacementOnCard {
    fn new(stream: &Stream, placement: GridPlacement) -> Result<Self> {
        let places = Buffer::holding(stream, &placement.as_pairs())?;
        Ok(Self { image: placement.places.each_ref().map(Vec::len), grid: placement.grid, places })
    }
}

/// Where a batch lies on the card. Inputs, operands and outputs each follow one another by unit.
pub(super) struct Batch<'a> {
    pub(super) stream: &'a Stream,
    pub(super) module: &'a Module,
    pub(super) plan: &'a Plan,
    pub(super) units: usize,
    /// Numbers in a row of a unit's input and of its output.
    pub(super) widths: [usize; 2],
    /// The numbers between the rows and between the units of images, if they do not follow one another.
    pub(super) pitches: Option<[usize; 2]>,
    pub(super) input: Pointer,
    /// The data to subtract, or null.
    pub(super) operand: Pointer,
    /// Each unit's place in the whole problem, as `f32`.
    pub(super) numbers: Pointer,
    pub(super) output: Pointer,
    /// Holds [`Loaded::transform`] of the units.
    pub(super) grid: Pointer,
    /// cuFFT's work area.
    pub(super) work: Pointer,
    /// For each unit of a convolution: the host's kernel if it was sent, and where its reordered form goes.
    pub(super) kernels: Vec<(Option<Pointer>, Pointer)>,
}

pub(super) fn tables_of<'a>(stage: Stage<'a>) -> &'a dyn Tables {
    match stage {
        Stage::Fu1d(plan) | Stage::Fu1dAdjoint(plan) => plan,
        Stage::Fu2d(plan) | Stage::Fu2dAdjoint(plan) => plan,
        Stage::F2d(plan) | Stage::F2dAdjoint(plan) => plan,
        Stage::Convolve(plan) => plan,
    }
}

/// The angles from 0 to 2π of the views with these sines and cosines, in rising order, and the views' numbers.
pub(super) fn sorted_views(turns: &[[f64; 2]]) -> (Vec<f64>, Vec<u64>) {
    let angles: Vec<_> = turns.iter().map(|[sin, cos]| sin.atan2(*cos).to_degrees()).collect();
    by_angle(&angles, 360.0).into_iter().map(|(angle, view)| (angle, view as u64)).unzip()
}

impl Transform {
    pub(super) fn points(self) -> usize {
        match self {
            Self::Columns { len, columns } => len * columns,
            Self::Rows { len, count } => len * count,
            Self::Grids { height, width, count } => height * width * count,
        }
    }
}

impl Loaded {
    pub(super) fn new(stream: &Stream, plan: &dyn Tables) -> Result<Self> {
        let pairs = |values: Vec<[f32; 2]>| Buffer::holding(stream, &values);
        let form = match plan.tables() {
            tables::Form::AlongZ { slice_chirp, plane_chirp, filter } => Form::AlongZ {
                slices: slice_chirp.len(),
                planes: plane_chirp.len(),
                len: filter.len(),
                slice_chirp: pairs(slice_chirp)?,
                plane_chirp: pairs(plane_chirp)?,
                filter: pairs(filter)?,
            },
            tables::Form::Gridding { placement, line, columns, lean, edge, turns, scales, taps, window } => {
                assert!(taps <= MAX_WIDTH);
                let (angles, numbers) = sorted_views(&turns);
                let held = [
                    Buffer::holding(stream, &turns)?,
                    Buffer::holding(stream, &scales)?,
                    Buffer::holding(stream, &window)?,
                    Buffer::holding(stream, &angles)?,
                    Buffer::holding(stream, &numbers)?,
                ];
                let [height, width] = placement.grid;
                let phases = window.len() / taps - 1;
                let sizes = [turns.len(), line, columns, height, width, taps, phases].map(|size| size as u64);
                let pointers = held.each_ref().map(Buffer::pointer);
                let (tables, sorted) = pointers.split_at(3);
                let reals = [lean, edge].map(f64::to_bits);
                let fields = [&sizes[..], &reals, tables, &[turns.len() as u64], sorted].concat();
                let parameters = Buffer::holding(stream, &fields)?;
                Form::Gridding {
                    placement: PlacementOnCard::new(stream, placement)?,
                    samples: turns.len() * line,
                    parameters,
                    _tables: held,
                }
            }
            tables::Form::Detector { placement, planes, factors } => Form::Detector {
                placement: PlacementOnCard::new(stream, placement)?,
                planes,
                line: factors.len() / 2 / planes,
                factors: pairs(factors)?,
            },
            tables::Form::Convolution { placement, order } => Form::Convolution {
                placement: PlacementOnCard::new(stream, placement)?,
                order: Buffer::holding(stream, &order)?,
            },
        };
        Ok(Self { id: plan.id(), form })
    }

    /// The FFT of a batch. `widths` are as in [`Batch`].
    pub(super) fn transform(&self, units: usize, widths: [usize; 2]) -> Transform {
        match &self.form {
            // The volume's rows are the shorter ones.
            Form::AlongZ { len, .. } => {
                Transform::Columns { len: *len, columns: units * widths[0].min(widths[1]).div_ceil(2) }
            }
            Form::Gridding { placement, .. }
            | Form::Detector { placement, .. }
            | Form::Convolution { placement, .. } => {
                Transform::Grids { height: placement.grid[0], width: placement.grid[1], count: units }
            }
        }
    }

    /// The parameters of Fu2D's kernels, if this is its plan.
    pub(super) fn gridding(&self) -> Option<Pointer> {
        match &self.form {
            Form::Gridding { parameters, .. } => Some(parameters.pointer()),
            _ => None,
        }
    }

    /// Queues this plan's stage, or its adjoint.
    ///
    /// # Safety
    /// The batch's arrays have the extents that the stage has on the CPU, and its plan is for [`Self::transform`].
    pub(super) unsafe fn queue(&self, adjoint: bool, batch: &Batch) -> Result<()> {
        let &Batch { stream, module, units, widths, input, output, grid, numbers, .. } = batch;
        let points = self.transform(units, widths).points();
        // SAFETY, of these three: the caller vouches for the batch, and the lists below follow kernels.cu.
        let launch = |kernel, items, pointers: &[Pointer], sizes: &[usize]| {
            let words = pointers.iter().copied().chain(sizes.iter().map(|&size| size as u64));
            unsafe { stream.launch(module, kernel, items, words.map(|word| vec![word]).collect()) }
        };
        let clear = || unsafe { stream.zero(grid, points * size_of::<[f32; 2]>()) };
        let fft = |inverse| unsafe { batch.plan.run(grid, batch.work, inverse) };

        let carry = |kernel, placement: &PlacementOnCard, images, row: usize| {
            let PlacementOnCard { image: [ny, nx], grid: [height, width], ref places } = *placement;
            let [row_pitch, unit_pitch] = batch.pitches.unwrap_or([row, ny * row]);
            let sizes = [ny, nx, row / nx, height, width, row_pitch, unit_pitch];
            launch(kernel, units * ny * nx, &[grid, images, places.pointer()], &sizes)
        };
        let analyse = |placement| {
            clear().and_then(|()| carry("embed", placement, input, widths[0])).and_then(|()| fft(false))
        };
        let synthesise = |placement| fft(true).and_then(|()| carry("extract", placement, output, widths[1]));

        match &self.form {
            Form::AlongZ { slices, planes, len, slice_chirp, plane_chirp, filter } => {
                let nx = widths[0].min(widths[1]);
                let columns = points / len;
                let side = |kernel, array, chirp: &Buffer, count| {
                    launch(kernel, count * columns, &[grid, array, chirp.pointer()], &[units, count, nx])
                };
                clear()?;
                if adjoint {
                    side("planes_in", input, plane_chirp, *planes)
                } else {
                    side("slices_in", input, slice_chirp, *slices)
                }?;
                fft(false)?;
                launch("filter_columns", points, &[grid, filter.pointer()], &[columns, adjoint.into()])?;
                fft(true)?;
                if adjoint {
                    side("slices_out", output, slice_chirp, *slices)
                } else {
                    side("planes_out", output, plane_chirp, *planes)
                }
            }
            Form::Gridding { placement, parameters, .. } if adjoint => {
                launch("spread", points, &[grid, input, numbers, parameters.pointer()], &[])?;
                synthesise(placement)
            }
            Form::Gridding { placement, samples, parameters, .. } => {
                analyse(placement)?;
                let pointers = [grid, output, numbers, parameters.pointer(), batch.operand];
                launch("interpolate", units * samples, &pointers, &[])
            }
            Form::Detector { placement, planes, line, factors } => {
                let sizes = [*planes, *line, placement.grid[0], placement.grid[1]];
                let fold = |kernel, samples| {
                    launch(kernel, units * planes * line, &[grid, samples, factors.pointer()], &sizes)
                };
                match adjoint {
                    true => fold("unfold_spectra", input).and_then(|()| synthesise(placement)),
                    false => analyse(placement).and_then(|()| fold("fold_spectra", output)),
                }
            }
            Form::Convolution { placement, order } => {
                let each = points / units;
                analyse(placement)?;
                for (&(sent, kernel), spectrum) in
                    batch.kernels.iter().zip((grid..).step_by(each * size_of::<[f32; 2]>()))
                {
                    if let Some(sent) = sent {
                        launch("reorder_kernel", each, &[kernel, sent, order.pointer()], &placement.grid)?;
                    }
                    launch("apply_kernel", each, &[spectrum, kernel], &[])?;
                }
                synthesise(placement)
            }
        }
    }
}
