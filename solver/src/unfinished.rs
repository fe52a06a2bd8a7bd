//! A look at the volume while it is being solved.

use lamino_compute_worker::{Block, Result, SlabAccess, Variable, Worker, sweep};
use lamino_fourier::Geometry;
use ndarray::{Array2, Axis, s};

use crate::admm::Progress;
use crate::levels::Levels;
use crate::plate::Mosaic;
use crate::volume::Volume;

/// Is shown the volume while the solver waits, and returns whether to stop and keep it.
#[doc(hidden)]
pub type Inspector<'a> = dyn FnMut(&Progress, &Unfinished) -> bool + 'a;

/// A lone rank's volume between two iterations or two rounds of tiles. `Plan::slice_so_far` reads it.
#[doc(hidden)]
pub struct Unfinished<'a>(pub(crate) Held<'a>);

pub(crate) enum Held<'a> {
    /// ADMM's `u`.
    Variable(&'a Variable<'a>),
    Tiles(&'a Mosaic),
    /// A plate's only tile, which becomes a mosaic on demand.
    OnlyTile(&'a dyn Fn() -> Result<Mosaic>),
}

impl Unfinished<'_> {
    /// Slice `z` of the volume that was asked for.
    pub(crate) fn slice(
        &self,
        worker: &Worker,
        solved: &Geometry,
        asked: &Geometry,
        levels: Option<&Levels>,
        z: usize,
    ) -> Result<Array2<f32>> {
        let height = asked.slices().start + z as isize;
        let window = [0..asked.shape().y, 0..asked.shape().x];
        let block = match self.0 {
            Held::Tiles(mosaic) => mosaic.block(None, height..height + 1, &window)?,
            Held::OnlyTile(mosaic) => mosaic()?.block(None, height..height + 1, &window)?,
            Held::Variable(variable) if solved.slices().contains(&height) => {
                let mut values = copy_slice(variable, (height - solved.slices().start) as usize)?;
                let slice = solved.with_slices(height..height + 1)?;
                if let Some(levels) = levels {
                    levels.restore_roughly(&slice, &mut values);
                }
                return Ok(Volume::of_rows(worker, values, &slice, asked).slice(z));
            }
            Held::Variable(_) => None,
        };
        let air = || Array2::zeros((asked.shape().y, asked.shape().x));
        Ok(block.map_or_else(air, |block| block.remove_axis(Axis(0))))
    }
}

fn copy_slice(variable: &Variable, z: usize) -> Result<Block> {
    let [rows, _, columns] = variable.dim();
    let mut slice = Block::zeros("a slice", [rows, 1, columns])?;
    sweep("look", [variable.to(SlabAccess::Read)], |rows, [slab]| {
        slice.view_mut().slice_mut(s![rows, 0, ..]).assign(&slab.view().slice(s![.., z, ..]));
        Ok(())
    })?;
    Ok(slice)
}
