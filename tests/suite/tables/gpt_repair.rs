//! A GPT is repaired from its intact parts, and never over other data.

use rand::Rng;

use super::*;

const JUDGES: &str = "sfdisk sgdisk";

#[test]
fn each_lost_part_comes_back_byte_for_byte() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("");
    for (offset, bytes, code, exit_code_of_preen) in [
        (512, vec![0; 512], "gpt-primary", 4),
        (512, vec![0; GPT_BYTES], "gpt-primary", 4),
        (PRIMARY_ARRAY + 33, vec![0x77], "gpt-primary", 4),
        (510, vec![0; 2], "protective-mbr", 4),
        (BACKUP_HEADER, vec![0; 8], "gpt-backup", 1),
        (BACKUP_ARRAY + 33, vec![0x77], "gpt-backup", 1),
        (BACKUP_ARRAY, vec![0xFF; GPT_BYTES], "gpt-backup", 1),
    ] {
        patch(&shell, offset, &bytes);
        shell.ok("cp disk.img damaged.img");
        let report = shell.json("fatck --all disk.img");
        assert!(report["exit_code"] == 4 && report["table"]["findings"][0]["status"] == "planned", "{report}");
        assert_eq!(codes_in(&report), [code]);
        shell.ok("cmp disk.img damaged.img");
        shell.exits(1, "fatck --all -y disk.img");
        shell.ok("cmp disk.img sound.img");
        shell.exits(exit_code_of_preen, "fatck --all -p damaged.img");
        shell.exits(i32::from(exit_code_of_preen == 4), "cmp damaged.img sound.img");
    }
    patch(&shell, 512, &loader(512));
    shell.exits(1, "fatck --all -y disk.img");
    assert_sgdisk_accepts(&shell, "disk.img");
    patch(&shell, 0, &[0; 512 + GPT_BYTES]);
    assert_eq!(codes_in(&shell.json("fatck --all -y disk.img")), ["gpt-primary", "protective-mbr"]);
    assert_sgdisk_accepts(&shell, "disk.img");
    assert!(shell.ok("sfdisk -d disk.img").contains("label: gpt"));
}

#[test]
fn a_table_with_sectors_of_4096_bytes_is_repaired() {
    let shell = Shell::new();
    shell.ok("mkfat sound.img --size 16M -S 4096 --partition-table gpt --preset esp -F 12 && cp sound.img disk.img");
    assert_eq!(assert_left_alone(&shell, 0, &[])["table"]["sector_size"], 4096);
    for offset in [4096, 16 * MIB - 5 * 4096] {
        patch(&shell, offset, &[0; 5 * 4096]);
        shell.exits(1, "fatck --all -y disk.img");
        shell.ok("cmp disk.img sound.img");
    }
}

#[test]
fn foreign_bytes_in_the_place_of_a_copy_stay() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("");
    for (offset, size, code) in [
        (8192, 40_000, "gpt-primary"),
        (512, 40_000, "gpt-primary"),
        (PRIMARY_ARRAY + 256, 6, "gpt-primary"),
        (BACKUP_ARRAY + 8192, 512, "gpt-backup"),
        (BACKUP_HEADER, 512, "gpt-backup"),
        (0, 512, "protective-mbr"),
    ] {
        shell.ok("cp sound.img disk.img");
        patch(&shell, offset, &loader(size));
        let report = assert_left_alone(&shell, 4, &[code]);
        assert!(report["table"]["findings"][0]["reason"].as_str().unwrap().contains("boot loader"), "{report}");
    }
}

#[test]
fn an_array_that_was_moved_for_a_loader_stays_where_it_is() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("--move-main-table 2048");
    patch(&shell, 8192, &loader(40_000));
    shell.ok("cp disk.img sound.img");
    assert_left_alone(&shell, 0, &[]);
    for offset in [512, MIB] {
        patch(&shell, offset, &[0; 512]);
        shell.exits(1, "fatck --all -y disk.img");
        shell.ok("cmp disk.img sound.img");
    }
    shell.ok("fatedit resize --partition b disk.img 6M && cmp -i 1K -n 1000K disk.img sound.img");
    assert_sgdisk_accepts(&shell, "disk.img");
}

