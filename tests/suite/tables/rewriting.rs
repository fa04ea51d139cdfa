//! The commands that rewrite a GPT leave foreign bytes alone, or refuse before their first write.

use super::*;

const JUDGES: &str = "sfdisk sgdisk";

#[track_caller]
fn assert_resize_is_refused(shell: &Shell, words: &str) {
    let before = shell.read("disk.img");
    for options in ["", "--dry-run", "-o copy.img"] {
        shell.refuses(1, &format!("fatedit resize --partition a disk.img 3M {options}"), words);
    }
    assert!(shell.read("disk.img") == before);
    shell.ok("test ! -e copy.img && test ! -e disk.img.resize-journal");
}

#[test]
fn resize_refuses_to_write_a_copy_over_a_loader_or_a_partition() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("");
    for offset in [8192, BACKUP_ARRAY + 8192, BACKUP_HEADER] {
        shell.ok("cp sound.img disk.img");
        patch(&shell, offset, &loader(512));
        assert_resize_is_refused(&shell, "may be a boot loader");
    }
    shell.ok("head -c 8M sound.img > disk.img");
    assert_resize_is_refused(&shell, "partition 2 is in the way");
}

#[test]
fn resize_still_rewrites_a_copy_that_is_only_damaged() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("");
    patch(&shell, PRIMARY_ARRAY + 33, &[0x77]);
    patch(&shell, BACKUP_HEADER, &[0; 8]);
    shell.ok("fatedit resize --partition a disk.img 3M");
    assert_sgdisk_accepts(&shell, "disk.img");
}

#[test]
fn data_after_the_table_stays_unless_the_volume_grows_into_that_room() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("");
    patch(&shell, 16 * MIB, &loader(4 << 20));
    shell.ok("cp disk.img before.img && fatedit resize --partition b disk.img 6M && cmp -i 16M disk.img before.img");
    assert_left_alone(&shell, 0, &["gpt-backup-not-at-end"]);
    shell.ok("fatedit resize --partition b disk.img max && fatdump diff --partition b disk.img b");
    assert_left_alone(&shell, 0, &[]);
}

#[test]
fn a_card_gets_the_loader_in_the_table_and_the_data_after_it() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("");
    patch(&shell, 8192, &loader(40_000));
    shell.ok("truncate -s 20M card && fatcard write disk.img card && cmp -i 1K -n 1M card disk.img");
    shell.ok("fatdump diff --partition b card b");

    patch(&shell, 16 * MIB, &loader(4096));
    shell.ok("rm card && truncate -r disk.img card");
    assert_eq!(shell.json("fatcard write disk.img card")["moved_backup_gpt"], false);
    shell.ok("cmp card disk.img");
}
