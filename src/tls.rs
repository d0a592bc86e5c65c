//! The one TLS provider, for every HTTP client.

#[allow(
    deprecated,
    reason = "sqlx is built with ring, and one TLS provider is enough"
)]
pub fn install_provider() {
    let _ = rustls::crypto::ring::default_provider().install_default();
}
