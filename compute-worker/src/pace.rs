//! How fast the ranks are, and shares that follow that, for work whose result does not depend on them.

use std::ops::Range;
use std::sync::PoisonError;
use std::time::{Duration, Instant};

use lamino_fourier::{Convolution, Geometry, Shape};
use ndarray::Array3;

use crate::Result;
use crate::stage::Stage;
use crate::worker::Worker;

/// Work that is quicker than this on every rank says too little of their speeds.
const SHORTEST_MEASUREMENT: Duration = Duration::from_millis(100);

/// Speeds within this ratio count as equal.
const SAME_SPEED: f64 = 1.5;

/// A fast rank takes at most this many times its usual share, because memory goes with it.
const HEADROOM: f64 = 1.5;

/// The most that a fast rank takes of `extent`, if its usual share is `share`.
pub fn with_headroom(share: usize, extent: usize) -> usize {
    ((HEADROOM * share as f64).ceil() as usize).min(extent)
}

impl Worker {
    /// Its device's small convolutions per second, to compare ranks by.
    /// The best of several short tries ignores a core that is briefly shared.
    pub fn speed(&self) -> Result<f64> {
        const TRIES: usize = 24;
        let planes = 4 * rayon::current_num_threads();
        let geometry = Geometry::new(Shape::new(planes, 96, 96), 2 * planes - 1, 96, &[0.0], 0.0, 0.0)?;
        let plan = Convolution::new(&geometry);
        let mut values = Array3::zeros(geometry.planes_dim());
        let stage = Stage::Convolve(&plan);
        let kernels = Array3::zeros(plan.kernels_dim());
        let mut best = f64::INFINITY;
        for _ in 0..TRIES {
            let started = Instant::now();
            self.device()
                .run(stage, &mut stage.chunks(0, None, Some(&kernels.view()), &mut values.view_mut()))?;
            best = best.min(started.elapsed().as_secs_f64());
        }
        Ok(planes as f64 / best)
    }

    /// Lets [`Self::note_pace`] move the paced shares. Otherwise they follow the weights.
    pub fn following_pace(mut self) -> Self {
        self.follows_pace = true;
        self
    }

    pub fn has_even_shares(&self) -> bool {
        self.rank.weights.iter().all(|&weight| weight == self.rank.weights[0])
    }

    /// Tells all ranks that this one was `busy` so long with so much `work`. Every rank must call it.
    pub fn note_pace(&self, work: usize, busy: Duration) -> Result<()> {
        let communicator = self.communicator();
        let mut reports = vec![[0.0; 3]; communicator.ranks()];
        reports[communicator.rank()] = [work as f64, busy.as_secs_f64(), f64::from(self.follows_pace)];
        communicator.sum(reports.as_flattened_mut())?;
        let is_long = reports.iter().any(|[_, seconds, _]| *seconds >= SHORTEST_MEASUREMENT.as_secs_f64());
        if is_long && reports.as_flattened().iter().all(|&number| number > 0.0) {
            let speeds = reports.iter().map(|[work, seconds, _]| work / seconds).collect();
            *self.speeds.lock().unwrap_or_else(PoisonError::into_inner) = Some(evened(speeds));
        }
        Ok(())
    }

    /// Every rank's part of `extent`, such that all end together and none has more than its `most`.
    pub fn paced_shares_within(&self, extent: usize, most: &[usize]) -> Vec<Range<usize>> {
        let measured = self.speeds.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let by_weight = || self.rank.weights.iter().map(|&weight| f64::from(weight)).collect();
        allot(&measured.unwrap_or_else(by_weight), most, extent)
    }

    /// The same, where every rank has [headroom](with_headroom) over an even share.
    pub fn paced_shares(&self, extent: usize) -> Vec<Range<usize>> {
        let ranks = self.communicator().ranks();
        self.paced_shares_within(extent, &vec![with_headroom(extent.div_ceil(ranks), extent); ranks])
    }
}

fn evened(speeds: Vec<f64>) -> Vec<f64> {
    let fastest = speeds.iter().copied().fold(0.0, f64::max);
    if speeds.iter().all(|speed| speed * SAME_SPEED > fastest) { vec![1.0; speeds.len()] } else { speeds }
}

/// Each item goes to the rank that would finish it first.
fn allot(speeds: &[f64], most: &[usize], extent: usize) -> Vec<Range<usize>> {
    let mut counts = vec![0; speeds.len()];
    for _ in 0..extent {
        let end = |rank: usize| (counts[rank] + 1) as f64 / speeds[rank];
        let with_room = (0..speeds.len()).filter(|&rank| counts[rank] < most[rank]);
        let first =
            with_room.min_by(|&a, &b| end(a).total_cmp(&end(b))).expect("the ranks have room for all");
        counts[first] += 1;
    }
    let mut shares = Vec::new();
    let mut start = 0;
    for count in counts {
        shares.push(start..start + count);
        start += count;
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_end_together_as_far_as_their_room_allows() {
        assert_eq!(allot(&[1.0, 1.0], &[9, 9], 5), [0..3, 3..5]);
        assert_eq!(allot(&[3.0, 1.0, 3.0], &[9, 9, 9], 14), [0..6, 6..8, 8..14]);
        assert_eq!(allot(&[3.0, 1.0, 3.0], &[5, 9, 5], 14), [0..5, 5..9, 9..14]);
        assert_eq!(allot(&[1.0, 3.0], &[2, 2], 2), [0..0, 0..2]);
    }

    #[test]
    fn small_differences_in_speed_are_noise() {
        assert_eq!(evened(vec![1.0, 1.4]), [1.0, 1.0]);
        assert_eq!(evened(vec![1.0, 1.6]), [1.0, 1.6]);
    }
}
