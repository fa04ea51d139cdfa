//! Builds the fuzz targets with a stable compiler, and runs each.

use std::process::Command;

use anyhow::{Result, ensure};

use crate::build;

/// What cargo-fuzz passes, without a sanitizer: only `fat-disk` has `unsafe`, and it parses nothing there.
const FLAGS: &str = "-Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=4 \
    -Cllvm-args=-sanitizer-coverage-inline-8bit-counters -Cllvm-args=-sanitizer-coverage-pc-table \
    -Cllvm-args=-sanitizer-coverage-trace-compares --cfg fuzzing -Cdebug-assertions";
const TARGETS: &str =
    "volume repair edit undo recover formats reassembly containers fatx fat8 tables archives layout lists";

pub fn run(seconds: u32, seed: u32, chosen: &[String]) -> Result<()> {
    let host = build::host()?;
    let folder = build::target_dir().join("fuzz");
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--release", "--bins", "--target", &host, "--target-dir"]).arg(&folder);
    // For a short run, optimising takes longer than it saves.
    cargo.envs([("RUSTFLAGS", FLAGS), ("CARGO_PROFILE_RELEASE_OPT_LEVEL", if seconds < 30 { "0" } else { "1" })]);
    ensure!(cargo.current_dir(build::root().join("fuzz")).status()?.success(), "the fuzz targets do not build");
    for target in if chosen.is_empty() { TARGETS.split(' ').map(String::from).collect() } else { chosen.to_vec() } {
        let corpus = folder.join("corpus").join(&target);
        std::fs::create_dir_all(&corpus)?;
        let mut fuzzer = Command::new(folder.join(&host).join("release").join(&target));
        fuzzer.arg(corpus).args([format!("-max_total_time={seconds}"), format!("-seed={seed}")]);
        let output = fuzzer.args(["-timeout=60", "-rss_limit_mb=1500"]).current_dir(&folder).output()?;
        let log = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{log}\n{target} failed; its input is in {}", folder.display());
        println!("{target}: {}", log.lines().last().unwrap_or_default());
    }
    Ok(())
}
