//! Where a store is, and bounded requests to it.

use std::io::Read;
use std::time::Duration;

use rusty_s3::actions::ListObjectsV2;
use rusty_s3::{Bucket, Credentials, S3Action, UrlStyle};
use ureq::http::{Response, StatusCode};
use ureq::{Agent, Body};
use url::Url;

use crate::{BadSetting, StoreError};

const DEFAULT_REGION: &str = "us-east-1";
/// How long a signed request may be used. It also allows for a clock that is slow.
const VALIDITY: Duration = Duration::from_secs(15 * 60);
const MAX_PAGE_BYTES: u64 = 8 << 20;
const MAX_PAGES: usize = 1000;

/// A prefix in a bucket of an S3-compatible store. Only its endpoint is ever contacted: no proxy, no redirect, and no
/// service that hands out credentials.
#[derive(Clone)]
#[non_exhaustive]
pub struct S3Store {
    bucket: Bucket,
    /// Empty, or with a slash at its end.
    prefix: String,
    credentials: Option<Credentials>,
    /// How long connecting may take, and then the start of the answer to a download. Default 2 seconds.
    pub answer_timeout: Duration,
    /// How long a whole request may take. Default 20 seconds.
    pub timeout: Duration,
    /// No larger object is downloaded. Default 256 MiB.
    pub max_object_bytes: u64,
}

impl S3Store {
    /// `location` is `s3://BUCKET/PREFIX`, and `endpoint` is such as `http://127.0.0.1:9000`. Requests are anonymous.
    pub fn new(location: &str, endpoint: &str, region: &str) -> Result<S3Store, BadSetting> {
        let refuse = |cause: &str| BadSetting(cause.into());
        let path = location.strip_prefix("s3://").ok_or_else(|| refuse("a store is named as s3://BUCKET/PREFIX"))?;
        let (bucket, prefix) = path.split_once('/').unwrap_or((path, ""));
        if !is_plain_name(bucket) || !is_plain_name(region) {
            return Err(refuse("a bucket or a region is named with letters, digits, `-`, `_` and `.`"));
        }
        let folders = || prefix.split('/').filter(|folder| !folder.is_empty());
        if folders().any(|folder| matches!(folder, "." | "..") || folder.contains(char::is_control)) {
            return Err(refuse("a prefix has no `.` or `..` between its slashes, and no control character"));
        }
        let bucket = Bucket::new(parse_endpoint(endpoint)?, UrlStyle::Path, bucket.to_owned(), region.to_owned());
        Ok(S3Store {
            bucket: bucket.map_err(|error| BadSetting(format!("the endpoint cannot be used: {error}")))?,
            prefix: folders().map(|folder| format!("{folder}/")).collect(),
            credentials: None,
            answer_timeout: Duration::from_secs(2),
            timeout: Duration::from_secs(20),
            max_object_bytes: 256 << 20,
        })
    }

    /// The same, with requests signed.
    pub fn with_credentials(self, access_key_id: &str, secret_access_key: &str) -> S3Store {
        S3Store { credentials: Some(Credentials::new(access_key_id, secret_access_key)), ..self }
    }

    /// Takes the rest from `AWS_ENDPOINT_URL`, which must be set, `AWS_REGION`, `AWS_ACCESS_KEY_ID`,
    /// `AWS_SECRET_ACCESS_KEY` and `AWS_SESSION_TOKEN`.
    pub fn from_env(location: &str) -> Result<S3Store, BadSetting> {
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let no_endpoint = || BadSetting("set AWS_ENDPOINT_URL to the address of the store".into());
        let (endpoint, region) = (variable("AWS_ENDPOINT_URL").ok_or_else(no_endpoint)?, variable("AWS_REGION"));
        let store = S3Store::new(location, &endpoint, region.as_deref().unwrap_or(DEFAULT_REGION))?;
        match (variable("AWS_ACCESS_KEY_ID"), variable("AWS_SECRET_ACCESS_KEY")) {
            (Some(id), Some(secret)) if let Some(token) = variable("AWS_SESSION_TOKEN") => {
                Ok(S3Store { credentials: Some(Credentials::new_with_token(id, secret, token)), ..store })
            }
            (Some(id), Some(secret)) => Ok(store.with_credentials(&id, &secret)),
            (None, None) => Ok(store),
            _ => Err(BadSetting("set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither".into())),
        }
    }
}

impl std::fmt::Debug for S3Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "S3Store({}{})", self.bucket.base_url(), self.prefix)
    }
}

