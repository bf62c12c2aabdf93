//! Threads that share one compile. They are apart from the host's rayon pool, so they hold up none of its work.

use std::io;

use super::thread;

/// Each thread's stack and buffers count against a worker's memory limit.
const MAX_THREADS: usize = 16;

/// Dropping it ends its threads.
pub(crate) struct ThreadPool(rayon::ThreadPool);

impl ThreadPool {
    pub fn useful_size() -> usize {
        super::thread::cores().min(MAX_THREADS)
    }

    /// Returns once every thread has started, since starting takes calls that the sandbox forbids.
    pub fn start(threads: usize) -> io::Result<ThreadPool> {
        let builder = rayon::ThreadPoolBuilder::new().num_threads(threads);
        let pool = builder.spawn_handler(|member| thread::spawn("tierce-cranelift", || member.run())).build();
        let pool = pool.map_err(io::Error::other)?;
        pool.broadcast(|_| ());
        Ok(ThreadPool(pool))
    }

    /// A panic on any of the threads is passed on to the caller, and the threads live on.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.0.install(work)
    }
}
