//! `fatck --all` fails broken disks, and passes ordinary ones.

use super::*;

const JUDGES: &str = "sfdisk sgdisk";

/// A primary partition, and an extended one from sector 8192 with three logical ones. All four hold a volume.
fn mbr_disk() -> Shell {
    let shell = Shell::new();
    let table = "2048,4096,c\\n8192,20480,5\\n10240,4096,e\\n16384,4096,e\\n22528,4096,e\\n";
    shell.ok(&format!("truncate -s 16M disk.img && printf '{table}' | sfdisk -q --no-tell-kernel disk.img"));
    shell.ok("for n in 1 5 6 7; do mkfat disk.img --partition $n || exit; done; cp disk.img sound.img");
    shell
}

fn checked_partitions(report: &Value) -> Vec<u64> {
    report["volumes"].as_array().unwrap().iter().map(|volume| volume["partition"].as_u64().unwrap()).collect()
}

#[test]
fn an_efi_partition_needs_a_volume_and_a_basic_data_partition_does_not() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("");
    assert_left_alone(&shell, 0, &[]);
    patch(&shell, 6 * MIB, &vec![0; 4 << 20]);
    assert_eq!(assert_left_alone(&shell, 0, &[])["not_checked"][0]["reason"], "no-volume");
    patch(&shell, 6 * MIB + 3, b"NTFS    ");
    assert_eq!(assert_left_alone(&shell, 0, &[])["not_checked"][0]["reason"], "other-contents");
    assert!(shell.ok("fatck --all disk.img").contains("not checked: partition 2 (b): it holds an NTFS filesystem"));

    patch(&shell, 2 * MIB, &vec![0; 4 << 20]);
    assert_eq!(assert_left_alone(&shell, 4, &["volume-missing"])["table"]["findings"][0]["partition"], 1);
    patch(&shell, 2 * MIB + 3, b"NTFS    ");
    assert_left_alone(&shell, 4, &["volume-missing"]);
}

#[test]
fn a_fat_partition_is_repaired_noted_or_failed_by_what_it_holds() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = mbr_disk();
    shell.ok("mkdir -p in/DCIM && seq 9000 > in/DCIM/a.txt && fatedit put disk.img in/DCIM / --partition 5");
    patch(&shell, 5 * MIB, &[0; 512]);
    let report = shell.json("fatck --all -y disk.img");
    assert!(report["exit_code"] == 1 && codes_in(&report).is_empty(), "{report}");
    shell.ok("fatdump diff --partition 5 disk.img in");

    patch(&shell, 5 * MIB, &vec![0; 2 << 20]);
    assert_left_alone(&shell, 4, &["volume-missing"]);
    patch(&shell, 5 * MIB + 3, b"NTFS    ");
    assert_left_alone(&shell, 0, &["partition-type"]);
    patch(&shell, 8192 * 512 + 446 + 4, &[7]);
    assert_left_alone(&shell, 0, &[]);
}

#[test]
fn an_entry_whose_type_start_or_size_is_zero_fails() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = mbr_disk();
    for (field, width, code) in [(4, 1, "partition-untyped"), (8, 4, "partition-bounds"), (12, 4, "partition-bounds")] {
        shell.ok("cp sound.img disk.img");
        patch(&shell, 446 + field, &vec![0; width]);
        assert_eq!(assert_left_alone(&shell, 4, &[code])["table"]["findings"][0]["partition"], 1);
    }
}

#[test]
fn a_disk_that_is_cut_short_fails_and_its_volumes_are_not_shrunk() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("");
    shell.ok("truncate -s 12M disk.img");
    assert_left_alone(&shell, 4, &["gpt-backup"]);
    shell.ok("truncate -s 8M disk.img");
    assert_left_alone(&shell, 4, &["gpt-backup", "partition-past-end"]);
    shell.ok("truncate -s 6M disk.img");
    let report = assert_left_alone(&shell, 4, &["gpt-backup", "partition-past-end"]);
    assert_eq!(report["not_checked"][0]["reason"], "beyond-end");

    let shell = mbr_disk();
    shell.ok("truncate -s 12M disk.img");
    assert_left_alone(&shell, 4, &["partition-past-end"; 2]);
    shell.ok("truncate -s 512 disk.img");
    assert_left_alone(&shell, 4, &["partition-past-end"; 2]);
}

