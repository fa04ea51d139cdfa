//! `fatcard` lists, writes, saves and tests memory cards.

mod args;
mod backups;
mod bmap;
mod checksum;
mod list;
mod probe;
mod read;
mod write;

use std::process::ExitCode;

use anyhow::Result;
use fat_cli::Console;

use self::args::{Args, Command};

fn main() -> ExitCode {
    args::TOOL.run(|args: &Args| args.output, run)
}

fn run(args: Args, console: &Console) -> Result<u8> {
    match &args.command {
        Command::List(request) => list::run(request, console).map(|()| 0),
        Command::Write(request) => write::run(request, console).map(|()| 0),
        Command::Read(request) => read::run(request, console).map(|()| 0),
        Command::Probe(request) => probe::run(request, console),
    }
}
