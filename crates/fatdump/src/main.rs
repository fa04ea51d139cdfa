//! `fatdump` inspects a FAT volume, and gets files off it. It never writes to the volume.

mod args;
mod cat;
mod diff;
mod exfatprogs;
mod extract;
mod fields;
mod info;
mod list;
mod map;
mod owner;
mod recover;
mod session;
mod table;

use std::process::ExitCode;

use anyhow::{Context, Result};
use fat_cli::{Console, PartitionInfo};
use fat_disk::Access;
use fatkit::internal::reader::Reader;

use self::args::{Args, Command};
use self::session::Session;

fn main() -> ExitCode {
    match fat_cli::invoked_as().as_str() {
        "dump.exfat" => exfatprogs::TOOL.run_as_exfatprogs(1, exfatprogs::run),
        _ => args::TOOL.run(|args: &Args| args.output, run),
    }
}

fn run(args: Args, console: &Console) -> Result<u8> {
    let command = args.command.or(args.target.map(|target| Command::Info { target })).context("no target is given")?;
    match &command {
        Command::Recover(request) => {
            return recover::run(request, args.place, args.codepage, console).map(|()| console.has_problems().into());
        }
        Command::Diff(request) => return diff::run(request, args.place, args.codepage, console),
        _ => {}
    }
    let place = args.place.place();
    let whole = place.open_disk(command.target(), Access::Read, console)?;
    let is_overview = matches!(command, Command::Info { .. }) && !args.place.is_given();
    let partitions = if is_overview { PartitionInfo::of(&whole) } else { Vec::new() };
    let disk = match place.search_volume(whole, console) {
        Err(_) if partitions.iter().filter(|info| info.is_volume).count() > 1 => {
            info::show_disk(&command.target().display().to_string(), &partitions, console);
            return Ok(0);
        }
        found => found?,
    };
    let reader = Reader::open(&disk, args.codepage, console)?;
    if reader.volume.origin().is_damaged() {
        console.warn("the boot sector is damaged; the layout comes from the rest of the volume");
    }
    let session = Session::new(&reader, console);
    match command {
        Command::Info { .. } => info::show(&session, &partitions),
        Command::Ls { path, recursive, long, deleted, .. } => list::show(&session, &path, recursive, long, deleted),
        Command::Cat { path, deleted, past_valid_length, .. } => cat::show(&session, &path, deleted, past_valid_length),
        Command::Extract(request) => extract::run(&session, &request),
        Command::Chain { path, .. } => table::show_chain(&session, &path),
        Command::Stat { path, deleted, .. } => fields::show_entry(&session, &path, deleted),
        Command::Recover(_) | Command::Diff(_) => Ok(()),
        Command::Boot { .. } => fields::show_boot(&session),
        Command::Fat { .. } => table::show_runs(&session),
        Command::Owner { place, .. } => owner::show(&session, &place),
        Command::Map { svg, .. } => map::show(&session, svg),
    }?;
    Ok(console.has_problems().into())
}