#[test]
fn volumes_that_overlap_are_checked_but_not_written() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = mbr_disk();
    assert_eq!(checked_partitions(&assert_left_alone(&shell, 0, &[])), [1, 5, 6, 7]);
    patch(&shell, 446 + 12, &9000u32.to_le_bytes());
    assert!(shell.run("sfdisk --verify disk.img 2>&1").out.contains("overlaps"));
    patch(&shell, MIB + 0x25, &[1]);
    let report = assert_left_alone(&shell, 4, &["partition-overlap"; 2]);
    assert!(report["volumes"][0]["findings"][0]["reason"].as_str().unwrap().contains("in doubt"), "{report}");
    shell.exits(1, "fatck -y --partition 1 disk.img");

    shell.ok("cp sound.img disk.img");
    patch(&shell, 462 + 12, &16000u32.to_le_bytes());
    assert_left_alone(&shell, 4, &["partition-bounds"]);
}

#[test]
fn a_broken_chain_fails_and_the_volumes_before_the_break_are_checked() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = mbr_disk();
    let second_record = 14336 * 512;
    patch(&shell, second_record + 462 + 8, &[0; 4]);
    assert_eq!(checked_partitions(&assert_left_alone(&shell, 4, &["logical-chain"])), [1, 5, 6]);
    patch(&shell, second_record, &[0; 512]);
    assert_eq!(checked_partitions(&assert_left_alone(&shell, 4, &["logical-chain"])), [1, 5]);
}

#[test]
fn a_hybrid_mbr_has_to_agree_with_the_gpt() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("--hybrid 1:2");
    assert_left_alone(&shell, 0, &[]);
    patch(&shell, 512, &[0; GPT_BYTES]);
    shell.exits(1, "fatck --all -y disk.img");
    shell.ok("cmp disk.img sound.img");
    patch(&shell, 462 + 12, &4000u32.to_le_bytes());
    assert_left_alone(&shell, 4, &["hybrid-mbr-differs"]);
    patch(&shell, 462 + 8, &[24000u32, 100].map(u32::to_le_bytes).concat());
    assert_left_alone(&shell, 0, &["hybrid-mbr-extra"]);
}

#[test]
fn an_image_on_a_larger_card_gets_a_note() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("");
    shell.ok(
        "mkfat disk.img --force --size 24M --partition-table gpt && dd if=sound.img of=disk.img bs=1M conv=notrunc",
    );
    assert_left_alone(&shell, 0, &["gpt-backup-not-at-end"]);
    assert_eq!(shell.ok("fatck -q --all disk.img"), "");

    // The card's old backup is still at its end, and must not come back.
    patch(&shell, 512, &[0; 512]);
    shell.exits(1, "fatck --all -y disk.img");
    shell.ok("cmp -n 16M disk.img sound.img");
    patch(&shell, 512, &[0; GPT_BYTES]);
    patch(&shell, BACKUP_ARRAY, &[0; GPT_BYTES]);
    let before = shell.read("disk.img");
    assert!(shell.exits(4, "fatck --all -y disk.img").out.contains("earlier use"));
    assert!(shell.read("disk.img") == before);
}

