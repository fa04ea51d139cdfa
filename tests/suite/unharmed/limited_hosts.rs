//! Output to filesystems that lack a feature. `devices/exfat_host.rs` has a real one.

use super::{can_trace, with_fault, with_volume};

#[test]
fn new_files_need_no_links_no_permissions_and_no_rename_flags() {
    if !can_trace() {
        return;
    }
    let shell = with_volume();
    // Where /proc does not show an unnamed file, one with a temporary name is used.
    let limited = "strace -f -o trace -e inject=renameat2:error=EINVAL:when=1 -e inject=linkat,fchmod:error=EPERM";
    let no_unnamed_files = "-e inject=statx:error=ENOENT -P /proc/self/fd/3 -P /proc/self/fd/4 -P /proc/self/fd/5";
    // Descriptors that the test inherits would take those numbers.
    shell.ok(&format!(
        "exec 3>&- 4>&- 5>&-
        {limited} {no_unnamed_files} -P $PWD/copy.img -P copy.img fatcard read --exact disk.img copy.img"
    ));
    shell.ok("grep 'renameat2.*INJECTED' trace && cmp disk.img copy.img && test -z \"$(ls -A | grep partial)\"");
    shell.ok(&with_fault("fchmod", "error=EPERM", "mkfat -I copy.img --size 1M"));
    assert_eq!(shell.read("copy.img").len(), 1 << 20);
}

#[test]
fn files_are_saved_where_times_cannot_be_set() {
    if !can_trace() {
        return;
    }
    let shell = with_volume();
    for verb in ["extract", "recover"] {
        let outcome =
            shell.exits(0, &with_fault("utimensat", "error=EPERM", &format!("fatdump {verb} disk.img {verb}")));
        assert_eq!(outcome.err.matches("do not keep their times").count(), 1);
        shell.ok(&format!("diff -r in {verb} -x index.html"));
    }
}

#[test]
fn the_name_of_an_unfinished_file_suits_every_filesystem() {
    if !can_trace() {
        return;
    }
    let shell = with_volume();
    shell.run(&with_fault("utimensat", "signal=KILL", "fatdump extract disk.img out /old.bin"));
    let name = shell.ok("ls -A out");
    assert!(name.starts_with(".fatdump-unfinished-"), "{name}");
    assert!(name.trim().chars().all(|letter| letter.is_ascii_alphanumeric() || ".-".contains(letter)), "{name}");
}
