//! The `tierce` command, which is also the compile worker.

use std::process::ExitCode;

fn main() -> ExitCode {
    tierce::run_worker_if_asked();
    tierce_cli::main(std::env::args_os())
}