#[test]
fn hybrid_iso_images_pass_unchanged() {
    if !has_tools("xorriso") {
        return;
    }
    let shell = Shell::new();
    shell.write("in/boot.bin", [&[0; 64][..], b"\xFB\xC0\x78\x70", &[0; 4028]].concat());
    shell.write("mbr.bin", loader(432));
    shell.ok("mkfat in/efi.img --size 1440K");
    let isolinux = "-isohybrid-mbr mbr.bin -b boot.bin -no-emul-boot -eltorito-alt-boot -e efi.img -no-emul-boot";
    for (options, codes) in [
        (format!("{isolinux} -isohybrid-gpt-basdat"), &["gpt-unused"][..]),
        (format!("{isolinux} -isohybrid-gpt-basdat -partition_offset 16"), &["gpt-unused"]),
        ("-append_partition 2 0xef in/efi.img".into(), &[]),
        ("-append_partition 2 0xef in/efi.img -appended_part_as_gpt -partition_offset 16".into(), &[]),
        ("--protective-msdos-label --efi-boot efi.img -efi-boot-part --efi-boot-image".into(), &[]),
    ] {
        shell.ok(&format!("rm -f disk.img && xorriso -as mkisofs -o disk.img {options} in"));
        let report = assert_left_alone(&shell, 0, codes);
        assert_eq!(checked_partitions(&report).len(), 1, "{options}");
        assert_eq!(report["not_checked"][0]["number"], 1, "{options}");
        shell.exits(4, "truncate -s -512K disk.img && fatck --all disk.img");
    }
}

#[test]
fn a_volume_without_a_table_has_no_table_to_fail() {
    let shell = Shell::new();
    shell.ok("mkfat disk.img --size 16M --partition-table gpt && mkfat whole.img --size 16M");
    shell.ok("dd if=whole.img of=disk.img count=400 conv=notrunc");
    let report = shell.json("fatck --all -y --undo-file undo disk.img");
    assert!(report["exit_code"] == 0 && report["table"].is_null(), "{report}");
}

#[test]
fn a_sound_disk_without_any_volume_is_not_called_clean() {
    if !has_tools(JUDGES) {
        return;
    }
    let shell = Shell::new();
    shell.ok("truncate -s 4M disk.img && echo 2048,,83 | sfdisk -q --no-tell-kernel disk.img");
    shell.refuses(8, "fatck --all disk.img", "not checked: partition 1");
}

#[test]
fn an_xbox_disk_needs_c_and_e_but_no_cache() {
    let shell = Shell::new();
    shell.ok("mkfat disk.img --size 8G --preset xbox");
    let blank = vec![0; 1 << 20];
    patch(&shell, 0x2EE8_0000, &blank);
    let report = shell.json("fatck --all disk.img");
    assert!(report["exit_code"] == 0 && report["not_checked"][0]["name"] == "Y", "{report}");
    patch(&shell, 0x8CA8_0000, &blank);
    shell.ok("truncate -s 4G disk.img");
    assert_eq!(codes_in(&shell.json("fatck --all disk.img")), ["partition-past-end", "volume-missing"]);
}

#[test]
fn the_manual_has_every_code_and_field() {
    let manual = include_str!("../../../docs/disks.md");
    for kind in fat_disk::TABLE_FINDING_KINDS {
        let note = if kind.severity == fat_core::Severity::Note { " (note)" } else { "" };
        let row = format!("| `{}`{note} | {} |\n", kind.code, kind.meaning);
        assert!(manual.contains(&row), "docs/disks.md lacks {row}");
    }
    if !has_tools(JUDGES) {
        return;
    }
    let shell = gpt_disk("");
    let diff = shell.run("fatdump diff --json --partition a disk.img a").out;
    patch(&shell, 2 * MIB, &vec![0; 4 << 20]);
    let documents = diff + &shell.run("fatck --json --all disk.img").out;
    for key in documents.lines().filter_map(|line| Some(line.trim_start().strip_prefix('"')?.split_once("\": ")?.0)) {
        assert!(include_str!("../../../docs/json.md").contains(&format!("`{key}`")), "docs/json.md lacks `{key}`");
    }
}
