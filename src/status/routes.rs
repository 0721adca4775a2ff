//! What HTTP serves. Nothing here changes anything.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use tokio::sync::{Mutex, Semaphore, oneshot};
use tokio::time::Instant;

use super::{Snapshot, SnapshotRequests, Tap, metrics, rest_after_snapshot};
use crate::clock;

const MAX_TRACES: usize = 4;
const TEXT: &str = "text/plain; charset=utf-8";
const POLICY: &str = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'";

/// One connection.
pub struct Visit {
    may_trace: bool,
    tracing: AtomicBool,
}

impl Visit {
    pub fn new(may_trace: bool) -> Self {
        Self { may_trace, tracing: AtomicBool::new(false) }
    }

    pub fn is_tracing(&self) -> bool {
        self.tracing.load(Ordering::Relaxed)
    }
}

struct Source {
    requests: SnapshotRequests,
    /// With when it expires.
    latest: Mutex<Option<(Arc<Snapshot>, Instant)>>,
    tap: Tap,
    traces: Arc<Semaphore>,
}

type Answer = Result<Response, StatusCode>;

pub fn router(requests: SnapshotRequests, tap: Tap) -> Router {
    let file = |kind: &'static str, text: &'static str| get(move || async move { respond(kind, text) });
    Router::new()
        .route("/", file("text/html; charset=utf-8", include_str!("page/index.html")))
        .route("/page.css", file("text/css", include_str!("page/page.css")))
        .route("/page.js", file("text/javascript", include_str!("page/page.js")))
        .route("/api/status", get(status))
        .route("/api/trace", get(trace))
        .route("/metrics", get(prometheus))
        .route("/healthz", get(health))
        .with_state(Arc::new(Source {
            requests,
            latest: Mutex::new(None),
            tap,
            traces: Arc::new(Semaphore::new(MAX_TRACES)),
        }))
}

impl Source {
    async fn snapshot(&self) -> Result<Arc<Snapshot>, StatusCode> {
        let (mut latest, began) = (self.latest.lock().await, Instant::now());
        if let Some((snapshot, _)) = latest.as_ref().filter(|(_, expires)| began < *expires) {
            return Ok(snapshot.clone());
        }
        let (request, reply) = oneshot::channel();
        self.requests.send(request).await.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;
        let snapshot = Arc::new(reply.await.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?.complete(clock::now()));
        *latest = Some((snapshot.clone(), Instant::now() + rest_after_snapshot(began.elapsed())));
        Ok(snapshot)
    }
}

fn respond(kind: &'static str, body: impl Into<Body>) -> Response {
    let headers = [
        (CONTENT_TYPE, kind),
        (CACHE_CONTROL, "no-store"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CONTENT_SECURITY_POLICY, POLICY),
    ];
    (headers, body.into()).into_response()
}

async fn status(State(source): State<Arc<Source>>) -> Answer {
    let json = serde_json::to_vec(&*source.snapshot().await?).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(respond("application/json", json))
}

async fn prometheus(State(source): State<Arc<Source>>) -> Answer {
    let text = metrics::render(&*source.snapshot().await?).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(respond("text/plain; version=0.0.4; charset=utf-8", text))
}

async fn health(State(source): State<Arc<Source>>) -> Answer {
    Ok(match source.snapshot().await?.is_healthy() {
        true => respond(TEXT, "ok\n"),
        false => {
            (StatusCode::SERVICE_UNAVAILABLE, respond(TEXT, "a serial port or a remote bus is down\n")).into_response()
        }
    })
}

/// A JSON object on each line, without end.
async fn trace(State(source): State<Arc<Source>>, Extension(visit): Extension<Arc<Visit>>) -> Answer {
    if !visit.may_trace {
        return Err(StatusCode::FORBIDDEN);
    }
    let permit = source.traces.clone().try_acquire_owned().map_err(|_| StatusCode::TOO_MANY_REQUESTS)?;
    visit.tracing.store(true, Ordering::Relaxed);
    let lines = futures_util::stream::unfold((source.tap.subscribe(), permit), |(mut records, permit)| async move {
        let record = records.next().await?;
        Some((serde_json::to_string(&*record).map(|line| Bytes::from(line + "\n")), (records, permit)))
    });
    Ok(respond("application/x-ndjson", Body::from_stream(lines)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_trace_is_for_a_few_readers_who_are_allowed() {
        let (requests, traces) = (tokio::sync::mpsc::channel(1).0, Arc::new(Semaphore::new(1)));
        let source = Arc::new(Source { requests, latest: Mutex::new(None), tap: Tap::default(), traces });
        let ask = |may_trace| trace(State(source.clone()), Extension(Arc::new(Visit::new(may_trace))));
        assert_eq!(ask(false).await.err(), Some(StatusCode::FORBIDDEN));
        let first = ask(true).await.unwrap();
        assert_eq!(ask(true).await.err(), Some(StatusCode::TOO_MANY_REQUESTS));
        drop(first);
        assert!(ask(true).await.is_ok());
    }
}
