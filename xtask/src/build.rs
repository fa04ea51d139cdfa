//! Builds the six tools. Each function returns the folder that they are in.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

pub const TOOLS: [&str; 6] = ["mkfat", "fatck", "fatlabel", "fatdump", "fatedit", "fatcard"];

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap_or(Path::new("."))
}

pub fn target_dir() -> PathBuf {
    root().join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
}

pub fn build(adjust: impl FnOnce(&mut Command) -> &mut Command) -> Result<()> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(root()).args(["build", "--locked"]).args(TOOLS.into_iter().flat_map(|tool| ["--package", tool]));
    ensure!(adjust(&mut cargo).status()?.success(), "the build failed");
    Ok(())
}

pub fn debug() -> Result<PathBuf> {
    build(|cargo| cargo).map(|()| target_dir().join("debug"))
}

/// The binaries that are shipped. `FATKIT_BIN` names others to take instead.
pub fn release() -> Result<PathBuf> {
    match std::env::var_os("FATKIT_BIN") {
        Some(folder) => Ok(std::path::absolute(folder)?),
        None => statically(),
    }
}

/// With a target named, flags for the compiler do not reach build scripts and macros.
pub fn host() -> Result<String> {
    let version = String::from_utf8(Command::new(env!("CARGO")).arg("-vV").output()?.stdout)?;
    version.lines().find_map(|line| line.strip_prefix("host: ")).map(String::from).context("cargo names no host")
}

pub fn statically() -> Result<PathBuf> {
    let host = &host()?;
    build(|cargo| cargo.args(["--release", "--target", host]).env("RUSTFLAGS", "-Ctarget-feature=+crt-static"))?;
    Ok(target_dir().join(host).join("release"))
}

/// Builds the tests that go through the binaries, and returns their executable.
pub fn test_suite() -> Result<PathBuf> {
    let arguments = ["test", "--locked", "--workspace", "--no-run", "--message-format=json"];
    let output = Command::new(env!("CARGO")).current_dir(root()).args(arguments).output()?;
    ensure!(output.status.success(), "the tests do not build:\n{}", String::from_utf8_lossy(&output.stderr));
    let mut messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<serde_json::Value>().flatten();
    let suite = messages.find(|message| message["target"]["name"] == "suite");
    suite.and_then(|suite| suite["executable"].as_str().map(PathBuf::from)).context("cargo names no test suite")
}
