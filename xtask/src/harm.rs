//! Runs the long search for harm, which is the package in tests/harm.

use std::process::Command;

use anyhow::{Result, ensure};

use crate::build;

pub fn run(arguments: &[String]) -> Result<()> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["run", "--locked", "--profile", "search", "--package", "fatkit-harm", "--"]).args(arguments);
    ensure!(cargo.current_dir(build::root()).status()?.success(), "the search failed");
    Ok(())
}
