//! `mkfat` formats a FAT volume, and fills it. Called by one of dosfstools' names, it stands in for `mkfs.fat`.

mod args;
mod arrangement;
mod bad_blocks;

mod destination;
mod dosfstools;
mod format;
mod order;
mod report;

use std::process::ExitCode;

fn main() -> ExitCode {
    match fat_cli::invoked_as().as_str() {
        "mkfs.fat" | "mkfs.vfat" | "mkfs.msdos" | "mkdosfs" => {
            dosfstools::TOOL.run(|_| Default::default(), dosfstools::run)
        }
        _ => args::TOOL.run(|args: &args::Args| args.output, args::run),
    }
}
