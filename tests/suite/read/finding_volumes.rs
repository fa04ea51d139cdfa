//! Volumes after lost, partial and foreign tables, and inside containers.

use crate::harness::*;

fn shell_with_disk(table: &str) -> Shell {
    let shell = Shell::new();
    shell.write("tree/a.txt", "hello");
    shell.ok(&format!("mkfat disk.img --size 20M --from tree --partition-table {table}"));
    shell
}

#[test]
fn a_volume_after_a_lost_table_is_found_wherever_it_starts() {
    let shell = Shell::new();
    shell.write("tree/a.txt", "hello");
    for sector in [63u64, 2048, 70_001, 9_000_000] {
        shell.ok(&format!("rm -f disk.img && mkfat disk.img --size 8M --from tree --offset {sector}"));
        let outcome = shell.exits(0, "fatdump cat disk.img a.txt");
        assert!(outcome.out == "hello" && outcome.err.contains(&format!("byte {}", sector * 512)), "{}", outcome.err);
        let said = shell.exits(8, "fatck -y disk.img").err;
        assert!(said.contains(&format!("--offset {sector}")) && !said.contains("mkfat"), "{said}");
        shell.ok(&format!("fatck --offset {sector} disk.img"));
    }
}

#[test]
fn any_surviving_part_of_a_gpt_is_enough_wherever_it_lies() {
    let shell = shell_with_disk("gpt");
    let disk = shell.read("disk.img");
    let sectors = 20 << 11;
    let parts = [0..1, 1..2, 2..34, sectors - 33..sectors - 1, sectors - 1..sectors];
    for (lost, grown) in (1..32).filter(|lost| lost & 0b01100 != 0b01100).flat_map(|lost| [(lost, 0), (lost, 3 << 20)])
    {
        let mut image = disk.clone();
        (0..5)
            .filter(|part| lost >> part & 1 == 1)
            .for_each(|part| image[parts[part].start * 512..parts[part].end * 512].fill(0));
        image.resize(disk.len() + grown, 0);
        shell.write("card.img", image);
        assert_eq!(shell.run("fatdump cat card.img a.txt").out, "hello", "{lost:05b}, {grown}");
        // With the first array and the protective MBR gone, nothing but a header says where the disk once ended.
        if grown == 0 || lost & 0b111 != 0b111 {
            shell.exits(0, &format!("fatck --partition 1 card.img # {lost:05b}, {grown}"));
        }
    }
}

#[test]
fn gpt_entries_can_be_larger_than_128_bytes() {
    let crc32 = |bytes: &[u8]| {
        !bytes.iter().fold(!0u32, |sum, &byte| {
            (0..8).fold(sum ^ u32::from(byte), |case, _| case >> 1 ^ ((case & 1) * 0xEDB8_8320))
        })
    };
    let shell = shell_with_disk("gpt");
    for size in [256u32, 1024] {
        let mut image = shell.read("disk.img");
        image.copy_within(1024..1152, 1024 + size as usize);
        image[1024..1152].fill(0);
        let sum = crc32(&image[1024..][..16384]);
        image[592..604].copy_from_slice([16384 / size, size, sum].map(u32::to_le_bytes).as_flattened());
        image[528..532].fill(0);
        let sum = crc32(&image[512..604]);
        image[528..532].copy_from_slice(&sum.to_le_bytes());
        shell.write("card.img", image);
        shell.refuses(0, "fatck card.img", "using partition 2");
    }
}

#[test]
fn the_remains_of_a_gpt_do_not_hide_a_volume_that_has_the_whole_disk() {
    let shell = shell_with_disk("gpt");
    shell.ok("mkfat whole.img --size 20M -n WHOLE && dd if=whole.img of=disk.img count=400 conv=notrunc");
    assert_eq!(shell.ok("fatlabel disk.img"), "WHOLE\n");
}

#[test]
fn the_efi_partition_of_a_hybrid_iso_is_used() {
    if has_tools("xorriso") {
        let shell = shell_with_disk("mbr");
        shell.ok(
            "mkfat esp.img --size 4M --from tree && xorriso -as mkisofs -append_partition 2 0xef esp.img -o a.iso tree",
        );
        assert_eq!(shell.ok("fatck -q a.iso && fatdump cat a.iso a.txt"), "hello");
    }
}

#[test]
fn a_fixed_vhd_keeps_its_footer() {
    if has_tools("qemu-img") {
        let shell = shell_with_disk("mbr");
        for options in ["", "--from tree", "--size 8M", "--partition-table gpt"] {
            shell.ok("qemu-img create -f vpc -o subformat=fixed,force_size=on a.vhd 16M");
            let footer = shell.read("a.vhd").split_off(16 << 20);
            let made = shell.json(&format!("mkfat -I a.vhd {options}"));
            assert!(
                made["size"].as_u64().unwrap() <= 16 << 20 && shell.read("a.vhd")[16 << 20..] == footer,
                "{options}"
            );
            shell.ok("qemu-img convert -f vpc -O raw a.vhd raw.img && fatck raw.img && fatck a.vhd");
        }
    }
}

#[test]
fn an_xbox_superblock_over_a_fat_volume_is_not_repaired_as_fat() {
    let mut card = Card::new(Shape::FAT16);
    card.put(0, &[b"FATX".as_slice(), &[0; 508]].concat());
    Shell::with_image(&card.bytes).refuses(8, "fatck -y card.img", "it is FATX");
}

#[test]
fn a_path_matches_however_its_accents_are_encoded() {
    let mut card = Card::new(Shape::FAT12);
    for (path, contents) in [("/cafe\u{301}.txt", "mac"), ("/ne\u{301}.txt", "apart"), ("/né.txt", "whole")] {
        card.add_bytes(path, contents.as_bytes());
    }
    let line = "for name in café.txt CAFÉ.TXT né.txt ne\u{301}.txt; do fatdump cat card.img $name; done";
    assert_eq!(Shell::with_image(&card.bytes).ok(line), "macmacwholeapart");
}

#[test]
fn the_least_size_leaves_the_last_two_clusters_free() {
    let shell = Shell::new();
    for (size, options) in [(1, ""), (70_000, ""), (5_000_000, ""), (40 << 20, "-F 32")] {
        shell.write("tree/kernel.img", vec![1; size]);
        assert!(
            shell.json(&format!("mkfat -I a.img --size auto --from tree {options}"))["free_clusters"].as_u64().unwrap()
                >= 2
        );
    }
}

#[test]
fn a_refused_mkfs_leaves_the_file_its_size() {
    let shell = Shell::standing_in();
    shell.write("e.img", "short");
    for list in ["twelve\n", "0\n", "99999\n"] {
        shell.write("BAD", list);
        shell.exits(1, "mkfs.fat -l BAD e.img 4096");
        assert_eq!(shell.read("e.img"), b"short");
    }
}
