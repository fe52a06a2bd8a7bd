//! Checks and times this machine's GPUs for `lamino devices --check`. It is only for Lamino's own command.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::Instant;

use lamino_compute_worker::conformance::CHECKS;
use lamino_compute_worker::{Gpu, KernelTime, timing_kernels};
use lamino_files::HiddenFolder;
use lamino_fourier::Shape;
use sysinfo::System;

use crate::demo::PlateDemo;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::publish::Outputs;
use crate::settings::{Device, Method, Model, Number, Pad, Settings, Slab, check_range};
use crate::steps::Reconstruction;

/// The CPU and the cards round differently, and iterations carry that along.
const AGREEMENT: f64 = 2e-3;

/// A larger cube would keep the CPU busy for many minutes.
const LARGEST_CUBE: usize = 512;
const CUBE_ITERATIONS: usize = 10;

/// Is told each line as it is known.
type Tell<'a> = &'a dyn Fn(&str) -> Result<()>;

struct Report<'a> {
    tell: Tell<'a>,
    lines: Vec<String>,
    failed: Vec<String>,
}

/// Writes the report whatever it says, and then fails if any part has. `devices` describes them, and says whether
/// each has passed its self-check.
pub fn write(
    job: &Job,
    size: usize,
    (path, overwrite): (&Path, bool),
    devices: impl FnOnce() -> Result<String>,
    tell: Tell,
) -> Result<()> {
    check_range("--size", size, 64..=4096)?;
    let target = job.claims(overwrite).file(path)?;
    let folder = HiddenFolder::within(target.folder()).map_err(Error::running)?;
    let mut report = Report { tell, lines: Vec::new(), failed: Vec::new() };
    report.part("the machine", || Ok(machine()))?;
    report.part("the self-check", devices)?;
    for (title, check) in CHECKS {
        report.part(title, || {
            let worker = job.sibling(on(Device::Cuda, &job.settings), 0.0)?.start_worker()?;
            Ok(format!("the largest error is {:.0e}", check(&worker)?))
        })?;
    }
    let simulate =
        |name: &str, demo: PlateDemo| Ok(demo.run(job, &folder.path().join(name), false, &|_| Ok(()))?.scan);
    let side = size.min(LARGEST_CUBE);
    let cube = simulate("cube", demo(side, side, side));
    report.compare(&format!("a cube of side {side}"), &cube, &for_cube(&job.settings, side))?;
    let plate = simulate("plate", demo(size, size / 2, size * 750 / 1024));
    let mut settings = for_plate(&job.settings);
    report.compare(&format!("a plate of {size} columns"), &plate, &settings)?;
    settings.solving.method = Method::Fbp;
    report.compare("the FBP of that plate", &plate, &settings)?;

    let failed = report.failed.join("; ");
    report.part("the result", || {
        Ok(if failed.is_empty() { "passed".into() } else { format!("failed: {failed}") })
    })?;
    target.write_bytes(report.lines.concat().as_bytes())?;
    tell(&format!("wrote {}; please send it to us, whatever it says", path.display()))?;
    if failed.is_empty() { Ok(()) } else { Err(Error::Running(format!("these parts have failed: {failed}"))) }
}

impl Report<'_> {
    /// A failure is part of the report, so that the later parts still run.
    fn part(&mut self, title: &str, work: impl FnOnce() -> Result<String>) -> Result<()> {
        (self.tell)(&format!("== {title}"))?;
        let outcome =
            catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(Error::running("it panicked")));
        let text = outcome.unwrap_or_else(|error| {
            self.failed.push(title.into());
            format!("FAILED: {error}")
        });
        self.lines.push(format!("== {title}\n{text}\n\n"));
        (self.tell)(&format!("{text}\n"))
    }

    fn compare(&mut self, title: &str, scan: &Result<PathBuf>, settings: &Settings) -> Result<()> {
        let run = |device| file_to_file(on(device, settings), scan.as_ref().map_err(Clone::clone)?);
        self.part(title, || {
            let (found, on_gpus) = run(Device::Cuda)?;
            let (wanted, on_cpu) = run(Device::Cpu)?;
            let distance = distance(&found, &wanted)?;
            let text = format!(
                "{on_gpus:.2} s on the GPUs and {on_cpu:.2} s on the CPU, from file to file; \
                 the volumes differ by {distance:.0e}"
            );
            if distance < AGREEMENT { Ok(text) } else { Err(Error::Running(text)) }
        })?;
        self.part(&format!("the kernels for {title}"), || {
            let (outcome, times) = timing_kernels(|| run(Device::Cuda));
            outcome.map(|_| table(times))
        })
    }
}

