//! Prometheus metrics. Labels are fixed words, never anything from a request.

use std::time::Duration;

use axum::http::Method;
use metrics::{Counter, Histogram, counter, histogram};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

const BUCKETS: [f64; 10] = [
    0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.1, 0.5, 2.5, 10.0,
];
const KINDS: [&str; 2] = ["read", "write"];

/// The hot path's metrics are looked up once.
pub struct Telemetry {
    pub handle: PrometheusHandle,
    requests: [[Counter; 4]; 2],
    durations: [Histogram; 2],
    pub cache_hits: Counter,
    pub cache_misses: Counter,
}

impl Telemetry {
    pub fn install() -> anyhow::Result<Self> {
        let handle = PrometheusBuilder::new()
            .set_buckets(&BUCKETS)?
            .install_recorder()?;
        Ok(Self {
            handle,
            requests: KINDS.map(|kind| {
                ["2xx", "3xx", "4xx", "5xx"].map(
                    |status| counter!("stemma_requests_total", "kind" => kind, "status" => status),
                )
            }),
            durations: KINDS
                .map(|kind| histogram!("stemma_request_duration_seconds", "kind" => kind)),
            cache_hits: counter!("stemma_reply_cache_total", "result" => "hit"),
            cache_misses: counter!("stemma_reply_cache_total", "result" => "miss"),
        })
    }

    pub fn count_request(&self, method: &Method, status: u16, elapsed: Duration) {
        let kind = usize::from(!method.is_safe());
        self.requests[kind][usize::from(status / 100).clamp(2, 5) - 2].increment(1);
        self.durations[kind].record(elapsed);
    }
}
