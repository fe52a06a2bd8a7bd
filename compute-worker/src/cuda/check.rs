//! The self-check: every stage on a small input, against the CPU.

use lamino_fourier::{Convolution, Dim, F2d, Fu1d, Fu2d, Geometry, Isa, Shape};
use ndarray::Array3;

use super::card::Card;
use super::streaming;
use super::units::Unit;
use crate::cpu::Cpu;
use crate::device::Device;
use crate::stage::Stage;
use crate::{Error, Result};

/// The two differ only in rounding, by about 1e-6.
pub(super) const TOLERANCE: f32 = 1e-4;

pub(super) fn noise(dim: Dim) -> Array3<f32> {
    Array3::from_shape_fn(dim, |(a, b, c)| ((a * a * 7 + b * b * 3 + c * c + a * c) as f32).sin())
}

/// Returns the relative difference, if it is small enough.
pub(super) fn compare(name: &str, found: &Array3<f32>, wanted: &Array3<f32>, tolerance: f32) -> Result<f32> {
    let difference = ((found - wanted).pow2().sum() / wanted.pow2().sum()).sqrt();
    if difference.is_nan() || difference > tolerance {
        let problem = format!("the self-check failed: {name} differs from the CPU's by {difference:.1e}");
        return Err(Error::Failed(problem.into()));
    }
    Ok(difference)
}

/// Returns the largest relative difference.
pub(super) fn against_cpu(card: &mut Card) -> Result<f32> {
    let angles = [0.0, 33.0, 90.0, 140.0, 201.0, 277.0, 312.0];
    let geometry =
        Geometry::new(Shape::new(9, 11, 13), 10, 14, &angles, -25.0, 6.3).expect("this geometry is valid");
    let fu1d = Fu1d::new(&geometry);
    let fu2d = Fu2d::new(&geometry);
    let f2d = F2d::new(&geometry);
    let convolution = Convolution::new(&geometry);
    let volume = geometry.volume_dim();
    let planes = geometry.planes_dim();
    let samples = geometry.samples_dim();
    let views = geometry.views_dim();
    let complex_views = [views[0], views[1], 2 * views[2]];

    let cpu = Cpu::new(Isa::best());
    let mut worst = 0.0_f32;
    for (stage, input, operand, output) in [
        (Stage::Fu1d(&fu1d), Some(volume), None, planes),
        (Stage::Fu1dAdjoint(&fu1d), Some(planes), None, volume),
        (Stage::Fu2d(&fu2d), Some(planes), None, samples),
        (Stage::Fu2d(&fu2d), Some(planes), Some(samples), samples),
        (Stage::Fu2dAdjoint(&fu2d), Some(samples), None, planes),
        (Stage::F2d(&f2d), Some(views), None, samples),
        (Stage::F2d(&f2d), Some(complex_views), None, samples),
        (Stage::F2dAdjoint(&f2d), Some(samples), None, views),
        (Stage::F2dAdjoint(&f2d), Some(samples), None, complex_views),
        (Stage::Convolve(&convolution), None, Some(convolution.kernels_dim()), planes),
    ] {
        let input = input.map(noise);
        let operand = operand.map(noise);
        let mut wanted = noise(output);
        let mut found = noise(output);
        let input = input.as_ref().map(|input| input.view());
        let operand = operand.as_ref().map(|operand| operand.view());
        cpu.run(stage, &mut stage.chunks(0, input.as_ref(), operand.as_ref(), &mut wanted.view_mut()))?;
        let mut output = found.view_mut();
        let mut chunks = stage.chunks(0, input.as_ref(), operand.as_ref(), &mut output);
        streaming::run(stage, std::slice::from_mut(card), Unit::of(stage, &mut chunks))?;
        worst = worst.max(compare(stage.signature().0, &found, &wanted, TOLERANCE)?);
    }
    card.clear();
    Ok(worst)
}
