//! `fatcard`, with files as cards. `devices.rs` has the same on block devices.

use super::with_disk;
use crate::harness::*;

const OLD_CARD: &str = "head -c 64M /dev/zero | tr '\\0' U > card";

#[test]
fn a_card_gets_the_image_and_the_batch_and_only_free_clusters_are_skipped() {
    if !has_tools("xz sgdisk") {
        return;
    }
    let shell = with_disk();
    shell.ok(&format!(
        "{OLD_CARD}; xz -0 -k disk.img; sha256sum disk.img.xz disk.toml > sums; echo 'touch /ssh' > first-boot.txt"
    ));
    let report = shell.json("fatcard write -f disk.img.xz card --batch first-boot.txt --sha256 sums");
    assert!(report["skipped_bytes"].as_u64().unwrap() > 45 << 20 && report["moved_backup_gpt"] == true, "{report}");
    assert!(shell.ok("sgdisk -v card").contains("No problems found"));
    shell.ok("fatck --all card && fatdump ls card /ssh && cmp -i 41M -n 1M card disk.img && cmp -i 32K -n 992K card disk.img");
    assert_eq!(shell.read("card")[20 << 20], b'U');
    shell.refuses(1, "fatcard write disk.img card", "card: FAT32 \"BOOT\", 3 files; exFAT \"PHOTOS\", 0 files");

    shell.ok("fatcard read card small.img.xz && fatcard read --exact card exact.img && cmp card exact.img && xz -dk small.img.xz");
    shell.ok("fatck --all small.img && fatdump diff card small.img && cmp -i 20M:0 -n 1M small.img /dev/zero && cmp -i 41M -n 1M card small.img");
    shell.refuses(1, "fatcard read card exact.img", "exists already");

    // The free clusters of a dirty volume may hold files.
    shell.ok("printf '\\1' | dd of=disk.img bs=1 seek=1048641 conv=notrunc && fatcard write -f disk.img card && cmp -i 1M -n 41M card disk.img");
}

#[test]
fn a_refused_write_leaves_the_card_alone() {
    let shell = with_disk();
    shell.ok(&format!(
        "{OLD_CARD}; cp card before; truncate -s 51M small; echo 'rm /missing' > batch; head -c 30M disk.img > cut"
    ));
    shell.refuses(1, "fatcard write disk.img card", "--force");
    shell.refuses(1, "fatcard probe card", "--force");
    shell.refuses(1, "fatcard write disk.img small", "a larger card");
    shell.refuses(1, "fatcard write -f cut card", "cut short");
    shell.refuses(1, "fatcard write -f card card", "both the image and the card");
    shell.refuses(1, "fatcard write -f disk.img card --batch batch", "line 1");
    shell.refuses(1, &format!("fatcard write -f disk.img card --sha256 {:064}", 0), "has the SHA-256");
    assert_eq!(shell.json("fatcard probe -f card")["usable_bytes"], 64 << 20);
    shell.ok("fatcard write -n disk.img card && cmp card before");
}

#[test]
fn the_partition_table_is_written_last() {
    if !has_tools("strace") || std::env::var_os("FATKIT_EMULATED").is_some() {
        return;
    }
    let shell = with_disk();
    shell.ok("truncate -s 64M card && strace -o trace -e pwrite64 -P card -s 0 fatcard write disk.img card");
    let trace = String::from_utf8(shell.read("trace")).unwrap();
    let is_first_sector: Vec<bool> =
        trace.lines().filter(|line| line.starts_with("pwrite")).map(|line| line.contains(", 0)")).collect();
    assert!(
        matches!(&is_first_sector[..], [true, body @ .., true] if body.len() > 2 && !body.contains(&true)),
        "{trace}"
    );
}

#[test]
fn a_block_map_is_used_only_if_it_fits_the_image() {
    let shell = Shell::new();
    shell.ok(&format!("{OLD_CARD}; seq 9999 > a.img; truncate -s 4M a.img"));
    let sum = shell.ok("head -c 64K a.img | sha256sum | cut -c-64");
    let map = |sum: &str, blocks: &str| {
        format!(
            "<bmap><ImageSize> 4194304 </ImageSize><BlockSize>4096</BlockSize><ChecksumType>sha256</ChecksumType><BlockMap><Range {sum}> {blocks} </Range></BlockMap></bmap>"
        )
    };
    for (text, skipped) in [
        (map(&format!("chksum='{}'", sum.trim()), "0-15"), (4 << 20) - 65536),
        (map("chksum='0'", "0-15"), 0),
        (map("", "0"), 0),
    ] {
        shell.write("a.bmap", text);
        let report = shell.json("fatcard write -f a.img card");
        assert_eq!(
            (&report["skipped_bytes"], report["warnings"].as_array().unwrap().is_empty()),
            (&skipped.into(), skipped > 0)
        );
    }
}

#[test]
fn the_list_has_cards_and_no_fixed_disks() {
    let shell = Shell::new();
    for (path, text) in [
        ("block/sda/removable", "0"),
        ("block/sda/size", "1000"),
        ("block/mmcblk0/device/type", "SD"),
        ("block/mmcblk0/device/name", "SC64G"),
        ("block/mmcblk0/size", "2048"),
        ("block/mmcblk1/device/type", "MMC"),
        ("block/sdb/removable", "1"),
        ("block/sdb/size", "134217728"),
        ("block/sdb/device/vendor", "SanDisk "),
        ("block/sdb/device/model", "Ultra\x1B"),
        ("block/sdb/sdb1/partition", "1"),
        ("block/sdb/sdb1/size", "4096"),
        ("block/sdb/sdb1/dev", "8:17"),
        ("../run/udev/data/b8:17", "E:ID_FS_TYPE=exfat\nE:ID_FS_LABEL_ENC=MY\\x20CARD"),
        ("../proc/self/mountinfo", "1 1 8:17 / /media/MY\\040CARD rw - exfat /dev/sdb1 rw"),
    ] {
        shell.write(&format!("root/sys/{path}"), format!("{text}\n"));
    }
    shell.ok("mkdir root/dev && mkfat root/dev/mmcblk0 --size 1M -n TINY");
    let words = |line: &str| shell.ok(line).split_whitespace().collect::<Vec<_>>().join(" ");
    assert_eq!(
        words("fatcard list --sysroot root"),
        r#"/dev/mmcblk0 1 MiB SC64G vfat "TINY" /dev/sdb 64 GiB SanDisk Ultra\u001B /dev/sdb1 2 MiB exfat "MY CARD" on /media/MY CARD"#
    );
    assert_eq!(shell.json("fatcard list --sysroot root /dev/sda")["devices"][0]["removable"], false);
}
