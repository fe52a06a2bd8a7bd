//! Counters, and their Prometheus page.

use std::sync::atomic::AtomicU64;

use axum::Router;
use axum::http::header::{AUTHORIZATION, CONNECTION, CONTENT_TYPE};
use axum::http::{HeaderMap, StatusCode};
use lamino_proto::access::Token;
use lamino_proto::memo::StatsResponse;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

#[derive(Default)]
pub(crate) struct Metrics {
    pub(crate) queries: Counter,
    pub(crate) fetches: Counter,
    pub(crate) hits: Counter,
    pub(crate) bytes_served: Counter,
    pub(crate) seconds_saved: Counter<f64, AtomicU64>,
    pub(crate) inserts: Counter,
    pub(crate) evictions: Counter,
    pub(crate) lost: Counter,
}

impl Metrics {
    pub(crate) fn page(&self, stats: &StatsResponse, search_seconds: &Histogram) -> String {
        let mut registry = Registry::with_prefix("lamino_memo");
        for (name, help, counter) in [
            ("queries", "Keys searched for", &self.queries),
            ("fetches", "Values asked for", &self.fetches),
            ("hits", "Values asked for that were here", &self.hits),
            ("served_bytes", "Bytes of values sent", &self.bytes_served),
            ("inserts", "Entries stored", &self.inserts),
            ("evictions", "Entries removed to make room", &self.evictions),
            ("lost", "Entries that the value store lost or damaged", &self.lost),
        ] {
            registry.register(name, help, counter.clone());
        }
        for (name, help, value) in [
            ("capacity_bytes", "The capacity", stats.capacity),
            ("used_bytes", "Bytes counted against the capacity", stats.bytes),
            ("entries", "Entries held", stats.entries),
            ("scopes", "Scopes with an entry", stats.scopes),
        ] {
            registry.register(name, help, ConstGauge::new(value as f64));
        }
        registry.register("saved_seconds", "Time that runs say they were spared", self.seconds_saved.clone());
        registry.register("search_seconds", "Time to search a batch", search_seconds.clone());
        let mut page = String::new();
        prometheus_client::encoding::text::encode(&mut page, &registry)
            .expect("writing to a string does not fail");
        page
    }
}

/// Serves /metrics to those who have the token.
pub(crate) fn routes(page: impl Fn() -> String + Clone + Send + Sync + 'static, token: Token) -> Router {
    const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    let page = async move |headers: HeaderMap| {
        if token.check(headers.get(AUTHORIZATION).map(|value| value.as_bytes())).is_err() {
            return Err(StatusCode::UNAUTHORIZED);
        }
        // The listener would close a connection that was kept, perhaps in the middle of a later scrape.
        Ok(([(CONTENT_TYPE, OPEN_METRICS), (CONNECTION, "close")], page()))
    };
    Router::new().route("/metrics", axum::routing::get(page))
}
