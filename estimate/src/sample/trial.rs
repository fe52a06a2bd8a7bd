//! Choosing the local model's weights by how well they predict views that were left out.

use lamino_compute_worker::archive::Kind;
use lamino_compute_worker::{Result, Views, Worker};
use lamino_findings::{Sample, Weights};
use lamino_fourier::Geometry;
use lamino_solver::process_bytes;
use ndarray::Array3;

use super::strip::{Strip, StripLayout};

/// α changes by this factor in a step, and by at most so many steps.
const STEP: f64 = 1.5;
const MOST_STEPS: usize = 8;

/// Thin layers bear the first, and noisy textures want the second.
const OTHER_Z_WEIGHTS: [f64; 2] = [0.06, 0.35];

/// Spared edges bear more smoothing of what lies between them.
const SMOOTHING_OF_SPARED: f64 = 1.4;

/// Other weights must gain so many standard errors, and this share of the error. A smaller gain may be the strip's
/// alone, whose missing views and thin air leave errors that the plate does not have.
const WORTHWHILE: f64 = 0.02;
const CLEARLY: f64 = 2.0;

/// The usual weights, unless others are clearly better. It reads the scan once, and all ranks take part.
pub fn find_weights(
    worker: &Worker,
    geometry: &Geometry,
    sample: &Sample,
    scan: &mut dyn Views,
) -> Result<Weights> {
    let Some(slab) = &sample.slab else { return Ok(Weights::USUAL) };
    let Some(layout) = StripLayout::new(geometry, slab)? else { return Ok(Weights::USUAL) };
    let search = || {
        let strip = Strip::new(worker, &layout, (sample, slab), scan)?;
        // Rank 0 decides, since another processor might round a close call the other way.
        let mut numbers = match worker.communicator().rank() {
            0 => as_numbers(best_weights(|weights| strip.errors(worker, weights))?),
            _ => [0.0; 3],
        };
        worker.communicator().sum(&mut numbers)?;
        Ok(Array3::from_shape_fn((1, 1, numbers.len()), |(.., at)| numbers[at] as f32))
    };
    let numbers: Result<_> =
        worker.archive().array(Kind::Trial, &(&layout, sample), worker.communicator(), search);
    let numbers = numbers?;
    let number = |at: usize| (1e4 * f64::from(numbers[[0, 0, at]])).round() / 1e4;
    Ok(Weights { smoothing: number(0), z_weight: number(1), spares_edges: number(2) > 0.0 })
}

/// The peak memory of [`find_weights`] on one of so many ranks.
pub fn trial_bytes(worker: &Worker, geometry: &Geometry, sample: &Sample, ranks: usize) -> f64 {
    let layout = sample.slab.as_ref().and_then(|slab| StripLayout::new(geometry, slab).ok()?);
    layout.map_or(0.0, |layout| process_bytes(worker, ranks) + layout.bytes(ranks))
}

fn as_numbers(weights: Weights) -> [f64; 3] {
    [weights.smoothing, weights.z_weight, weights.spares_edges.into()]
}

/// Changes one weight at a time. `errors_of` gives the errors of the same pixels under any weights.
fn best_weights(errors_of: impl Fn(Weights) -> Result<Vec<f32>>) -> Result<Weights> {
    let mut best =
        Best { weights: Weights::USUAL, errors: errors_of(Weights::USUAL)?, errors_of: &errors_of };
    let smoothed =
        |weights: Weights, factor: f64| Weights { smoothing: weights.smoothing * factor, ..weights };
    for factor in [STEP, 1.0 / STEP] {
        let mut steps = 0;
        while steps < MOST_STEPS && best.try_out(smoothed(best.weights, factor))? {
            steps += 1;
        }
        if steps > 0 {
            break;
        }
    }
    for z_weight in OTHER_Z_WEIGHTS {
        if best.try_out(Weights { z_weight, ..best.weights })? {
            break;
        }
    }
    best.try_out(Weights { spares_edges: true, ..smoothed(best.weights, SMOOTHING_OF_SPARED) })?;
    Ok(best.weights)
}

struct Best<'a> {
    weights: Weights,
    errors: Vec<f32>,
    errors_of: &'a dyn Fn(Weights) -> Result<Vec<f32>>,
}

impl Best<'_> {
    /// Takes the weights if they are clearly better, and says whether they were.
    fn try_out(&mut self, weights: Weights) -> Result<bool> {
        let errors = (self.errors_of)(weights)?;
        let gains = || self.errors.iter().zip(&errors).map(|(old, new)| f64::from(old - new));
        let gain: f64 = gains().sum();
        let standard_error =
            gains().map(|own| (own - gain / errors.len() as f64).powi(2)).sum::<f64>().sqrt();
        let is_better = errors.len() > 1
            && gain > WORTHWHILE * f64::from(errors.iter().sum::<f32>())
            && gain > CLEARLY * standard_error;
        if is_better {
            self.weights = weights;
            self.errors = errors;
        }
        Ok(is_better)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Errors whose mean is least at these weights. They differ from square to square by far more than that.
    fn chosen(smoothing: f64, z_weight: f64, depth: f64) -> Weights {
        let errors_of = |weights: Weights| {
            let away =
                (weights.smoothing / smoothing).ln().powi(2) + (weights.z_weight / z_weight).ln().powi(2);
            let mean = 1.0 + depth * (away + f64::from(weights.spares_edges));
            Ok((0..100).map(|square| (mean * (1.0 + 0.5 * f64::from(square).sin())) as f32).collect())
        };
        best_weights(errors_of).unwrap()
    }

    #[test]
    fn clear_gains_are_followed_and_slight_ones_are_not() {
        assert_eq!(
            chosen(5.0, 0.4, 1.0),
            Weights { smoothing: STEP.powi(4), z_weight: 0.35, spares_edges: false }
        );
        assert_eq!(
            chosen(0.6, 0.05, 1.0),
            Weights { smoothing: 1.0 / STEP, z_weight: 0.06, spares_edges: false }
        );
        assert_eq!(chosen(5.0, 0.4, 0.002), Weights::USUAL);
    }
}
