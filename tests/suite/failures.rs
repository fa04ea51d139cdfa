//! Full disks, closed pipes and kills leave a clear message or nothing, and no file that looks finished.

use crate::harness::*;

fn shell() -> Shell {
    let shell = Shell::new();
    shell.write("tree/big.bin", vec![1; 3 << 20]);
    shell.ok("mkfat card.img --from tree");
    shell
}

#[test]
fn a_write_that_fails_leaves_nothing_behind() {
    let shell = shell();
    shell.refuses(1, "cp card.img old.img; ulimit -f 100; mkfat -I old.img --from tree", "File too large");
    shell.refuses(1, "ulimit -f 100; fatdump extract card.img out", "File too large");
    shell.refuses(8, "ulimit -f 100; fatck --output copy.img card.img", "File too large");
    shell.refuses(1, "fatdump cat card.img big.bin > /dev/full", "No space left");
    assert_eq!(shell.ok("cmp card.img old.img && ls -A . out"), ".:\ncard.img\nold.img\nout\ntree\n\nout:\n");
}

#[test]
fn a_closed_pipe_ends_quietly_and_does_not_stop_a_repair() {
    let shell = shell();
    assert_eq!(shell.exits(0, "{ fatdump cat card.img big.bin; echo $? >&2; } | head -c 1").err, "0\n");
    shell.ok("printf '\\1' | dd of=card.img bs=1 seek=37 conv=notrunc");
    assert_eq!(shell.exits(0, "{ sleep 0.2; fatck -y card.img; echo $? >&2; } | true; fatck card.img").err, "1\n");
}

#[test]
fn a_kill_in_mid_run_leaves_the_earlier_image_and_no_other_file() {
    let shell = shell();
    for (signal, code) in [("KILL", 137), ("TERM", 130)] {
        // The signal comes once the new image is open and being filled.
        let wait = "until grep -qE 'wchar: [0-9]{7}' /proc/$!/io; do :; done";
        shell.exits(code, &format!("truncate -s 3G tree/a tree/b; cp card.img x.img; mkfat -I x.img --size 7G --from tree & {wait}; kill -{signal} $!; wait $!"));
        assert_eq!(shell.ok("cmp card.img x.img && ls -A"), "card.img\ntree\nx.img\n");
    }
}

#[test]
fn an_interrupted_check_exits_32() {
    let wait = "until grep -qE 'rchar: [0-9]{8}' /proc/$!/io; do :; done";
    Shell::new().refuses(
        32,
        &format!("mkfat -q x.img --size 1T; fatck -t x.img & {wait}; kill $!; wait $!"),
        "cancelled",
    );
}

#[test]
fn a_read_only_target_is_checked_but_not_written() {
    let shell = shell();
    // Root may write anything, so that power is given up.
    let as_user = if is_root() { "setpriv --bounding-set=-dac_override" } else { "" };
    shell.ok(&format!("chmod 444 card.img && {as_user} fatck card.img && {as_user} fatdump card.img"));
    for (code, command) in [(8, "fatck -y card.img"), (1, "mkfat -I card.img"), (6, "fatlabel card.img X")] {
        shell.refuses(code, &format!("{as_user} {command}"), "no permission to write");
    }
}

#[test]
fn two_writers_cannot_share_an_image() {
    let shell = shell();
    let other = std::fs::File::open(shell.path("card.img")).unwrap();
    other.lock().unwrap();
    shell.refuses(8, "fatck -y card.img", "locked");
}
