//! A job as a program runs it: on arrays, step by step, with an observer.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use lamino_job::settings::{Method, StripeMethod};
use lamino_job::{Arrays, Error, FrameSource, Job, Observer, Outputs, Progress, Settings, Wish, reconstruct};
use ndarray::Array3;

const VIEWS: usize = 24;
const BEAM: f32 = 1000.0;

fn degrees() -> Vec<f64> {
    (0..VIEWS).map(|view| 360.0 * view as f64 / VIEWS as f64).collect()
}

/// The line integrals of a ball on the axis, which looks the same from everywhere.
fn ball() -> Array3<f32> {
    Array3::from_shape_fn((VIEWS, 20, 24), |(_, row, column)| {
        let distance = (row as f32 - 10.0).hypot(column as f32 - 12.0);
        0.1 * (25.0 - distance * distance).max(0.0).sqrt()
    })
}

fn settings() -> Settings {
    let mut settings = Settings::with_tilt(20.0);
    settings.preparing.minus_log = false;
    settings
}

#[derive(Default)]
struct Listener {
    iterations: AtomicUsize,
    cancel_after: Option<usize>,
    warnings: Mutex<Vec<String>>,
}

impl Observer for Listener {
    fn warning(&self, message: &str) {
        self.warnings.lock().unwrap().push(message.into());
    }

    fn progress(&self, progress: &Progress) {
        self.iterations.store(progress.iteration, Ordering::Relaxed);
    }

    fn wish(&self) -> Wish {
        let done = self.iterations.load(Ordering::Relaxed);
        if self.cancel_after == Some(done) { Wish::Cancel } else { Wish::Continue }
    }
}

/// Counts the frames that are read.
struct Counted(Array3<f32>, Arc<AtomicUsize>);

impl FrameSource for Counted {
    fn dim(&self) -> [usize; 3] {
        FrameSource::dim(&self.0)
    }

    fn frame(&mut self, index: usize) -> Result<Vec<f32>, String> {
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.frame(index)
    }
}

#[test]
fn counts_give_the_volume_of_their_line_integrals() {
    let wanted = reconstruct(Arrays::new(ball(), degrees()), settings()).unwrap().to_array().unwrap();
    let counts = ball().mapv(|integral| 10.0 + BEAM * (-integral).exp());
    let frames = |value| Array3::from_elem((2, 20, 24), value);
    let arrays = Arrays::new(counts, degrees()).with_flats(frames(10.0 + BEAM)).with_darks(frames(10.0));
    let found = reconstruct(arrays, Settings::with_tilt(20.0)).unwrap().to_array().unwrap();
    // Every view measures the sum of the volume. The fit to the views is good to about 1 %.
    assert!((wanted.sum() * VIEWS as f32 / ball().sum() - 1.0).abs() < 0.02);
    // The logarithm in single precision errs by about 1e-7.
    assert!((&found - &wanted).iter().all(|error| error.abs() < 1e-4));
}

#[test]
fn the_steps_apart_give_the_same_bits_on_any_threads() {
    let mut alone = settings();
    alone.machine.threads = Some(1);
    let whole = reconstruct(Arrays::new(ball(), degrees()), alone).unwrap();
    assert_eq!(whole.record().statistics.threads, 1);

    let opened = Job::new(settings()).unwrap().open(Arrays::new(ball(), degrees())).unwrap();
    assert_eq!(opened.dim(), [VIEWS, 20, 24]);
    let aligned = opened.prepare().unwrap().align().unwrap();
    assert_eq!(aligned.pose().rotation_axis, 12.0);
    let apart = aligned.plan().unwrap().solve().unwrap();
    assert_eq!(apart.to_array().unwrap(), whole.to_array().unwrap());
}

#[test]
fn the_observer_hears_the_warnings_of_the_record() {
    let mut views = ball();
    views[[3, 2, 2]] = f32::NAN;
    let listener = Arc::new(Listener::default());
    let job = Job::new(settings()).unwrap().with_observer(listener.clone());
    let record = job.run(Arrays::new(views, degrees())).unwrap().record().clone();
    assert!(record.parameters.warnings[0].starts_with("1 pixels"));
    assert_eq!(*listener.warnings.lock().unwrap(), record.parameters.warnings);
    assert_eq!(listener.iterations.load(Ordering::Relaxed), record.parameters.iterations);
}

#[test]
fn a_cancelled_job_goes_on_from_its_checkpoint() {
    let folder = tempfile::tempdir().unwrap();
    let run = |checkpoint: bool, cancel_after| {
        let mut settings = settings();
        settings.solving.iterations = Some(6);
        settings.large.checkpoint = checkpoint.then(|| folder.path().into());
        settings.large.resume = checkpoint;
        let listener = Arc::new(Listener { cancel_after, ..Listener::default() });
        Job::new(settings).unwrap().with_observer(listener).run(Arrays::new(ball(), degrees()))
    };
    assert!(matches!(run(false, Some(2)), Err(Error::Cancelled(_))));
    assert!(matches!(run(true, Some(2)), Err(Error::Cancelled(_))));
    let resumed = run(true, None).unwrap();
    assert_eq!(resumed.record().statistics.resumed_iterations, 3);
    assert_eq!(resumed.to_array().unwrap(), run(false, None).unwrap().to_array().unwrap());
}

#[test]
fn bad_settings_and_outputs_are_refused_before_a_view_is_read() {
    type Change = fn(&mut Settings);
    let changes: [(Change, &str); 6] = [
        (|settings| settings.solving.inner = Some(0), "--inner"),
        (|settings| settings.preparing.binning = 70, "--binning"),
        (|settings| settings.machine.memory_limit = Some(1000), "--memory-limit"),
        (|settings| settings.memoization.memo = "no address".into(), "--memo"),
        (|settings| settings.large.checkpoint = Some("/proc/kept".into()), "cannot hold checkpoints"),
        (|settings| settings.solving.method = Method::Fbp, "--method tv"),
    ];
    let folder = tempfile::tempdir().unwrap();
    for (change, cause) in changes {
        let mut settings = settings();
        settings.preparing.remove_stripe_method = StripeMethod::Fw;
        settings.large.checkpoint = Some(folder.path().join("kept"));
        change(&mut settings);
        let reads = Arc::new(AtomicUsize::new(0));
        let outcome = Job::new(settings).and_then(|job| {
            let job = job.with_outputs(Outputs::new(folder.path().join("volume.h5")));
            job.run(Arrays::new(Counted(ball(), reads.clone()), degrees()))
        });
        let Err(Error::Input(message)) = outcome else { panic!("{cause} was not refused") };
        assert!(message.contains(cause), "{message}");
        assert_eq!(reads.load(Ordering::Relaxed), 0, "{cause}");
    }
}
