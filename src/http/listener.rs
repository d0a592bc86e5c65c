//! Accepts connections, drops slow clients, and shuts down gracefully.

use std::time::Duration;

use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tower::ServiceExt;

use super::layers::rate_limit::Peer;
use super::{App, body, layers};

const SHUTDOWN_GRACE: Duration = Duration::from_secs(25);

/// Serves until `stop` completes, then finishes the requests in flight.
pub async fn serve(app: &'static App, listener: TcpListener, stop: impl Future<Output = ()>) {
    let service = layers::service(app);
    let patience = Duration::from_millis(app.limits.client_timeout_ms);
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(patience);
    let graceful = GracefulShutdown::new();
    let mut stop = std::pin::pin!(stop);
    loop {
        let (stream, peer) = tokio::select! {
            () = &mut stop => break,
            accepted = listener.accept() => match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    // Usually no file descriptor is free, which time cures.
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            },
        };
        tune(&stream, patience);
        let service = service
            .clone()
            .map_request(move |request: hyper::Request<Incoming>| {
                let mut request = body::lingering(request);
                request.extensions_mut().insert(Peer(peer.ip()));
                request
            });
        tokio::spawn(graceful.watch(
            builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(service)),
        ));
    }
    drop(listener);
    tracing::info!("finishing the requests in flight");
    if tokio::time::timeout(SHUTDOWN_GRACE, graceful.shutdown())
        .await
        .is_err()
    {
        tracing::warn!("some requests did not finish in time");
    }
}

fn tune(stream: &TcpStream, patience: Duration) {
    let _ = stream.set_nodelay(true);
    // The kernel closes the connection of a client that stops reading its reply.
    #[cfg(target_os = "linux")]
    let _ = nix::sys::socket::setsockopt(
        stream,
        nix::sys::socket::sockopt::TcpUserTimeout,
        &(patience.as_millis() as u32),
    );
    #[cfg(not(target_os = "linux"))]
    let _ = patience;
}
