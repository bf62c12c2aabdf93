//! Builds a real S3 server, and runs the command's tests that need one.

use anyhow::Result;
use tierce_tests::corpus::workspace_root;

use super::finish;
use crate::cargo;

pub fn run() -> Result<()> {
    let root = workspace_root().join("target/peers/s3s-fs");
    let server = root.join("bin/s3s-fs");
    if !server.exists() {
        let install = ["install", "--locked", "--debug", "s3s-fs@0.14.1", "--features", "binary"];
        finish(cargo().args(install).args(["--config", "profile.dev.debug=false", "--root"]).arg(&root))?;
    }
    let test = ["test", "--locked", "--workspace", "--test", "command", "--", "--ignored", "shared_cache::"];
    finish(cargo().current_dir(workspace_root()).args(test).env("S3_SERVER", server))
}
