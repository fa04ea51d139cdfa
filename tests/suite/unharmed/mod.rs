//! No command loses what the user already has: not when it is killed, nor when two names lead to one file.

mod killed_containers;
mod limited_hosts;
mod locked_files;
mod probe_backups;
mod same_storage;
mod signals;

use crate::harness::*;

/// strace cannot follow a program under an emulator.
fn can_trace() -> bool {
    std::env::var_os("FATKIT_EMULATED").is_none() && has_tools("strace")
}

/// The command, with a fault such as `signal=KILL:when=3` or `error=EIO` in these system calls.
fn with_fault(calls: &str, fault: &str, command: &str) -> String {
    format!("strace -f -o /dev/null -e trace={calls} -e inject={calls}:{fault} {command}")
}

/// `disk.img` has 2 MiB, and the files of `in`.
fn with_volume() -> Shell {
    let shell = Shell::new();
    shell.write("in/old.bin", contents::noise(&mut rng(1), 100_000));
    shell.write("in/DIR/note.txt", "note");
    shell.ok("mkfat disk.img --size 2M --from in");
    shell
}
