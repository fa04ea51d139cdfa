//! `fatck` checks and repairs a FAT volume. Called by their names, it stands in for `fsck.fat` and `fsck.exfat`.

mod all;
mod args;
mod dosfstools;
mod exfatprogs;
mod exit_code;
mod json;
mod report;
mod table;

use std::process::ExitCode;

fn main() -> ExitCode {
    match fat_cli::invoked_as().as_str() {
        "fsck.fat" | "fsck.vfat" | "fsck.msdos" | "dosfsck" => {
            dosfstools::TOOL.run(|_| Default::default(), dosfstools::run)
        }
        "fsck.exfat" | "exfatfsck" => exfatprogs::TOOL.run_as_exfatprogs(0, exfatprogs::run),
        _ => args::TOOL.run(|args: &args::Args| args.output, args::run),
    }
}
