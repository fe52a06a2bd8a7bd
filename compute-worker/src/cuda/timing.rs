//! The time that each kernel takes, for the report of `lamino devices --check`.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::Result;

#[derive(Clone, Copy, Debug, Default)]
pub struct KernelTime {
    pub launches: usize,
    pub time: Duration,
    /// What it must read and write at the least.
    pub bytes: usize,
}

/// It is `None` unless kernels are being timed.
static TIMES: Mutex<Option<BTreeMap<String, KernelTime>>> = Mutex::new(None);

fn times() -> MutexGuard<'static, Option<BTreeMap<String, KernelTime>>> {
    TIMES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Gives the times of all kernels in this process during `work`. Each then runs alone, and the host waits for it.
pub fn timing_kernels<T>(work: impl FnOnce() -> T) -> (T, BTreeMap<String, KernelTime>) {
    *times() = Some(BTreeMap::new());
    let outcome = work();
    (outcome, times().take().unwrap_or_default())
}

/// Calls `queue`. `finish` waits for the card.
pub(super) fn timed(
    kernel: &str,
    items: usize,
    finish: impl Fn() -> Result<()>,
    queue: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let mut held = times();
    let Some(times) = held.as_mut() else {
        drop(held);
        return queue();
    };
    finish()?;
    let started = Instant::now();
    queue()?;
    finish()?;
    let own = times.entry(kernel.into()).or_default();
    own.launches += 1;
    own.time += started.elapsed();
    own.bytes += items * bytes_per_item(kernel).expect("a test holds the list to the sources");
    Ok(())
}

/// Tables, and what neighbouring items share, are left out.
fn bytes_per_item(kernel: &str) -> Option<usize> {
    Some(match kernel {
        "fold_partials" | "fold_totals" | "ratio_of_sums" | "row_means" => 8,
        "locate_columns" => 4,
        "add_coarse" | "add_views" | "curvature" | "lag_samples" | "mix_lags" | "reorder_kernel" => 8,
        "mix_values" | "real_spectrum" | "resample_view" | "spread" => 12,
        "apply_ramp" | "coefficients_in" | "coefficients_out" | "complete_gradient" | "cuFFT" | "embed" => 16,
        "embed_lags" | "extract" | "filter_columns" | "interpolate" | "points_in" | "points_out" => 16,
        "slices_in" | "slices_out" | "store_filtered" => 16,
        "continue_lines" | "store_rows" => 12,
        "load_rows" | "resample_rows" | "spread_plane" | "store_slices" | "weigh_samples" => 16,
        "sharpen_tile" | "sum_lines" => 8,
        "widen_counts" => 6,
        "bridge_gaps" | "convolve_view" | "count_unusable" | "mix_along" => 8,
        "scale_light" | "subtract_offsets" => 12,
        "flat_field" | "raise_to_floor" | "warp_view" => 16,
        "bin_view" => 20,
        "steady_beam" | "store_views" => 24,
        "apply_kernel" => 20,
        "advance_along" | "fold_spectra" | "penalise" | "rescale_gradient" | "shrink_gradient" => 24,
        "unfold_spectra" => 24,
        "rescale_field" | "shrink_field" => 28,
        "planes_in" | "planes_out" => 32,
        "divide_coefficients" => 40,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cuda::compiler::SOURCE;

    #[test]
    fn every_kernel_has_its_bytes() {
        let kernels: Vec<_> =
            SOURCE.lines().filter_map(|line| line.strip_prefix("KERNEL ")?.split('(').next()).collect();
        assert!(kernels.len() > 30);
        assert_eq!(kernels.into_iter().find(|kernel| bytes_per_item(kernel).is_none()), None);
    }
}
