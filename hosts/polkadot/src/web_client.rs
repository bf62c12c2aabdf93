//! A real HTTP client.

use std::io;
use std::time::Duration;

use crate::http::{HttpClient, HttpRequest, HttpResponse};

const MAX_BODY_BYTES: u64 = 16 << 20;
const TIMEOUT: Duration = Duration::from_secs(60);

/// Sends requests to the network, with no proxy and no redirects. A response has a minute, and at most 16 MiB.
pub struct WebClient {
    agent: ureq::Agent,
    is_allowed: Box<dyn Fn(&str) -> bool + Send + Sync>,
}

impl WebClient {
    /// A client that reaches only the hosts that `is_allowed` admits, by the name or the address in the URI.
    pub fn new(is_allowed: impl Fn(&str) -> bool + Send + Sync + 'static) -> WebClient {
        let config = ureq::Agent::config_builder().http_status_as_error(false).max_redirects(0).proxy(None);
        WebClient { agent: config.timeout_global(Some(TIMEOUT)).build().into(), is_allowed: Box::new(is_allowed) }
    }
}

impl HttpClient for WebClient {
    fn send(&self, HttpRequest { method, uri, headers, body }: HttpRequest) -> io::Result<HttpResponse> {
        let builder = ureq::http::Request::builder().method(&*method).uri(uri);
        let request = headers
            .into_iter()
            .fold(builder, |builder, (name, value)| builder.header(name, value))
            .body(())
            .map_err(io::Error::other)?;
        if !request.uri().host().is_some_and(&self.is_allowed) {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        let sent = if body.is_empty() { self.agent.run(request) } else { self.agent.run(request.map(|()| body)) };
        let (head, mut body) = sent.map_err(io::Error::other)?.into_parts();
        Ok(HttpResponse {
            status: head.status.as_u16(),
            headers: head.headers.iter().map(|(name, value)| (name.to_string(), value.as_bytes().into())).collect(),
            body: body.with_config().limit(MAX_BODY_BYTES).read_to_vec().map_err(io::Error::other)?,
        })
    }
}

impl std::fmt::Debug for WebClient {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("WebClient").finish_non_exhaustive()
    }
}
