//! A terminal that closes stops a tool as SIGTERM does.

use super::{can_trace, with_fault, with_volume};

#[test]
fn a_hangup_ends_each_tool_as_sigterm_does() {
    if !can_trace() {
        return;
    }
    let shell = with_volume();
    for (code, command) in [
        (130, "mkfat new.img --from in"),
        (32, "fatck disk.img -o new.img"),
        (130, "fatlabel disk.img NEW -o new.img"),
        (130, "fatedit put disk.img in/old.bin /new -o new.img"),
        (130, "fatcard read disk.img new.img"),
        (130, "fatdump extract disk.img out"),
    ] {
        for signal in ["TERM", "HUP"] {
            let line = with_fault("ftruncate,mkdir,mkdirat", &format!("signal={signal}"), command);
            shell.exits(code, &format!("env --default-signal {line}"));
            shell.ok("test ! -e new.img && test -z \"$(find . -name '.fat*')\"");
        }
    }
}

#[test]
fn a_hangup_is_ignored_under_nohup() {
    if !can_trace() {
        return;
    }
    let line = with_fault("ftruncate", "signal=HUP", "mkfat new.img --from in");
    with_volume().ok(&format!("nohup {line} && fatdump diff new.img in"));
}

#[test]
fn a_closed_terminal_does_not_change_the_exit_code() {
    if !can_trace() {
        return;
    }
    let shell = with_volume();
    // The handler of the signal writes nothing, so only the printing fails.
    let closing = "env --default-signal strace -o /dev/null -e inject=ftruncate:signal=HUP -e inject=write:error=EIO";
    shell.exits(130, &format!("{closing} fatcard read --json disk.img new.img"));
    shell.ok("test ! -e new.img && ln -s \"$(command -v fatedit)\" mtools && ./mtools -V > /dev/full");
}
