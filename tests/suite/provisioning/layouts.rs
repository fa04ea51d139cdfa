//! Disks with several volumes.

use super::{LAYOUT, with_disk};
use crate::harness::*;

#[test]
fn a_layout_gives_the_same_good_disk_every_time() {
    if !has_tools("sgdisk sfdisk fsck.fat fsck.exfat") {
        return;
    }
    let shell = with_disk();
    shell.write("windows.toml", format!("\u{FEFF}{}", LAYOUT.replace('\n', "\r\n")));
    shell.ok("mkdir other && cd other && TZ=Asia/Tokyo mkfat ../again.img --layout ../windows.toml --size 52M && cmp ../again.img ../disk.img");
    assert!(shell.ok("sgdisk -v disk.img").contains("No problems found"));
    let table = shell.ok("sfdisk -d disk.img").replace(' ', "");
    for part in [
        "start=2048,size=81920,type=C12A7328",
        "start=83968,size=2048,type=0FC63DAF",
        "start=86016,size=18432,type=EBD0A0A2",
    ] {
        assert!(table.contains(part), "{table}");
    }
    let disk = shell.read("disk.img");
    assert!(disk[32 << 10..].starts_with(b"LOADER") && disk[41 << 20..].starts_with(&shell.read("root.ext4")));
    assert_eq!(read_files(&disk[1 << 20..41 << 20]), host_files(&shell.path("boot")));
    shell.ok("dd if=disk.img of=data bs=1M skip=42 count=9 && fsck.exfat -n data");
    assert!(shell.json("mkfat auto.img --layout disk.toml")["size"].as_u64().unwrap() < 48 << 20);
}

#[test]
fn an_mbr_layout_has_logical_partitions_and_the_given_identity() {
    if !has_tools("sfdisk") {
        return;
    }
    let shell = Shell::new();
    let volume = "[[partition]]\nfilesystem = 'fat'\nsize = '2M'\n";
    shell.write("a.toml", format!("table = 'MBR'\nid = 0x1234abcd\n{volume}bootable = true\noffset = '4M'\n{}[[partition]]\ntype = 'swap'\nsize = '1M'", volume.repeat(4)));
    let report = shell.json("mkfat a.img --layout a.toml");
    assert_ne!(report["partitions"][1]["volume_id"], report["partitions"][2]["volume_id"]);
    let table = shell.ok("sfdisk -V a.img && sfdisk -d a.img").replace(' ', "");
    for part in
        ["label-id:0x1234abcd", "a.img1:start=8192,size=4096,type=1,bootable", "a.img7:start=34816,size=2048,type=82"]
    {
        assert!(table.contains(part), "{table}");
    }
    assert_eq!(shell.json("fatck --all a.img")["volumes"].as_array().unwrap().len(), 5);
    assert_eq!(shell.json("fatdump a.img")["partitions"][4]["number"], 6);
    shell.refuses(8, "fatck a.img", "--all");
}

#[test]
fn a_mistake_in_a_layout_is_refused_with_its_line() {
    let shell = with_disk();
    for (old, new, words) in [
        ("label = \"BOOT\"", "lable = \"BOOT\"", "line 11: the key \"lable\" is unknown"),
        ("offset = \"32K\"", "offset = \"8K\"", "line 3: its bytes 8192 to 8197 overlap the partition table"),
        (
            "name = \"root\"",
            "offset = \"30M\"",
            "line 14: its bytes 31457280 to 32505855 overlap the partition of bad.toml, line 7",
        ),
        ("size = \"40M\"", "size = 40", "line 9: size cannot be \"40\""),
        ("size = \"40M\"", "size = 40M", "line 9:"),
        ("name = \"root\"", "size = \"64K\"", "line 14: its image has 1000000 bytes"),
        ("\"exfat\"", "\"ntfs\"", "line 22:"),
        ("from = \"boot\"", "from = \"nowhere\"", "line 7:"),
    ] {
        shell.write("bad.toml", LAYOUT.replace(old, new));
        shell.refuses(1, "mkfat bad.img --layout bad.toml", words);
    }
    shell.refuses(1, "mkfat bad.img --layout disk.toml --size 41M", "a larger --size");
    shell.ok("test ! -e bad.img");
}

#[test]
fn all_volumes_are_checked_or_named_as_passed_over() {
    let shell = with_disk();
    shell.ok("dd if=/dev/zero of=disk.img bs=512 seek=86016 count=1 conv=notrunc");
    assert!(shell.ok("fatck disk.img").contains("not checked: partition 3, exFAT \"PHOTOS\" (--all"));
    assert_eq!(shell.json("fatck disk.img")["passed_over"][0]["name"], "data");
    let report = shell.json("fatck --all disk.img");
    assert_eq!(
        [&report["exit_code"], &report["volumes"][0]["exit_code"], &report["volumes"][1]["partition"]],
        [4, 0, 3]
    );
    shell.exits(1, "fatck --all -y disk.img");
    shell.ok("fatck --all disk.img");
    for name in ["3", "data", "photos"] {
        assert_eq!(shell.ok(&format!("fatlabel --partition {name} disk.img")), "PHOTOS\n");
    }
    shell.refuses(1, "fatdump ls --partition nothing disk.img", "no partition nothing");
    assert!(shell.ok("fatdump disk.img").contains("FAT32 \"BOOT\" (boot)"));
}

#[test]
fn a_mutated_layout_is_built_or_refused_and_never_crashes() {
    use rand::Rng;
    use rand::seq::IndexedRandom;
    let shell = with_disk();
    let values = [
        "0",
        "-1",
        "'0'",
        "'1'",
        "'rest'",
        "'16777215T'",
        "9223372036854775807",
        "'513'",
        "''",
        "true",
        "[]",
        "{}",
        "'mbr'",
        "'.'",
        "'fatx'",
        "4096",
        "'xbox'",
    ];
    let keys = [
        "offset",
        "size",
        "align",
        "sector-size",
        "name",
        "type",
        "image",
        "from",
        "filesystem",
        "cluster-size",
        "preset",
        "table",
        "id",
        "bootable",
    ];
    for seed in seeds(150) {
        let rng = &mut rng(seed);
        let mut lines: Vec<String> = LAYOUT.lines().map(String::from).collect();
        for _ in 0..rng.random_range(1..4) {
            let at = rng.random_range(0..lines.len());
            let value = values.choose(rng).unwrap();
            match (rng.random_range(0..4), lines[at].split_once('=')) {
                (0, _) => drop(lines.remove(at)),
                (1 | 2, Some((key, _))) => lines[at] = format!("{key}= {value}"),
                _ => lines.insert(at, format!("{} = {value}", keys.choose(rng).unwrap())),
            }
        }
        shell.write("mutated.toml", lines.join("\n"));
        let outcome = shell.run("timeout 60 mkfat mutated.img --layout mutated.toml --dry-run");
        assert!(
            outcome.code <= 1 && !outcome.err.contains("panicked"),
            "seed {seed}: {}\n{}",
            outcome.err,
            lines.join("\n")
        );
    }
}