fn machine() -> String {
    let system = System::long_os_version().unwrap_or_default();
    let driver = Gpu::driver_version()
        .map_or("no usable driver".into(), |version| format!("a driver for CUDA {version}"));
    let visible = std::env::var("CUDA_VISIBLE_DEVICES").unwrap_or("(not set)".into());
    let version = env!("CARGO_PKG_VERSION");
    format!(
        "Lamino {version} on {system}, {}, with {driver}\nCUDA_VISIBLE_DEVICES={visible}",
        std::env::consts::ARCH
    )
}

/// In the proportions of the benchmarks' plates.
fn demo(columns: usize, rows: usize, views: usize) -> PlateDemo {
    PlateDemo {
        columns,
        rows,
        views,
        thickness: columns * 250 / 1024,
        lean: 0.0,
        bend: 0.0,
        blur: 0.0,
        scan_only: true,
        is_troubled: false,
        instrument: Default::default(),
    }
}

fn on(device: Device, settings: &Settings) -> Settings {
    let mut settings = settings.clone();
    settings.machine.device = device;
    settings
}

fn for_plate(settings: &Settings) -> Settings {
    let mut settings = settings.clone();
    settings.lamino_angle = Number::Given(PlateDemo::TILT);
    settings
}

fn for_cube(settings: &Settings, side: usize) -> Settings {
    let mut settings = for_plate(settings);
    let solving = &mut settings.solving;
    solving.shape = Some(Shape::new(side, side, side));
    solving.model = Model::Exact;
    solving.slab = Slab::None;
    solving.pad = Pad::None;
    solving.iterations = Some(CUBE_ITERATIONS);
    settings
}

/// With its seconds.
fn file_to_file(settings: Settings, scan: &Path) -> Result<(Reconstruction, f64)> {
    let folder = HiddenFolder::within(lamino_files::parent_folder(scan)).map_err(Error::running)?;
    let started = Instant::now();
    let mut reconstruction = Job::new(settings)?.run(scan)?;
    reconstruction.save(&Outputs::new(folder.path().join("volume.h5")))?;
    Ok((reconstruction, started.elapsed().as_secs_f64()))
}

fn distance(found: &Reconstruction, wanted: &Reconstruction) -> Result<f64> {
    let mut error = 0.0;
    let mut energy = 0.0;
    for z in 0..wanted.shape().z {
        for (&found, &wanted) in found.slice(z)?.iter().zip(&wanted.slice(z)?) {
            error += f64::from(found - wanted).powi(2);
            energy += f64::from(wanted).powi(2);
        }
    }
    Ok((error / energy).sqrt())
}

/// The slowest comes first.
fn table(times: BTreeMap<String, KernelTime>) -> String {
    let mut times = Vec::from_iter(times);
    times.sort_by_key(|(_, own)| std::cmp::Reverse(own.time));
    let mut lines = vec![format!("{:<22}{:>10}{:>12}{:>10}", "kernel", "launches", "seconds", "GB/s")];
    for (kernel, KernelTime { launches, time, bytes }) in times {
        let seconds = time.as_secs_f64();
        lines
            .push(format!("{kernel:<22}{launches:>10}{seconds:>12.4}{:>10.1}", bytes as f64 / seconds / 1e9));
    }
    lines.join("\n")
}
