//! The command lines of the mtools, as build scripts use them. What is not supported is refused by name.

mod change;
mod copy;
mod drive;
mod format;
mod line;
mod list;

use anyhow::Result;
use fat_cli::{Console, Tool};

use self::line::Line;

pub const NAMES: [&str; 12] =
    ["mcopy", "mmd", "mdel", "mdeltree", "mrd", "mren", "mmove", "mdir", "mtype", "mattrib", "mlabel", "mformat"];

pub const TOOL: Tool = Tool {
    usage_code: 1,
    cancel_code: 130,
    failure_code: |_| 1,
    exit_codes: &[(0, "Done."), (1, "Something failed, or was skipped."), (130, "Interrupted.")],
    environment: &[
        (
            "MTOOLSRC",
            "A file with lines such as: drive c: file=\"disk.img\" partition=1. It is read after ~/.mtoolsrc.",
        ),
        (
            "MTOOLS_SKIP_CHECK",
            "Not needed: no volume is refused for its tracks. A damaged one is refused all the same.",
        ),
        ("SOURCE_DATE_EPOCH", "The present, in seconds since 1970."),
    ],
    examples: &[
        ("Copy a tree into an image.", "mcopy -s -i esp.img EFI ::/"),
        ("List a volume at an offset.", "mdir -i disk.img@@1M -/ -b ::"),
    ],
};

pub fn run(line: Line, console: &Console) -> Result<u8> {
    match fat_cli::invoked_as().as_str() {
        "mcopy" => copy::mcopy(&line, console),
        "mtype" => copy::print(&line, &line.words(), console),
        "mdir" => list::mdir(&line, console),
        "mlabel" => format::mlabel(&line, console),
        "mformat" => format::mformat(&line),
        name => change::run(name, &line, console),
    }?;
    Ok(console.has_problems().into())
}