fn is_plain_name(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

fn parse_endpoint(text: &str) -> Result<Url, BadSetting> {
    let is_bare = |url: &Url| {
        matches!(url.scheme(), "http" | "https")
            && url.username().is_empty()
            && url.password().or(url.query()).or(url.fragment()).is_none()
    };
    let expected = "the endpoint must be such as http://HOST:PORT, with no user, password or query";
    let mut url = Url::parse(text).ok().filter(is_bare).ok_or_else(|| BadSetting(expected.into()))?;
    if url.scheme() == "https" && !cfg!(feature = "https") {
        return Err(BadSetting("this build has no TLS; build it with the cargo feature `s3-https`".into()));
    }
    // The bucket's name would otherwise replace the last part of the path.
    url.set_path(&format!("{}/", url.path().trim_end_matches('/')));
    Ok(url)
}

/// Reaches the objects in one folder beneath a store's prefix.
pub struct Client {
    store: S3Store,
    agent: Agent,
}

impl Client {
    /// It connects only once it is asked for something.
    pub fn new(store: &S3Store, folder: &str) -> Client {
        // Longer times would overflow the clock.
        let [answer_timeout, timeout] =
            [store.answer_timeout, store.timeout].map(|it| it.min(Duration::from_hours(24)));
        let config = Agent::config_builder().http_status_as_error(false).max_redirects(0).proxy(None);
        let config = config.timeout_connect(Some(answer_timeout)).timeout_global(Some(timeout));
        Client {
            store: S3Store { prefix: format!("{}{folder}/", store.prefix), answer_timeout, ..store.clone() },
            // Requests are far apart, and a connection that the store has dropped would pass for an outage.
            agent: config.max_idle_connections(0).build().into(),
        }
    }

    /// `None` means that there is no such object.
    pub fn get(&self, name: &str) -> Result<Option<Vec<u8>>, StoreError> {
        let (store, path) = (&self.store, self.path(name));
        let url = store.bucket.get_object(store.credentials.as_ref(), &path).sign(VALIDITY);
        let request = self.agent.get(url.as_str()).config().timeout_recv_response(Some(store.answer_timeout));
        let response = request.build().call().map_err(failure)?;
        if response.status() == StatusCode::NOT_FOUND {
            return Ok(None);
        }
        read(successful(response)?, store.max_object_bytes).map(Some)
    }

    /// Replaces any object of this name.
    pub fn put(&self, name: &str, object: &[u8]) -> Result<(), StoreError> {
        let (store, path) = (&self.store, self.path(name));
        let url = store.bucket.put_object(store.credentials.as_ref(), &path).sign(VALIDITY);
        successful(self.agent.put(url.as_str()).send(object).map_err(failure)?).map(drop)
    }

    /// The name and the size of each object, up to a million of them.
    pub fn list(&self) -> Result<Vec<(String, u64)>, StoreError> {
        let (store, mut names, mut token) = (&self.store, Vec::new(), None);
        let wrong = |what: &str| StoreError::Failed(format!("its list of objects {what}"));
        for _ in 0..MAX_PAGES {
            let mut action = store.bucket.list_objects_v2(store.credentials.as_ref());
            action.with_prefix(&store.prefix);
            token.take().into_iter().for_each(|token: String| action.with_continuation_token(token));
            let response = self.agent.get(action.sign(VALIDITY).as_str()).call().map_err(failure)?;
            let text = String::from_utf8(read(successful(response)?, MAX_PAGE_BYTES)?).ok();
            let page = text.and_then(|text| ListObjectsV2::parse_response(&text).ok());
            let page = page.ok_or_else(|| wrong("cannot be read"))?;
            // S3 has no longer key, and no longer page.
            if page.contents.len() > 1000 || page.contents.iter().any(|object| object.key.len() > 1024) {
                return Err(wrong("is not as S3 gives it"));
            }
            for object in &page.contents {
                let name = object.key.strip_prefix(&store.prefix);
                let name = name.ok_or_else(|| wrong("has one outside the prefix; try a prefix without `+` or `%`"))?;
                // Some tools make an object for each folder.
                names.extend((!name.is_empty()).then(|| (name.to_owned(), object.size.unwrap_or(0))));
            }
            token = page.next_continuation_token;
            if token.is_none() {
                return Ok(names);
            }
        }
        Err(wrong("does not end"))
    }

    fn path(&self, name: &str) -> String {
        format!("{}{name}", self.store.prefix)
    }
}

/// Other errors may repeat the address, which holds the request's signature.
fn failure(error: ureq::Error) -> StoreError {
    StoreError::Failed(match error {
        ureq::Error::Io(cause) => cause.to_string(),
        ureq::Error::Timeout(_) => "it took too long".into(),
        ureq::Error::HostNotFound | ureq::Error::ConnectionFailed => error.to_string(),
        _ => "no well-formed answer came".into(),
    })
}

fn successful(response: Response<Body>) -> Result<Response<Body>, StoreError> {
    let advice = match response.status().as_u16() {
        200..=299 => return Ok(response),
        300..=399 => "; no redirect is followed, so give the endpoint of the bucket's region",
        401 | 403 => "; check the keys, the region, the clock, and the right to list the bucket",
        404 => "; check that the bucket exists",
        _ => "",
    };
    Err(StoreError::Denied { status: response.status().as_u16(), advice })
}

fn read(response: Response<Body>, max_bytes: u64) -> Result<Vec<u8>, StoreError> {
    let (body, mut bytes) = (response.into_body(), Vec::new());
    if body.content_length().is_some_and(|promised| promised > max_bytes) {
        return Err(StoreError::TooLarge(max_bytes));
    }
    let taken = body.into_reader().take(max_bytes.saturating_add(1)).read_to_end(&mut bytes);
    match taken.map_err(|error| failure(error.into()))? as u64 > max_bytes {
        true => Err(StoreError::TooLarge(max_bytes)),
        false => Ok(bytes),
    }
}
