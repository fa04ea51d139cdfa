//! Runs command lines in a folder, each with a time limit.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};

const SECONDS: &str = "600";

pub struct Shell {
    pub folder: PathBuf,
    path: String,
}

impl Shell {
    /// The programs in `binaries` come first on the path.
    pub fn new(folder: &Path, binaries: &Path) -> Self {
        let path = format!("{}:{}:/usr/sbin:/sbin", binaries.display(), std::env::var("PATH").unwrap_or_default());
        Self { folder: folder.into(), path }
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new("timeout");
        command.args(["-k", "5", SECONDS, "sh", "-ec", line]).current_dir(&self.folder).stdin(Stdio::null());
        command.envs([("PATH", self.path.as_str()), ("LC_ALL", "C.UTF-8"), ("TZ", "UTC")]);
        command
    }

    /// The output of lines that must all succeed.
    pub fn run(&self, line: &str) -> Result<String> {
        let output = self.command(line).output()?;
        let out = String::from_utf8_lossy(&output.stdout);
        let err = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{line}\n{}\n{out}{err}", output.status);
        Ok(out.into())
    }
}
