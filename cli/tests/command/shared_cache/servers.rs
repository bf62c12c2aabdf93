//! What stands in a store's place, on loopback: a real server, a relay before it, and mocks.

use std::fs;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};

use tempfile::TempDir;

pub const ACCESS_KEY: &str = "tierce-tests";
pub const SECRET_KEY: &str = "a-secret-of-these-tests";
pub const LOCATION: &str = "s3://fleet/main net/v1";

pub fn listen() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    (listener, endpoint)
}

/// s3s-fs, which keeps each object as a file.
pub struct Server {
    process: Arc<Mutex<Child>>,
    root: TempDir,
    pub endpoint: String,
}

impl Server {
    pub fn start() -> Server {
        let root = tempfile::tempdir().unwrap();
        fs::create_dir(root.path().join("fleet")).unwrap();
        let mut command = Command::new(std::env::var_os("S3_SERVER").expect("`cargo xtask peers s3` sets S3_SERVER"));
        command.args(["--host", "127.0.0.1", "--port", "0", "--access-key", ACCESS_KEY, "--secret-key", SECRET_KEY]);
        let mut process =
            command.arg(root.path()).env("RUST_LOG", "s3s_fs=info").stdout(Stdio::piped()).spawn().unwrap();
        let mut said = BufReader::new(process.stdout.take().unwrap()).lines().map(Result::unwrap);
        let endpoint = said.find_map(|line| Some(line[line.find("http://127.0.0.1")?..].trim().to_owned())).unwrap();
        std::thread::spawn(|| said.count());
        Server { process: Arc::new(process.into()), root, endpoint }
    }

    /// In the order of their names.
    pub fn objects(&self) -> Vec<PathBuf> {
        let entries = walkdir::WalkDir::new(self.root.path().join("fleet")).sort_by_file_name().into_iter();
        entries.map(|entry| entry.unwrap().into_path()).filter(|path| path.is_file()).collect()
    }

    /// An endpoint that leads here, and kills the server once so many bytes have gone either way on one connection.
    pub fn doomed_after(&self, bytes: u64) -> String {
        let ((listener, endpoint), process) = (listen(), Arc::clone(&self.process));
        let address = self.endpoint.strip_prefix("http://").unwrap().to_owned();
        let relay = move |from: TcpStream, mut to: TcpStream, process: Arc<Mutex<Child>>| {
            if io::copy(&mut from.take(bytes), &mut to).is_ok_and(|copied| copied == bytes) {
                process.lock().unwrap().kill().unwrap();
            }
            _ = to.shutdown(Shutdown::Both);
        };
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(&address) else { continue };
                for (from, to) in [(client.try_clone().unwrap(), server.try_clone().unwrap()), (server, client)] {
                    let process = Arc::clone(&process);
                    std::thread::spawn(move || relay(from, to, process));
                }
            }
        });
        endpoint
    }

    pub fn wait_until_killed(&self) {
        assert_eq!(self.process.lock().unwrap().wait().unwrap().code(), None);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let mut process = self.process.lock().unwrap();
        _ = process.kill().and_then(|()| process.wait());
    }
}

/// It answers every request in one way, and keeps their heads.
pub struct Mock {
    pub endpoint: String,
    heard: Arc<Mutex<Vec<String>>>,
}

impl Mock {
    pub fn new(answer: impl Fn(&mut TcpStream) -> io::Result<()> + Send + 'static) -> Mock {
        let (listener, endpoint) = listen();
        let mock = Mock { endpoint, heard: Arc::default() };
        let heard = Arc::clone(&mock.heard);
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let head = BufReader::new(&client).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
                let head = head.collect::<Vec<_>>().join("\n");
                heard.lock().unwrap().push(head);
                _ = answer(&mut client);
            }
        });
        mock
    }

    pub fn saying(text: String) -> Mock {
        Mock::new(move |client| client.write_all(text.as_bytes()))
    }

    pub fn heard(&self) -> Vec<String> {
        self.heard.lock().unwrap().clone()
    }
}
