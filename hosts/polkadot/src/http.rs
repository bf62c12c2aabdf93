//! The HTTP requests of one call. Each runs on a thread of its own, so that waiting for it can have a deadline.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use crate::offchain::timestamp;

/// A call may start no more than this, since each takes a thread.
const MAX_REQUESTS: u16 = 256;

/// What an off-chain worker asks for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HttpRequest {
    /// Such as `GET`.
    pub method: String,
    /// The runtime chose it, so a client should refuse what the node must not reach.
    pub uri: String,
    /// Names and values.
    pub headers: Vec<(String, String)>,
    /// The whole body.
    pub body: Vec<u8>,
}

/// What a server answered.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct HttpResponse {
    /// Its status code.
    pub status: u16,
    /// Names and values.
    pub headers: Vec<(String, Vec<u8>)>,
    /// The whole body.
    pub body: Vec<u8>,
}

/// Carries out requests. An error is reported to the runtime, and ends nothing.
pub trait HttpClient: Send + Sync {
    /// Waits for the whole response.
    fn send(&self, request: HttpRequest) -> io::Result<HttpResponse>;
}

/// The legacy interface gives these numbers, and the new one their negatives.
#[derive(Clone, Copy)]
pub(crate) enum HttpError {
    Deadline = 1,
    Io = 2,
    Invalid = 3,
}

enum Stage {
    Building(HttpRequest),
    Sent(Receiver<io::Result<HttpResponse>>),
    /// With how much of the body was read.
    Answered(HttpResponse, usize),
}

#[derive(Default)]
pub(crate) struct Requests {
    client: Option<Arc<dyn HttpClient>>,
    stages: BTreeMap<u16, Stage>,
    started: u16,
}

impl Requests {
    pub fn start(&mut self, client: Option<&Arc<dyn HttpClient>>, method: String, uri: String) -> Option<u16> {
        let request = HttpRequest { method, uri, ..HttpRequest::default() };
        self.client = Some(Arc::clone(client.filter(|_| self.started < MAX_REQUESTS)?));
        self.stages.insert(self.started, Stage::Building(request));
        self.started += 1;
        Some(self.started - 1)
    }

    pub fn add_header(&mut self, id: u16, name: String, value: String) -> Option<()> {
        let Stage::Building(request) = self.stages.get_mut(&id)? else { return None };
        request.body.is_empty().then(|| request.headers.push((name, value)))
    }

    /// An empty chunk ends the body.
    pub fn write_body(&mut self, id: u16, chunk: &[u8]) -> Result<(), HttpError> {
        let Some(Stage::Building(request)) = self.stages.get_mut(&id) else { return Err(HttpError::Invalid) };
        request.body.extend_from_slice(chunk);
        if chunk.is_empty() {
            self.dispatch(id);
        }
        Ok(())
    }

    pub fn wait(&mut self, ids: &[u16], deadline: Option<u64>) -> Vec<Result<u16, HttpError>> {
        ids.iter().for_each(|id| self.dispatch(*id));
        ids.iter().map(|id| self.response(*id, deadline).map(|(response, _)| response.status)).collect()
    }

    /// There are none until the response has been waited for.
    pub fn headers(&self, id: u16) -> &[(String, Vec<u8>)] {
        if let Some(Stage::Answered(response, _)) = self.stages.get(&id) { &response.headers } else { &[] }
    }

    /// Reading the end of the body ends the request.
    pub fn read_body(&mut self, id: u16, room: usize, deadline: Option<u64>) -> Result<Vec<u8>, HttpError> {
        self.dispatch(id);
        let (response, read) = self.response(id, deadline)?;
        let chunk: Vec<u8> = response.body[*read..].iter().take(room).copied().collect();
        *read += chunk.len();
        if chunk.is_empty() && room > 0 {
            self.stages.remove(&id);
        }
        Ok(chunk)
    }

    fn dispatch(&mut self, id: u16) {
        if let (Some(Stage::Building(request)), Some(client)) = (self.stages.get_mut(&id), self.client.clone()) {
            let (request, (sender, receiver)) = (std::mem::take(request), mpsc::channel());
            // If no thread starts, the sender is dropped, which the runtime sees as an I/O error.
            _ = std::thread::Builder::new()
                .name("polkadot-http".into())
                .spawn(move || sender.send(client.send(request)));
            self.stages.insert(id, Stage::Sent(receiver));
        }
    }

    fn response(&mut self, id: u16, deadline: Option<u64>) -> Result<(&HttpResponse, &mut usize), HttpError> {
        if let Some(Stage::Sent(receiver)) = self.stages.get(&id) {
            match receiver.recv_timeout(
                deadline.map_or(Duration::MAX, |time| Duration::from_millis(time.saturating_sub(timestamp()))),
            ) {
                Ok(Ok(response)) => _ = self.stages.insert(id, Stage::Answered(response, 0)),
                Err(RecvTimeoutError::Timeout) => return Err(HttpError::Deadline),
                _ => {
                    self.stages.remove(&id);
                    return Err(HttpError::Io);
                }
            }
        }
        if let Some(Stage::Answered(response, read)) = self.stages.get_mut(&id) {
            Ok((response, read))
        } else {
            Err(HttpError::Invalid)
        }
    }
}
