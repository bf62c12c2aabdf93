//! A compile worker of the same build as the tests.

fn main() -> std::process::ExitCode {
    tierce::run_worker_if_asked();
    eprintln!("this program only serves the tests, as their compile worker");
    std::process::ExitCode::FAILURE
}
