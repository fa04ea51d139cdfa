//! The command lines of the mtools. docs/mtools.md lists the differences.
//!
//! This crate is a part of the program `fatedit`. Other programs use the crate `fatkit`.

#![doc(hidden)]

mod attributes;
mod clash;
mod clusters;
mod config;
mod copy_in;
mod copy_out;
mod drive;
mod format;
mod geometry;
mod info;
mod label;
mod line;
mod list;
mod partition;
mod pattern;
mod raw;
mod text;
mod tree;

use std::cell::Cell;
use std::ffi::OsString;
use std::process::ExitCode;

use anyhow::Result;
use fat_cli::{Console, Tool};

pub use self::config::Config;
use self::line::{Line, TOOLS};

const VERSION: &str = concat!("(GNU mtools) 4.0.32\nThis is the stand-in of fatkit ", env!("CARGO_PKG_VERSION"), ".");

const TOOL: Tool = Tool {
    usage_code: 1,
    cancel_code: 130,
    failure_code: |_| 1,
    exit_codes: &[(0, "Done."), (1, "Something failed, or was skipped."), (130, "Interrupted.")],
    environment: &[
        ("MTOOLSRC", "A file of settings, which is read after /etc/mtools.conf and ~/.mtoolsrc."),
        ("MCWD", "The file in which mcd keeps the working directory; ~/.mcwd by default."),
        ("SOURCE_DATE_EPOCH", "The present, in seconds since 1970."),
    ],
    examples: &[
        ("Copy a tree into an image.", "mcopy -s -i esp.img EFI ::/"),
        ("List a volume at an offset.", "mdir -i disk.img@@1M -/ -b ::"),
    ],
};

/// One run of one command.
pub(crate) struct Run<'a> {
    name: &'static str,
    line: Line,
    config: Config,
    console: &'a Console,
    has_failed: Cell<bool>,
}

impl Run<'_> {
    /// Reports a path that failed. As in the mtools, that does not stop the others.
    fn fail(&self, message: &str) {
        self.console.remark(message);
        self.has_failed.set(true);
    }

    fn not_found(&self, word: &str) {
        self.fail(&format!("{}: File \"{word}\" not found", self.name));
    }

    fn announce(&self, verb: &str, name: &str) {
        if self.line.has('v') {
            self.console.remark(&format!("{verb} {name}"));
        }
    }

    fn must_quit(&self) -> bool {
        self.has_failed.get() && self.line.has('Q')
    }

    /// Without a terminal, the answer is yes.
    fn confirms(&self, question: &str) -> bool {
        !self.console.can_ask() || self.console.ask(&[], question).is_some_and(|answer| answer.starts_with('y'))
    }
}

fn known_name(word: &str) -> Option<&'static str> {
    let word = if matches!(word, "mread" | "mwrite") { "mcopy" } else { word };
    TOOLS.iter().map(|tool| tool.0).find(|name| *name == word)
}

/// The command that is meant, by the program's name or by `mtools -c`.
fn called_name() -> Option<&'static str> {
    let mut words = std::env::args_os().skip(1);
    match fat_cli::invoked_as().as_str() {
        "mtools" => known_name(words.next().filter(|word| word == "-c").and(words.next())?.to_str()?),
        name => known_name(name),
    }
}

/// Whether the program was called by the name of one of the mtools.
pub fn is_called() -> bool {
    fat_cli::invoked_as() == "mtools" || called_name().is_some()
}

/// Runs the command line.
pub fn main() -> ExitCode {
    let mut words: Vec<OsString> = std::env::args_os().collect();
    let Some(name) = called_name() else { return list_commands(&words[1..]) };
    if fat_cli::invoked_as() == "mtools" {
        words.drain(..2);
    }
    TOOL.run_words(words, |_| Default::default(), |line, console| run(name, line, console))
}

fn list_commands(words: &[OsString]) -> ExitCode {
    // Unlike `println!`, this does not panic when the terminal has closed.
    let console = Console::silent();
    if words.first().is_some_and(|word| word == "-V" || word == "--version") {
        console.line(&format!("mtools {VERSION}"));
        return ExitCode::SUCCESS;
    } else if let Some(unknown) = words.get(1) {
        console.remark(&format!("Unknown mtools command '{}'", unknown.to_string_lossy()));
    }
    console.remark("Supported commands:");
    console.remark(&TOOLS.map(|tool| tool.0).join(", "));
    u8::from(!words.is_empty()).into()
}

fn run(name: &'static str, line: Line, console: &Console) -> Result<u8> {
    let run = &Run { name, line, config: Config::read()?, console, has_failed: Cell::new(false) };
    match name {
        "mcopy" => {
            let mut words = run.line.words();
            match words.pop_if(|_| run.line.words().len() > 1) {
                Some(dest) if drive::split(dest).is_some() => copy_in::copy(run, &words, dest),
                dest => copy_out::copy(run, &words, dest),
            }
        }
        "mtype" => copy_out::print(run, &run.line.words()),
        "mattrib" => attributes::mattrib(run),
        "mbadblocks" => raw::mbadblocks(run),
        "mcat" => raw::mcat(run),
        "mcd" => drive::mcd(run),
        "mdir" => list::mdir(run),
        "mdu" => clusters::mdu(run),
        "mformat" => format::mformat(run),
        "minfo" => info::minfo(run),
        "mlabel" => label::mlabel(run),
        "mmd" => tree::mmd(run),
        "mmove" | "mren" => tree::mmove(run),
        "mpartition" => partition::mpartition(run),
        "mshortname" => clusters::mshortname(run),
        "mshowfat" => clusters::mshowfat(run),
        "mtoolstest" => {
            run.config.print(console);
            Ok(())
        }
        _ => tree::remove(run),
    }?;
    Ok((run.has_failed.get() || console.has_problems()).into())
}
