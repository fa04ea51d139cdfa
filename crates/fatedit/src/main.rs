//! `fatedit` changes the files and the size of a volume. Called by their names, it stands in for the mtools.

mod args;
mod arranging;
mod batch;
mod editing;
mod mtools;
mod resizing;
mod target;

use std::process::ExitCode;

use anyhow::Result;
use fat_cli::Console;

use crate::args::{Args, Command};

fn main() -> ExitCode {
    match mtools::NAMES.contains(&fat_cli::invoked_as().as_str()) {
        true => mtools::TOOL.run(|_| Default::default(), mtools::run),
        false => args::TOOL.run(|args: &Args| args.output, run),
    }
}

fn run(args: Args, console: &Console) -> Result<u8> {
    let target = |path: &std::path::Path| target::Target {
        path: path.into(),
        place: args.place,
        page: args.codepage,
        dry_run: args.dry_run,
    };
    match &args.command {
        Command::Change(change) => {
            editing::run(&target(&change.common().target), change.common(), &[(None, change.clone())], console)
        }
        Command::Batch { common, file } => editing::run(&target(&common.target), common, &batch::read(file)?, console),
        Command::Undo { target: path, file } => editing::undo(&target(path), file, console),
        Command::Resize(request) => resizing::run(&target(&request.target), request, console),
        Command::Defrag { target: path, paths, system } => arranging::defrag(&target(path), paths, *system, console),
        Command::Sort { target: image, path, by } => arranging::sort(&target(image), path, *by, console),
    }
    .map(|()| 0)
}
