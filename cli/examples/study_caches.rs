//! For bench/: what a chunk costs when it misses or hits, and private against global caches.
//! `study_caches costs SIZE NODE` and `study_caches sharing SCAN TILT` print a line of JSON for each case.

use std::error::Error;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use lamino_compute_worker::{
    Cause, Chunk, ChunkOrigin, Compute, Counts, Cpu, Grain, Memo, Normal, Pipeline, Views, Worker,
};
use lamino_fourier::{Geometry, Isa, Shape};
use lamino_memo::{Memoizer, NodeCredentials, Nodes, Settings};
use lamino_scan::{LineIntegrals, Preparation, Reading, Scan};
use lamino_solver::Options;
use ndarray::{Array1, Array3, ArrayViewMut3};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde_json::json;

type Outcome<T> = Result<T, Box<dyn Error>>;

/// The paper's default.
const TAU: f32 = 0.92;
const REPEATS: u64 = 3;

/// The best time of one `L*L` on volumes that are new to the memo unless it has met these seeds, and its chunks.
fn time(geometry: &Geometry, pipeline: Pipeline, memo: Option<Arc<Memoizer>>) -> Outcome<[(f64, Counts); 2]> {
    let worker =
        memo.into_iter().fold(Worker::new(Cpu::new(Isa::best())), |worker, memo| worker.with_memo(memo));
    let mut normal =
        Normal::new(&worker, geometry, pipeline, &mut Array3::zeros(geometry.views_dim()).view())?;
    let (volume, product) =
        (worker.variable("u", geometry.volume_dim())?, worker.variable("product", geometry.volume_dim())?);
    let mut best = [(f64::INFINITY, Counts::default()); 2];
    for seed in 0..REPEATS {
        let mut rng = SmallRng::seed_from_u64(seed);
        volume.assign(
            Array3::from_shape_simple_fn(geometry.volume_dim(), || rng.random_range(-1.0..1.0)).view(),
        )?;
        // The second time, it is in the private cache.
        for (seconds, counts) in &mut best {
            let (before, started) = (normal.usage().chunks, Instant::now());
            normal.estimate(&volume, &product)?;
            let (now, after) = (started.elapsed().as_secs_f64(), normal.usage().chunks);
            *seconds = now.min(*seconds);
            *counts += Counts {
                computed: after.computed - before.computed,
                cache_hits: after.cache_hits - before.cache_hits,
                store_hits: after.store_hits - before.store_hits,
            };
            // Inserts would otherwise run on into the next measurement.
            std::thread::sleep(Duration::from_millis(200));
        }
    }
    Ok(best)
}

fn costs(size: usize, node: &str) -> Outcome<()> {
    let angles: Vec<_> = (0..size).map(|view| 360.0 * view as f64 / size as f64).collect();
    let geometry = Geometry::new(Shape::new(size, size, size), size, size, &angles, 20.0, (size / 2) as f64)?;
    let memo = |remote: bool| -> Outcome<_> {
        let nodes = remote
            .then(|| {
                Nodes::connect(&[node.into()], &NodeCredentials::default(), |warning| eprintln!("{warning}"))
            })
            .transpose()?;
        Ok(Some(Arc::new(Memoizer::new(Settings::default(), Isa::best(), nodes))))
    };
    for (name, pipeline) in [("cancelled", Pipeline::Cancelled), ("convolution", Pipeline::Convolution)] {
        let [exact, _] = time(&geometry, pipeline, None)?;
        let [local, cached] = time(&geometry, pipeline, memo(false)?)?;
        let ([missed, _], [stored, _]) =
            (time(&geometry, pipeline, memo(true)?)?, time(&geometry, pipeline, memo(true)?)?);
        for (case, (seconds, counts), intended) in [
            ("computed, with no memo", exact, exact.1.computed),
            ("a miss, kept in the cache", local, local.1.computed),
            ("a miss, sent to the node", missed, missed.1.computed),
            ("a store hit", stored, stored.1.store_hits),
            ("a cache hit", cached, cached.1.cache_hits),
        ] {
            let share = intended as f64 / (counts.computed + counts.cache_hits + counts.store_hits) as f64;
            println!("{}", json!({"case": case, "pipeline": name, "seconds": seconds, "as_intended": share}));
        }
    }
    Ok(())
}

