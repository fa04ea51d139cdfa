//! `fatcard probe` never has the only copy of a card's bytes in memory.

use super::{can_trace, with_fault};
use crate::harness::*;

/// A probe tags the last 8 MiB in eight writes, and puts them back in eight more.
const CARD_BYTES: usize = 9 << 20;
const PROBE: &str = "fatcard probe -f card";

fn with_card() -> Shell {
    let shell = Shell::new();
    shell.write("card", contents::noise(&mut rng(1), CARD_BYTES));
    shell.ok("cp card before");
    shell
}

fn backups(shell: &Shell) -> usize {
    shell.ok("ls -A .state/fatkit").lines().count()
}

fn kill_probe(shell: &Shell, write: usize) {
    shell.run(&with_fault("pwrite64", &format!("signal=KILL:when={write}"), PROBE));
    shell.ok("! cmp card before");
    assert_eq!(backups(shell), 1);
}

#[test]
fn signals_and_single_failures_leave_the_card_as_it_was() {
    if !can_trace() {
        return;
    }
    let shell = with_card();
    for (code, call, fault) in [
        (130, "pwrite64", "signal=HUP:when=5"),
        (130, "pwrite64", "signal=QUIT:when=5"),
        (130, "pwrite64", "signal=TERM:when=5"),
        (0, "pwrite64", "error=EIO:when=3"),
        (0, "pwrite64", "error=EIO:when=12"),
        (0, "pwrite64", "error=EIO:when=12..16"),
        (0, "fdatasync", "error=EIO:when=2"),
    ] {
        shell.exits(code, &format!("env --default-signal {}", with_fault(call, fault, PROBE)));
        shell.ok("cmp card before");
        assert_eq!(backups(&shell), 0, "{fault}");
    }
}

#[test]
fn a_later_run_puts_back_what_a_killed_probe_has_left() {
    if !can_trace() {
        return;
    }
    let shell = with_card();
    for (write, later_run) in [(2, PROBE), (9, "fatcard probe --restore card"), (16, PROBE)] {
        kill_probe(&shell, write);
        assert_eq!(shell.ok("stat -c %a .state/fatkit .state/fatkit/*"), "700\n600\n");
        assert!(shell.json(later_run)["restored_bytes"].as_u64().unwrap() >= 1 << 20);
        shell.ok("cmp card before");
        assert_eq!(backups(&shell), 0);
    }
}

#[test]
fn a_card_that_stops_taking_writes_keeps_its_backup() {
    if !can_trace() {
        return;
    }
    let shell = with_card();
    let outcome = shell.exits(1, &with_fault("pwrite64", "error=EIO:when=12+", PROBE));
    assert!(outcome.err.contains(".probe-backup") && outcome.err.contains("--restore card"), "{}", outcome.err);
    shell.ok("fatcard probe --restore card && cmp card before");
}

#[test]
fn a_backup_is_not_put_on_another_card_or_over_newer_data() {
    if !can_trace() {
        return;
    }
    let shell = with_card();
    kill_probe(&shell, 9);
    let other = contents::noise(&mut rng(2), CARD_BYTES);
    shell.ok("mv card probed");
    shell.write("card", &other);
    shell.refuses(1, "fatcard probe --restore card", "nothing was written");
    shell.ok(PROBE);
    assert!(shell.read("card") == other);

    shell.ok("for file in probed before; do dd if=card of=$file bs=512 seek=9001 count=3 conv=notrunc; done");
    shell.ok("cp probed copy && fatcard probe --restore copy && cmp copy before");
    shell.ok("mv probed card && fatcard probe --restore card && cmp card before");
    assert_eq!(backups(&shell), 0);
}

#[test]
fn a_damaged_backup_is_not_used() {
    if !can_trace() {
        return;
    }
    let shell = with_card();
    kill_probe(&shell, 9);
    shell.ok("cp card tagged && truncate -s -1 .state/fatkit/*");
    shell.refuses(1, "fatcard probe --restore card", "damaged");
    shell.ok("cmp card tagged");
}

#[test]
fn nothing_is_written_before_the_backup_is_flushed() {
    if !can_trace() {
        return;
    }
    let shell = with_card();
    shell.refuses(1, &format!("{PROBE} --backup-dir before/folder"), "--backup-dir");
    shell.ok("mkdir -p .state/fatkit");
    shell.refuses(1, &with_fault("fsync", "error=EIO", PROBE), "no backup can be made");
    shell.ok("cmp card before");
}

/// The stored backup has one page of a card of 1 MiB.
#[test]
fn a_backup_of_version_1_is_still_read() {
    let shell = Shell::new();
    shell.write("backups/a.probe-backup", include_bytes!("../../data/version-1.probe-backup"));
    shell.write("card", include_bytes!("../../data/version-1.probe-tags"));
    shell.ok("truncate -s 1M card && fatcard probe --restore card --backup-dir backups");
    shell.ok("seq 2000 | cmp -n 4096 - card");
}
