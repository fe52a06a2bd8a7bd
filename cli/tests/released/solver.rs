use std::fmt::Debug;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use lamino_compute_worker::{Pipeline, Result, Store, Usage, Views, Worker};
use lamino_fourier::{Geometry, Shape};
use lamino_solver::{
    Budget, Checkpoints, Choice, Existing, Filter, Forecast, History, Method, Needs, Offload, Options,
    Outcome, Paging, Plan, Policy, Progress, Request, Traffic, Volume,
};
use ndarray::{Array2, Array3};

fn functions() {
    let _: fn(&Request) = Request::save;
    let _: fn(&Request) = Request::stop;
    let _: fn(&Checkpoints) -> Option<usize> = Checkpoints::resumes;
    let _: fn(Worker, &Geometry, &Needs, &Budget, &Path, Policy) -> Result<Forecast> = Forecast::new;
    let _: fn(Needs, f64) -> Needs = Needs::beside;
    let _: fn(Needs) -> Needs = Needs::memoized;
    let _: fn(&Needs) -> &Geometry = Needs::geometry;
    let _: fn(&Needs) -> f64 = Needs::checkpoint_bytes;
    let _: fn(&Needs) -> f64 = Needs::whole;
    let _: fn(&Needs) -> f64 = Needs::least;
    let _: fn(&Needs, f64) -> Option<Budget> = Needs::within;
    let _: fn(Paging, &Path, Policy) -> Result<Offload> = Offload::new;
    let _: fn(&Offload) -> bool = Offload::is_in_memory;
    let _: fn(&Offload) -> Traffic = Offload::traffic;
    let _: fn(&Offload) -> Option<Choice> = Offload::choice;
    let _: fn(&Geometry, &Options, &mut dyn Views) -> Result<Plan> = Plan::new;
    let _: fn(&Plan, &Worker) -> Needs = Plan::needs;
    let _: fn(&Worker, &Geometry, &Options, Option<usize>) -> Result<[Needs; 2]> = Plan::needs_unseen;
    let _: fn(&Plan, &Worker, &Path, Existing, Option<usize>, Request) -> Result<Checkpoints> =
        Plan::checkpoints;
    let _: fn(&Plan) -> &Geometry = Plan::geometry;
    let _: fn(&Plan) -> bool = Plan::overhangs;
    let _: fn(&Plan) -> f64 = Plan::noise;
    let _: fn(&Plan) -> Option<f64> = Plan::alpha;
    let _: fn(&Plan) -> Option<usize> = Plan::inner;
    let _: fn(&Plan, &Worker, &mut dyn Views, &mut dyn FnMut(&Progress)) -> Result<Outcome> = Plan::run;
    let _: fn(
        &Plan,
        &Worker,
        &mut dyn Views,
        Option<&mut Checkpoints>,
        &mut dyn FnMut(&Progress),
    ) -> Result<Outcome> = Plan::run_with;
    let _: fn(&Volume) -> Shape = Volume::shape;
    let _: fn(&Volume, usize) -> Array2<f32> = Volume::slice;
    let _: fn(&Volume, &Worker, [Range<usize>; 3]) -> Result<Option<Array3<f32>>> = Volume::gather;
    let _: fn(&Volume, [Range<usize>; 3]) -> Array3<f32> = Volume::block;
}

fn types() {
    fields!(Progress { iteration: usize, expected: usize, objective: f64 });
    fields!(History {
        objective: Vec<f64>,
        resumed: usize,
        converged: bool,
        normal: Usage,
        drift: Vec<f64>,
        iteration_time: Duration,
        iteration_bytes: u64,
    });
    let _ = [Existing::Refuse, Existing::Resume, Existing::Replace];
    fields!(Forecast { seconds: f64, iterations: usize, choice: Option<Choice> });
    fields!(Budget { bytes: f64, scan_passes: usize, paging: Option<Paging> });
    fields!(Paging { slab_len: usize, frames: usize, scratch_bytes: u64 });
    fields!(Traffic { bytes: [u64; 2], seconds: [f64; 2], waiting: f64 });
    fields!(Choice { offloaded: Vec<&'static str>, time_lost: f64, disk_time: f64 });
    let _ = [Policy::Planned, Policy::Greedy, Policy::Lru];
    let _ = [Method::Tv];
    let _: fn(Filter) -> Method = Method::Fbp;
    let _ = [Filter::Ramp, Filter::Shepp, Filter::Hann, Filter::Parzen];
    fields!(Options {
        method: Method,
        pad: bool,
        alpha: Option<f64>,
        iterations: Option<usize>,
        inner: Option<usize>,
        pipeline: Pipeline,
        preconditioner: bool,
    });
    fields!(Outcome { volume: Volume, history: History });
}

fn traits() {
    implements!(Progress: Clone, Copy, Debug);
    implements!(History: Clone, Debug, Default);
    implements!(Existing: Clone, Copy, Debug, PartialEq, Eq);
    implements!(Request: Clone, Debug, Default);
    implements!(Forecast: Clone, Debug);
    implements!(Budget: Clone, Copy, Debug);
    implements!(Needs: Clone, Debug);
    implements!(Paging: Clone, Copy, Debug);
    implements!(Traffic: Clone, Copy, Debug, Default);
    implements!(Choice: Clone, Debug);
    implements!(Policy: Clone, Copy, Debug, Default, PartialEq, Eq);
    implements!(Method: Clone, Copy, Debug, Default, PartialEq, Eq);
    implements!(Filter: Clone, Copy, Debug, PartialEq, Eq);
    implements!(Options: Clone, Debug, PartialEq);
    implements!(Plan: Clone, Debug);
    implements!(Options: Default);
    implements!(Offload: Store);
    shared_between_threads!(Checkpoints, Forecast, Needs, Options, Outcome, Plan, Request);
}
