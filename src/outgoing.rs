//! The HTTP client for calls to other servers, and the one TLS provider.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::Context;
use reqwest::{Client, Url};

const TIMEOUT: Duration = Duration::from_secs(10);

#[allow(
    deprecated,
    reason = "sqlx is built with ring, and one TLS provider is enough"
)]
pub fn install_provider() {
    let _ = rustls::crypto::ring::default_provider().install_default();
}

/// A proxy would take such an address for its own.
pub fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let is_own = |address: IpAddr| address.to_canonical().is_loopback();
    host == "localhost" || host.ends_with(".localhost") || host.parse().is_ok_and(is_own)
}

pub fn client(url: &Url) -> anyhow::Result<Client> {
    install_provider();
    let builder = || {
        let builder = Client::builder()
            .timeout(TIMEOUT)
            .redirect(reqwest::redirect::Policy::none())
            .user_agent(concat!("stemma/", env!("CARGO_PKG_VERSION")));
        match is_loopback(url) {
            true => builder.no_proxy(),
            false => builder,
        }
    };
    match builder().build() {
        Err(_) if url.scheme() == "http" => Ok(builder().tls_certs_only([]).build()?),
        client => client.context(
            "an https URL needs certificate authorities. Install ca-certificates, or name a file \
             in SSL_CERT_FILE",
        ),
    }
}
