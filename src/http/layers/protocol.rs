//! The rules of HTTP/1.1 that hyper and axum leave to the server.

use axum::extract::Request;
use axum::http::header::{CONTENT_LENGTH, HOST};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};

use crate::error::Code;

/// If the request's target is a whole URL, its host counts, and not the header's.
pub fn prefer_host_in_url(mut request: Request) -> Request {
    let named = request.uri().authority().map(|host| host.as_str());
    if let Some(host) = named.and_then(|host| HeaderValue::from_str(host).ok()) {
        request.headers_mut().insert(HOST, host);
    }
    request
}

/// With two `Host` headers, a cache in front could go by the other one.
#[allow(clippy::result_large_err, reason = "tower-http asks for this type")]
pub fn one_host(request: &mut Request) -> Result<(), Response> {
    if request.headers().get_all(HOST).iter().nth(1).is_some() {
        let error = Code::BadHeader.because("Send one Host header.");
        return Err(error.header("Host").into_response());
    }
    Ok(())
}

/// The router gives an empty reply a length of zero, but that of a 304 would be the stored one's.
pub fn drop_length_of_304(mut response: Response) -> Response {
    if response.status() == StatusCode::NOT_MODIFIED {
        response.headers_mut().remove(CONTENT_LENGTH);
    }
    response
}
