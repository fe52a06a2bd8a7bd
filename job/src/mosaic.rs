//! Opening several scans as one. Each is corrected by itself, and the rest is done to the composed views.

use std::path::{Path, PathBuf};

use lamino_estimate::MosaicScan;
use lamino_findings::{MosaicFindings, MosaicLayout};
use lamino_scan::{Scan, median, scans_of_mosaic};
use lamino_solver::PROGRAM_BYTES;

use crate::error::{Error, Result};
use crate::input::Input;
use crate::job::Job;
use crate::settings::{Figure, GivenLengths, Number, Settings};

/// The degrees by which the angles of two scans may differ, as encoders do.
const SAME_ANGLE: f64 = 0.02;

/// A seam that is off by more pixels than this blurs the volume.
const HARMLESS_MISMATCH: f64 = 0.5;

impl Settings {
    /// The crop, the binning and the moves are left for the composed views.
    fn for_scan_of_mosaic(&self) -> Self {
        let mut own = Self {
            findings: None,
            lengths: GivenLengths::default(),
            figure: Figure::default(),
            ..self.clone()
        };
        own.reading.mosaic = false;
        own.large.checkpoint = None;
        own.large.resume = false;
        let preparing = &mut own.preparing;
        (preparing.start_row, preparing.end_row) = (0, -1);
        (preparing.start_column, preparing.end_column) = (0, -1);
        preparing.binning = 0;
        preparing.rotate_proj_angle = Number::Given(0.0);
        preparing.motion = "none".into();
        preparing.shifts = None;
        own
    }
}

impl Job {
    /// Reads every scan once. Every rank does that by itself.
    pub(crate) fn open_mosaic(&mut self, first: &Path) -> Result<Scan> {
        let names: Vec<PathBuf> =
            [first.into()].into_iter().chain(self.settings.reading.more_scans.clone()).collect();
        let paths = scans_of_mosaic(&names)?;
        let mut opened = Vec::new();
        let mut bytes = lamino_estimate::mosaic_bytes(paths.len());
        for path in &paths {
            let mut job = self.silent_sibling(self.settings.for_scan_of_mosaic())?;
            let (scan, selection) = job.open_scan(Input::from(path.as_path()))?;
            bytes += selection.bytes();
            opened.push((job, scan));
        }
        for (path, (_, scan)) in paths.iter().zip(&opened) {
            check_alike((&paths[0], &opened[0].1), (path, scan))?;
        }
        self.memory_allowance().admit(
            "joining this mosaic",
            PROGRAM_BYTES + bytes,
            "try that much, or fewer scans",
        )?;

        let mut scans = Vec::new();
        let mut jobs = Vec::new();
        for (path, (mut job, scan)) in paths.iter().zip(opened) {
            if self.observer.is_cancelled() {
                return Err(Error::cancelled());
            }
            scans.push(MosaicScan { name: path.display().to_string(), scan: job.prepare_scan(scan)? });
            jobs.push(job);
        }
        let layout = lamino_estimate::find_mosaic(&mut scans)?;
        for (own, job) in scans.iter().zip(&jobs) {
            for warning in job.warnings().iter().chain(&own.scan.repairs().warnings(own.scan.is_masked())) {
                self.warn(format!("{}: {warning}", own.name));
            }
        }
        self.tell_of_mosaic(&layout);
        let blurs: Vec<_> = scans.iter().filter_map(|own| own.scan.blur()).collect();
        let usual_width =
            (2 * blurs.len() > scans.len()).then(|| median(blurs.iter().map(|blur| blur.width)));
        let blur = blurs.into_iter().find(|blur| Some(blur.width) == usual_width);
        let scan = Scan::from_mosaic(scans.into_iter().map(|own| own.scan.into_reader()).collect(), &layout)?;
        self.mosaic = Some(MosaicFindings { layout, blur });
        Ok(scan)
    }

    fn tell_of_mosaic(&self, layout: &MosaicLayout) {
        let [rows, columns] = layout.sides();
        self.note(format!("{} scans make a mosaic of {rows} x {columns}", layout.windows.len()));
        for window in layout.windows.iter().filter(|window| window.follows_motors) {
            self.warn(format!(
                "the overlaps of {} show no sample, so it lies where its motors say",
                window.name
            ));
        }
        for seam in layout.seams.iter().filter(|seam| seam.mismatch > HARMLESS_MISMATCH) {
            let [one, other] = seam.windows.map(|window| &layout.windows[window].name);
            self.warn(format!(
                "the seam of {one} and {other} is off by {} px; a mosaic needs the whole stage to move, \
                 and the sample to stay the same",
                seam.mismatch
            ));
        }
    }
}

fn check_alike((first_path, first): (&Path, &Scan), (path, scan): (&Path, &Scan)) -> Result<()> {
    let differ = |how: String| {
        Err(Error::Input(format!(
            "{} and {} cannot be one mosaic: {how}",
            first_path.display(),
            path.display()
        )))
    };
    if scan.cone().is_some() || scan.is_parallel_to_plate() {
        return Err(Error::Input(format!(
            "{}: a mosaic needs a parallel beam and an upright detector, in which a move of the stage only moves the picture",
            path.display()
        )));
    }
    let [wanted, angles] = [first.angles()?, scan.angles()?];
    if wanted.len() != angles.len() {
        return differ(format!("they have {} and {} angles", wanted.len(), angles.len()));
    }
    let is_off =
        |&view: &usize| 180.0 - ((angles[view] - wanted[view]).rem_euclid(360.0) - 180.0).abs() > SAME_ANGLE;
    if let Some(view) = (0..angles.len()).find(is_off) {
        return differ(format!("the angles of view {view} are {}° and {}°", wanted[view], angles[view]));
    }
    match first.pixel_size().zip(scan.pixel_size()) {
        Some((wanted, size)) if (size / wanted - 1.0).abs() > 1e-3 => {
            differ(format!("their pixels are {wanted} and {size} µm"))
        }
        _ => Ok(()),
    }
}
