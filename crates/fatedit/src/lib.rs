//! The program `fatedit`. Called by their names, it stands in for the mtools.
//!
//! It is a library only so that `fatcard` can read a batch. Other programs use the crate `fatkit`.

#![doc(hidden)]

mod args;
mod batch;
mod report;

use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use fat_cli::{Console, PlaceArgs, quoted, refusal, to_released_error};
use fat_core::{DefragOptions, SortOrder};
use fat_disk::Disk;
use fatkit::internal::edit::{self, Step};
use fatkit::internal::open::Target;
use fatkit::internal::resize::{ResizeRequest, resize};
use fatkit::internal::{rearrange, undo};

use self::args::{Args, Command, Common, Order};

/// Runs the command line.
pub fn main() -> ExitCode {
    if fat_mtools::is_called() { fat_mtools::main() } else { args::TOOL.run(|args: &Args| args.output, run) }
}

/// The commands of a batch file.
pub struct Batch(Vec<Step>);

impl Batch {
    /// Reads a file, or `-` for the standard input.
    pub fn read(path: &Path) -> Result<Self> {
        batch::read(path).map(Self).map_err(to_released_error)
    }

    /// Runs all commands, or none, on the volume at `place` of a disk that is only a temporary copy.
    pub fn apply(&self, disk: &Disk, place: PlaceArgs, console: &Console) -> Result<()> {
        edit::edit_temporary(disk, &place.place(), &self.0, console).map_err(to_released_error)
    }
}

pub use batch::read as read_batch;

fn run(args: Args, console: &Console) -> Result<u8> {
    let target_at = |path: &Path| Target {
        page: args.codepage,
        dry_run: args.dry_run,
        output: args.copy.clone(),
        ..Target::new(path, args.place.place())
    };
    match &args.command {
        Command::Change(change) => {
            let step = Step { origin: None, change: change.to_library_change() };
            run_edit(&target_at(&change.common().target), change.common(), &[step], console)?;
        }
        Command::Batch { common, file } => run_edit(&target_at(&common.target), common, &batch::read(file)?, console)?,
        Command::Undo { target, file } => run_undo(&target_at(target), file, console)?,
        Command::Resize(request) => run_resize(&target_at(&request.target), request, console)?,
        Command::Defrag { target, paths, system } => {
            let target = target_at(target);
            let mut options = DefragOptions::default();
            options.paths = paths.clone();
            options.move_system = *system;
            report::defragmented(&target, &rearrange::defragment(&target, options, console)?, console);
        }
        Command::Sort { target, path, by } => {
            let target = target_at(target);
            let order = match by {
                Order::Name => SortOrder::Name,
                Order::Time => SortOrder::Time,
            };
            report::sorted(&target, rearrange::sort(&target, path, order, console)?, console);
        }
    }
    Ok(0)
}

fn run_edit(target: &Target, common: &Common, steps: &[Step], console: &Console) -> Result<()> {
    report::edited(target, &edit::edit(target, steps, &common.options(), console)?, console);
    Ok(())
}

fn run_undo(target: &Target, file: &Path, console: &Console) -> Result<()> {
    if target.dry_run {
        let advice = "leaving out --dry-run: it writes nothing unless the file fits the volume";
        return Err(refusal("undo has no dry run", advice));
    }
    report::undone(target, undo::undo(target, file, console)?, console);
    Ok(())
}

fn run_resize(target: &Target, args: &args::Resize, console: &Console) -> Result<()> {
    let request = ResizeRequest {
        size: args.size,
        system: args.system,
        free: args.free,
        journal: args.journal.clone(),
        resume_command: &resume_command,
    };
    report::resized(target, &resize(target, &request, console)?, console);
    Ok(())
}

/// This very command line, with the journal named if another directory would not find it.
fn resume_command(journal: Option<&Path>) -> String {
    let mut words: Vec<String> = std::env::args_os().skip(1).map(|word| quoted(&word.to_string_lossy())).collect();
    if let Some(path) = journal {
        words.push(format!("--journal {}", quoted(&path.to_string_lossy())));
    }
    format!("fatedit {}", words.join(" "))
}
