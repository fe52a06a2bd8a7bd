use std::fmt::Debug;
use std::time::Duration;

use lamino_compute_worker::Memo;
use lamino_fourier::{Geometry, Isa};
use lamino_memo::{
    Access, Encoder, Error, Memoizer, Nodes, Recorder, Report, Reuse, Settings, Training, Weights, status,
};
use lamino_proto::access::Token;
use lamino_proto::memo::StatsResponse;

fn functions() {
    let _: fn(&str, &Access) -> Result<StatsResponse, Error> = status;
    let _: fn(&Geometry) -> f64 = Nodes::bytes;
    let _: fn(u64) -> Recorder = Recorder::new;
    let _: fn(&Recorder, usize, u64) -> Result<Training, Error> = Training::run;
    let _: fn() -> Weights = Weights::shipped;
    let _: fn(&[u8]) -> Result<Weights, Error> = Weights::from_bytes;
    let _: fn(Settings, Isa, Option<Nodes>) -> Memoizer = Memoizer::new;
    let _: fn(&Memoizer, &[String]) = Memoizer::use_nodes;
    let _: fn(&Memoizer) -> Report = Memoizer::finish;
    let _: fn(&Settings, &Geometry) -> f64 = Settings::useful_bytes;
}

fn types() {
    fields!(Access { token: Token, authority: Option<Vec<u8>> });
    fields!(Training { file: Vec<u8>, pairs: usize, loss: [f32; 2] });
    fields!(Report { tau: Option<f32>, encoding: Duration, cache_bytes: usize });
    let _ = [Reuse::Combine, Reuse::Nearest];
    let _ = [Encoder::Sketch];
    let _: fn(Weights) -> Encoder = Encoder::Cnn;
    fields!(Settings { reuse: Reuse, encoder: Encoder, tau: f32, guard: bool, cache_bytes: usize });
    let _: usize = Weights::BYTES;
}

fn traits() {
    implements!(Access: Clone, Default);
    implements!(Weights: Clone);
    implements!(Error: Debug, std::error::Error);
    implements!(Report: Clone, Debug);
    implements!(Reuse: Clone, Copy, Debug, Default, PartialEq, Eq);
    implements!(Encoder: Clone, Default);
    implements!(Settings: Clone);
    implements!(Settings: Default);
    implements!(Memoizer: Memo);
    implements!(Recorder: Memo);
    shared_between_threads!(Access, Error, Nodes, Settings, Training);
}

fn connect(
    addresses: &[String],
    access: &Access,
    warn: impl Fn(String) + Send + Sync + 'static,
) -> Result<Nodes, Error> {
    Nodes::connect(addresses, access, warn)
}