#[test]
fn no_copy_is_chosen_when_both_are_valid_or_neither_is() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("");
    shell.ok("echo ,4096 | sfdisk -q --no-tell-kernel -N 2 disk.img");
    patch(&shell, BACKUP_ARRAY, &shell.read("sound.img")[BACKUP_ARRAY as usize..]);
    assert!(shell.run("sgdisk -v disk.img 2>&1").out.contains("differ"));
    // The volume fits the backup's entry, and is not shrunk to the primary one.
    assert_left_alone(&shell, 4, &["gpt-copies-differ"]);
    patch(&shell, 510, &[0; 2]);
    assert_left_alone(&shell, 4, &["gpt-copies-differ", "protective-mbr"]);
    patch(&shell, 510, &[0x55, 0xAA]);
    patch(&shell, PRIMARY_ARRAY, &[0; 512]);
    assert_left_alone(&shell, 4, &["gpt-primary", "gpt-copies-differ"]);
    patch(&shell, BACKUP_ARRAY, &[0; 512]);
    assert_left_alone(&shell, 4, &["gpt-primary", "gpt-backup"]);
}

#[test]
fn one_undo_file_covers_the_table_and_all_volumes_and_a_copy_leaves_the_disk_alone() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("");
    patch(&shell, 512, &[0; GPT_BYTES]);
    for volume in [2 * MIB, 6 * MIB] {
        patch(&shell, volume + 0x25, &[1]);
    }
    shell.exits(1, "cp disk.img damaged.img && fatck --all -o copy.img disk.img");
    shell.ok("cmp disk.img damaged.img && cmp copy.img sound.img");
    shell.exits(1, "fatck --all -y --undo-file undo disk.img");
    shell.ok("cmp disk.img sound.img && fatck --undo undo disk.img && cmp disk.img damaged.img");
    shell.ok("fatedit mkdir --partition b copy.img /new");
    shell.refuses(8, "fatck --undo undo copy.img", "has changed since");
}

#[test]
fn the_repair_waits_for_an_answer() {
    if !has_tools("sfdisk script") {
        return;
    }
    let shell = gpt_disk("");
    patch(&shell, 512, &[0; 512]);
    shell.ok("cp disk.img damaged.img");
    for (answer, exit_code, expected) in [("n", 4, "damaged.img"), ("q", 32, "damaged.img"), ("y", 1, "sound.img")] {
        shell.exits(exit_code, &format!("echo {answer} | script -qec 'fatck --all -r disk.img' /dev/null"));
        shell.ok(&format!("cmp disk.img {expected}"));
    }
}

#[test]
fn a_kill_at_any_write_leaves_a_valid_copy() {
    if !has_tools("sfdisk sgdisk strace") {
        return;
    }
    let shell = gpt_disk("");
    let partitions = shell.ok("sgdisk -p disk.img | tail -2");
    for offset in [512, BACKUP_ARRAY] {
        for write in [1, 2] {
            patch(&shell, offset, &[0; GPT_BYTES]);
            let kill = format!("strace -f -o /dev/null -e trace=pwrite64 -e inject=pwrite64:signal=KILL:when={write}");
            shell.exits(137, &format!("{kill} fatck --all -y --undo-file undo disk.img; exit $?"));
            assert_eq!(shell.ok("sgdisk -p disk.img | tail -2"), partitions);
            shell.exits(1, "cp disk.img stopped.img && fatck --all -y disk.img");
            shell.ok("cmp disk.img sound.img && fatck --undo undo stopped.img && rm undo");
        }
    }
}

/// Whatever happens to the table, `-y` writes only what the sound disk has, and passes only the sound disk.
#[test]
fn random_damage_is_repaired_exactly_or_left() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("");
    let sound = shell.read("sound.img");
    let parts = [(512, 92), (PRIMARY_ARRAY, 256), (8192, 512), (BACKUP_ARRAY, 256), (BACKUP_HEADER, 92)];
    for seed in seeds(25) {
        let mut rng = rng(seed);
        shell.ok("cp sound.img disk.img");
        for _ in 0..rng.random_range(1..=2) {
            let (start, length) = parts[rng.random_range(0..parts.len())];
            match rng.random_range(0..3) {
                0 => patch(&shell, start, &vec![0; length]),
                1 => patch(&shell, start, &contents::noise(&mut rng, length)),
                _ => patch(&shell, start + rng.random_range(0..length as u64), &[rng.random()]),
            }
        }
        let before = shell.read("disk.img");
        let exit_code = shell.run("fatck --all -y disk.img").code;
        let after = shell.read("disk.img");
        for (index, sector) in after.chunks(512).enumerate() {
            let is_from = |disk: &[u8]| disk[index * 512..][..512] == *sector;
            assert!(is_from(&before) || is_from(&sound), "seed {seed}, sector {index}");
        }
        assert_eq!(exit_code < 4, after == sound, "seed {seed}: exit code {exit_code}");
    }
}
