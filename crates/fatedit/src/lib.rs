//! The program `fatedit`. Called by their names, it stands in for the mtools.
//!
//! It is a library only so that `fatcard` can run a batch. Other programs use the crate `fatkit`.

#![doc(hidden)]

mod args;
mod arranging;
mod batch;
mod editing;
mod mtools;
mod resizing;
mod session;
mod target;

use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use fat_cli::{Console, PlaceArgs};
use fat_disk::Disk;

use self::args::{Args, Change, Command};
use self::target::Target;

/// Runs the command line.
pub fn main() -> ExitCode {
    if mtools::is_called() { mtools::main() } else { args::TOOL.run(|args: &Args| args.output, run) }
}

/// The commands of a batch file.
pub struct Batch(Vec<(Option<String>, Change)>);

impl Batch {
    /// Reads a file, or `-` for the standard input.
    pub fn read(path: &Path) -> Result<Self> {
        batch::read(path).map(Self)
    }

    /// Runs all commands, or none, on the volume at `place` of a disk.
    pub fn apply(&self, disk: &Disk, place: PlaceArgs, console: &Console) -> Result<()> {
        let (target, volume) = (Target::new(disk.path(), place), place.find_volume(disk.clone(), console)?);
        let session = editing::decide(&target, &volume, &self.0, console)?;
        // The disk is a temporary one, so a power cut is of no concern.
        Ok(session.edit.plan(true)?.apply(&mut volume.clone(), console).map(drop)?)
    }
}

fn run(args: Args, console: &Console) -> Result<u8> {
    let target = |path: &Path| Target {
        page: args.codepage,
        dry_run: args.dry_run,
        copy: args.copy.clone(),
        ..Target::new(path, args.place)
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
