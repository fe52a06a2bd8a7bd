//! Sends the views to a GPU: raw if it can correct them, and otherwise corrected.

use lamino_compute_worker::{DeviceViews, KeptViews, Worker};
use lamino_fourier::correction::{Correction, RawPixels};
use lamino_fourier::images::binned;
use lamino_scan::{LineIntegrals, batch};
use ndarray::{Array3, Axis, s};

use crate::error::{Error, Result};
use crate::job::Job;

/// The device's views may differ from the CPU's by this share. Rounding gives about 1e-6.
const TOLERANCE: f32 = 1e-4;

impl Job {
    /// `None` if there is no device with room for them.
    pub(crate) fn upload_views(
        &self,
        worker: &Worker,
        scan: &mut LineIntegrals,
    ) -> Result<Option<KeptViews>> {
        if worker.device_rooms().is_empty() {
            return Ok(None);
        }
        let sent = match self.correct_on_device(worker, scan)? {
            None => self.send_corrected(worker, scan)?,
            corrected => corrected,
        };
        Ok(sent.map(|views| KeptViews::new(views.into(), scan.selection().dim()[0])))
    }

    /// `None` if the device has no room, or cannot do all that the host would.
    fn correct_on_device(
        &self,
        worker: &Worker,
        scan: &mut LineIntegrals,
    ) -> Result<Option<Box<dyn DeviceViews>>> {
        let count = scan.selection().dim()[0];
        let Some(correction) = scan.correction() else { return Ok(None) };
        let Some(mut on_device) = worker.start_views(&correction, count)? else { return Ok(None) };
        self.for_each_batch(count, |views| {
            scan.read_raw(views)?.iter().try_for_each(|view| Ok(on_device.add(view.raw_pixels())?))
        })?;
        let filled = on_device.unusable_pixels()?;
        let has_blank_view = filled.contains(&(correction.sides[0] * correction.sides[1]));
        if has_blank_view {
            return Ok(None);
        }
        let most_filled = (0..count).max_by_key(|&view| (filled[view], view <= count / 2)).unwrap_or(0);
        let difference = difference_from_host(&*on_device, scan, most_filled)?;
        if difference.is_nan() || difference > TOLERANCE {
            self.warn(format!(
                "a view that the GPU corrected differs from the CPU's by {difference:.1e}, so the CPU corrects them; \
                 please send us the report of lamino devices --check"
            ));
            return Ok(None);
        }
        scan.note_filled(filled);
        self.note("the views are corrected on a GPU");
        Ok(Some(on_device))
    }

    fn send_corrected(
        &self,
        worker: &Worker,
        scan: &mut LineIntegrals,
    ) -> Result<Option<Box<dyn DeviceViews>>> {
        let [count, rows, columns] = scan.selection().dim();
        let Some(mut on_device) = worker.start_views(&Correction::none([rows, columns]), count)? else {
            return Ok(None);
        };
        let mut buffer = Array3::zeros((batch(), rows, columns));
        self.for_each_batch(count, |views| {
            let mut pixels = buffer.slice_mut(s![..views.len(), .., ..]);
            scan.read(views, pixels.view_mut())?;
            for view in pixels.outer_iter() {
                on_device.add(RawPixels::Numbers(view.as_slice().expect("a view is contiguous")))?;
            }
            Ok(())
        })?;
        Ok(Some(on_device))
    }

    fn for_each_batch(
        &self,
        count: usize,
        mut work: impl FnMut(std::ops::Range<usize>) -> Result<()>,
    ) -> Result<()> {
        for first in (0..count).step_by(batch()) {
            if self.observer.is_cancelled() {
                return Err(Error::cancelled());
            }
            work(first..count.min(first + batch()))?;
        }
        Ok(())
    }
}

/// Of one view, relative to the line integrals or to 1 where those are smaller. It is binned, to check that too.
fn difference_from_host(on_device: &dyn DeviceViews, scan: &mut LineIntegrals, view: usize) -> Result<f32> {
    let [_, rows, columns] = scan.selection().dim();
    let bin = rows.min(columns).min(2);
    let mut on_host = Array3::zeros((1, rows, columns));
    scan.read(view..view + 1, on_host.view_mut())?;
    let wanted = binned(on_host.index_axis(Axis(0), 0), bin);
    let found = on_device.download(view, bin)? * bin as f32;
    Ok(((found - &wanted).pow2().sum() / wanted.pow2().sum().max(wanted.len() as f32)).sqrt())
}
