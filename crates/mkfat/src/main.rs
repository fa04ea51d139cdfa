//! `mkfat` formats a FAT volume, and fills it. Called by their names, it stands in for `mkfs.fat` and `mkfs.exfat`.

mod args;
mod dosfstools;
mod exfatprogs;
mod report;

use std::process::ExitCode;

fn main() -> ExitCode {
    match fat_cli::invoked_as().as_str() {
        "mkfs.fat" | "mkfs.vfat" | "mkfs.msdos" | "mkdosfs" => {
            dosfstools::TOOL.run(|_| Default::default(), dosfstools::run)
        }
        "mkfs.exfat" | "mkexfatfs" => exfatprogs::TOOL.run_as_exfatprogs(0, exfatprogs::run),
        _ => args::TOOL.run(|args: &args::Args| args.output, args::run),
    }
}