/// The paper's cache of one item for each location, with exact cosines for keys.
#[derive(Default)]
struct Shadow {
    global: bool,
    /// Each location's input at unit length, and its output.
    items: Vec<Option<[Array1<f32>; 2]>>,
    lookups: f64,
    comparisons: f64,
    /// The relative error of each hit, and whether it came from another location.
    hits: Vec<(f32, bool)>,
}

impl Shadow {
    fn meet(&mut self, location: usize, input: &Array1<f32>, output: &Array1<f32>) {
        let length = |values: &Array1<f32>| values.dot(values).sqrt();
        let key = input / length(input);
        self.items.resize(self.items.len().max(location + 1), None);
        let held = self.items.iter().enumerate().filter(|(at, _)| self.global || *at == location);
        let scored: Vec<_> = held
            .filter_map(|(at, item)| item.as_ref().map(|[stored, value]| (key.dot(stored), at, value)))
            .collect();
        (self.lookups, self.comparisons) = (self.lookups + 1.0, self.comparisons + scored.len() as f64);
        match scored.into_iter().filter(|hit| hit.0 > TAU).max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((_, at, value)) => {
                self.hits.push((length(&(value - output)) / length(output), at != location))
            }
            None => self.items[location] = Some([key, output.clone()]),
        }
    }
}

/// Computes everything, and only watches what each kind of cache would have served.
struct Watcher(Mutex<[Shadow; 2]>);

impl Memo for Watcher {
    fn grain(&self) -> Grain {
        Grain::Planes
    }

    fn serve(
        &self,
        _: ChunkOrigin,
        mut chunks: Vec<Chunk>,
        compute: &mut Compute,
    ) -> lamino_compute_worker::Result<Counts> {
        let flat = |chunk: &Chunk| chunk.output.iter().copied().collect::<Array1<f32>>();
        let inputs: Vec<_> = chunks.iter().map(flat).collect();
        compute(&mut chunks)?;
        for shadow in &mut *self.0.lock().expect("nothing panics under this lock") {
            chunks
                .iter()
                .zip(&inputs)
                .for_each(|(chunk, input)| shadow.meet(chunk.first, input, &flat(chunk)));
        }
        Ok(Counts::default())
    }
}

struct Source(LineIntegrals);

impl Views for Source {
    fn read(&mut self, views: Range<usize>, out: ArrayViewMut3<f32>) -> Result<(), Cause> {
        Ok(self.0.read(views, out)?)
    }
}

fn sharing(path: &str, tilt: f64) -> Outcome<()> {
    let mut source =
        Source(LineIntegrals::new(Scan::open(path.as_ref(), &Reading::default())?, &Preparation::default())?);
    let (selection, mut options) = (source.0.selection(), Options::default());
    let [_, rows, columns] = selection.dim();
    let geometry = Geometry::new(
        Shape::new(rows, columns, columns),
        rows,
        columns,
        selection.angles(),
        tilt,
        selection.middle(),
    )?;
    options.memoized = true;
    (options.preconditioner, options.iterations, options.pad) = (false, Some(60), false);
    let watcher =
        Arc::new(Watcher(Mutex::new([false, true].map(|global| Shadow { global, ..Shadow::default() }))));
    let worker = Worker::new(Cpu::new(Isa::best())).with_memo(watcher.clone());
    lamino_estimate::find_and_plan(&worker, &geometry, &options, &mut source)?.run(
        &worker,
        &mut source,
        &mut |_| {},
    )?;

    for Shadow { global, lookups, comparisons, hits, .. } in
        &*watcher.0.lock().expect("nothing panics under this lock")
    {
        let count = hits.len().max(1) as f64;
        let case = json!({
            "cache": if *global { "global" } else { "private" },
            "hits": hits.len() as f64 / lookups,
            "foreign": hits.iter().filter(|hit| hit.1).count() as f64 / count,
            "comparisons": comparisons / lookups,
            "error": hits.iter().map(|hit| f64::from(hit.0)).sum::<f64>() / count,
        });
        println!("{case}");
    }
    Ok(())
}

fn main() -> Outcome<()> {
    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [study, size, node] if study == "costs" => costs(size.parse()?, node),
        [study, scan, tilt] if study == "sharing" => sharing(scan, tilt.parse()?),
        _ => Err("usage: study_caches costs SIZE NODE, or study_caches sharing SCAN TILT".into()),
    }
}
