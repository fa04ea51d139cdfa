//! Empty volumes.

use rand::Rng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use crate::harness::*;

#[track_caller]
fn assert_layout(options: &str, expected: Value) {
    let layout = Shell::new().json(&format!("mkfat new.img --dry-run {options}"))["layout"].clone();
    expected.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&layout[key], value, "{key} of {options}"));
}

#[test]
fn appendix_a_is_reproduced() {
    let shell = Shell::new();
    shell.ok("mkfat a.img --size 139797504 -g 255/63 --hidden 63 -i A0309F1E --oem-name MSDOS5.0");
    let expected = b"\xEB\x3C\x90MSDOS5.0\x00\x02\x08\x04\x00\x02\x00\x02\x00\x00\xF8\x86\x00\x3F\x00\xFF\x00\x3F\0\0\0\x92\x2A\x04\x00\x80\x00\x29\x1E\x9F\x30\xA0NO NAME    FAT16   ";
    shell.ok("head -c 62 a.img > head");
    assert_eq!(shell.read("head"), expected);
}

#[test]
fn defaults_follow_the_specification_and_its_errata() {
    assert_layout("--size 4300800", json!({"type": "FAT12"}));
    assert_layout("--size 4301312", json!({"type": "FAT16", "sectors_per_cluster": 2}));
    assert_layout("--size 4489728 -a", json!({"fat_sectors": 18, "reserved_sectors": 1}));
    assert_layout("--size 511M", json!({"type": "FAT16", "cluster_size": 8192}));
    assert_layout("--size 512M -a", json!({"type": "FAT32", "cluster_size": 4096, "reserved_sectors": 32}));
    assert_layout("--size 2G -F 16", json!({"cluster_size": 32768, "clusters": 65508}));
    assert_layout("--size 2T", json!({"cluster_size": 32768, "total_sectors": u32::MAX}));
    assert_layout("--size 16T -S 4096", json!({"cluster_size": 65536, "total_sectors": u32::MAX}));
}

#[test]
fn a_given_value_wins_and_the_rest_is_solved_around_it() {
    assert_layout("--size 64M -s 1", json!({"type": "FAT32"}));
    assert_layout("--size 64M -F 16 -R 1", json!({"reserved_sectors": 1}));
    assert_layout("--size 260M -S 4096 -F 32", json!({"type": "FAT32"}));
    assert_layout("--size 384M -F 32", json!({"total_sectors": 786_432, "heads": 128, "sectors_per_track": 48}));
    assert_layout("--size 100M --cluster-size 32K -f 1 -r 64", json!({"type": "FAT12", "fats": 1, "root_entries": 64}));
}

#[test]
fn floppies_get_their_historical_layout_by_size_or_preset() {
    for (kib, media, root, fat, heads, track) in [
        (160, 0xFE, 64, 1, 1, 8),
        (180, 0xFC, 64, 2, 1, 9),
        (320, 0xFF, 112, 1, 2, 8),
        (360, 0xFD, 112, 2, 2, 9),
        (720, 0xF9, 112, 3, 2, 9),
        (1200, 0xF9, 224, 7, 2, 15),
        (1440, 0xF0, 224, 9, 2, 18),
        (2880, 0xF0, 240, 9, 2, 36),
    ] {
        let expected = json!({"media": media, "root_entries": root, "fat_sectors": fat, "heads": heads, "sectors_per_track": track, "reserved_sectors": 1});
        ["--size", "--preset"]
            .into_iter()
            .for_each(|option| assert_layout(&format!("{option} {kib}K"), expected.clone()));
    }
}

#[test]
fn the_sd_preset_puts_the_data_area_on_an_erase_boundary() {
    for (mib, boundary, cluster) in [
        (7, 16, 16),
        (60, 32, 32),
        (200, 64, 32),
        (990, 128, 32),
        (1900, 128, 64),
        (7600, 8192, 64),
        (60_000, 32768, 128),
        (1_000_000, 131_072, 128),
    ] {
        let result = Shell::new().json(&format!("mkfat sd.img --dry-run --preset sd --size {mib}M"));
        let start = result["offset"].as_u64().unwrap();
        let layout = &result["layout"];
        let data = layout["regions"].as_array().unwrap().last().unwrap()["offset"].as_u64().unwrap();
        assert_eq!(
            ((start + data) / 512 % boundary, start + layout["size"].as_u64().unwrap()),
            (0, mib << 20),
            "{mib}"
        );
        assert_eq!(
            (&layout["sectors_per_cluster"], result["warnings"].to_string().contains("exFAT")),
            (&json!(cluster), mib > 32768)
        );
    }
}

#[test]
fn an_impossible_request_is_refused_with_one_that_works() {
    let shell = Shell::new();
    shell.refuses(1, "mkfat x.img --size 16M -F 32", "16 MiB is too small for FAT32, which needs at least 32.6 MiB\n  try: --size 33M, or leave out -F 32 to get FAT16");
    shell.refuses(1, "mkfat x.img --size 256M -S 4096 -F 32", "--size 257M");
    for options in [
        "--size 1G -F 12",
        "--size 5G -F 16",
        "--size 3T",
        "--size 1K",
        "--size 1G -F 16 -s 1",
        "--size 20M -F 32 --partition-table gpt",
    ] {
        let advice = shell.exits(1, &format!("mkfat x.img {options}")).err;
        let size = advice.split("--size ").nth(1).unwrap().split([',', '\n', ';']).next().unwrap();
        shell.ok(&format!("mkfat x.img --dry-run {options} --size {size}"));
    }
    for options in [
        "-s 3",
        "-S 100",
        "-r 17",
        "-f 0",
        "-M 1",
        "-F 32 -R 1",
        "-F 32 -b 1",
        "-n TWELVE_CHARS",
        "-n A*B",
        "--cluster-size 128K",
        "--align 100",
        "-g 0/0",
    ] {
        shell.refuses(1, &format!("mkfat x.img --size 64M {options}"), "try: ");
    }
    assert!(!shell.path("x.img").exists());
}

#[test]
fn what_is_there_is_named_and_overwritten_only_on_request() {
    let shell = Shell::new();
    shell.ok("mkfat card.img --size 8M -n OLD && cp card.img before");
    shell.refuses(1, "mkfat card.img", "\"OLD\", 0 files");
    shell.refuses(1, "mkfat -C card.img 4096", "exists already");
    shell.ok("mkfat --dry-run card.img && cmp card.img before");
    if has_tools("script") {
        shell.exits(130, "echo n | script -qec 'mkfat card.img' /dev/null");
        shell.ok(
            "cmp card.img before && echo y | script -qec 'mkfat card.img -n NEW' /dev/null && ! cmp card.img before",
        );
    }
    shell.ok("mkfat --force card.img --size 9M --partition-table mbr");
    shell.refuses(1, "mkfat card.img", "card.img: FAT16, 0 files");
}

#[test]
fn old_bytes_never_show_through_and_a_large_image_stays_sparse() {
    let shell = Shell::with_image(&vec![0xA5; 40 << 20]);
    shell.ok("mkfat card.img -F 32 --invariant && mkfat new.img --size 40M -F 32 --invariant --verify && cmp card.img new.img");
    assert!(read_files(&shell.read("card.img")).is_empty());
    shell.ok("mkfat huge.img --size 1T && fatck huge.img && test $(du -k huge.img | cut -f1) -lt 1024");
}

#[test]
fn a_list_of_bad_blocks_is_read_however_it_was_saved_and_files_avoid_them() {
    let shell = Shell::new();
    shell.write("tree/a.bin", vec![7; 400_000]);
    let utf16: Vec<u8> = "\u{FEFF}300\r\n500\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for list in [&b"300\n500\n"[..], b"\xEF\xBB\xBF300\r\n\r\n 500 \r\n300", &utf16] {
        shell.write("list", list);
        shell.ok("mkfat -I card.img --size 8M -l list -c --from tree && fatck card.img");
        assert_eq!(shell.json("fatdump owner card.img --byte 300K")["kind"], "bad");
        assert_eq!(shell.json("fatdump card.img")["clusters"]["bad"], 2);
        assert!(read_files(&shell.read("card.img")) == host_files(&shell.path("tree")));
    }
    for (list, complaint) in [("300\nx", "line 2"), ("0", "own tables"), ("99999", "beyond the end")] {
        shell.write("list", list);
        shell.refuses(1, "mkfat new.img --size 8M -l list", complaint);
    }
}

#[test]
fn a_seeded_sweep_of_options_satisfies_fsck_fat_and_mtools() {
    if !has_tools("fsck.fat mcopy") {
        return;
    }
    let shell = Shell::new();
    let rng = &mut rng(2);
    let mut made = 0;
    shell.write("tree/A long name.bin", (0..20_000).map(|_| rng.random()).collect::<Vec<u8>>());
    shell.write("tree/sub/SHORT.TXT", "short");
    // fsck.fat objects to more than two FATs, and to FAT32 without a backup.
    let choices: [&[&str]; 10] = [
        &["-F 12", "-F 16", "-F 32"],
        &["-s 1", "-s 4", "-s 16", "--cluster-size 64K"],
        &["-S 1024", "-S 2048", "-S 4096"],
        &["-f 1"],
        &["-r 128", "-r 1024"],
        &["-R 4", "-R 9", "-R 100"],
        &["-a", "--align 64K"],
        &["-n SWEEP", "-n 'TWO WORDS'"],
        &["-b 3"],
        &["-D 0x81 -i CAFE --hidden 2048 --oem-name TEST"],
    ];
    while made < 300 {
        let options: Vec<&str> =
            choices.iter().filter_map(|choice| choice.choose(rng).filter(|_| rng.random_bool(0.3))).copied().collect();
        let line =
            format!("mkfat -I x.img --size {}K {}", (2f64.powf(rng.random_range(9.0..23.0))) as u64, options.join(" "));
        let outcome = shell.run(&line);
        if outcome.code == 0 {
            made += 1;
            shell.ok(&format!("fsck.fat -n x.img && mcopy -s -i x.img tree :: && rm -rf out && mcopy -s -i x.img ::tree out && diff -r tree out && fatck x.img # {line}"));
        } else {
            assert!(outcome.code == 1 && outcome.err.contains("try: "), "{line}: {}", outcome.err);
        }
    }
}

#[test]
fn volumes_that_mkfs_fat_or_mformat_made_and_mcopy_filled_are_clean() {
    if !has_tools("mkfs.fat mformat mcopy") {
        return;
    }
    let shell = Shell::new();
    ["Mixed Case.txt", "lower.txt", "UPPER.TXT", "deep/er/Ünïcödé 日本.bin"]
        .iter()
        .for_each(|name| shell.write(&format!("tree/{name}"), name.repeat(300)));
    for maker in [
        "mkfs.fat -C x.img 1440",
        "mkfs.fat -C -n DISK x.img 30000",
        "mkfs.fat -C -F 32 -S 2048 x.img 200000",
        "mformat -C -f 720 -i x.img",
        "mformat -C -F -T 140000 -v label -i x.img",
    ] {
        shell.ok(&format!("rm -rf x.img out; {maker} && mcopy -s -i x.img tree :: && fatck x.img && fatdump extract x.img out && diff -r tree out/tree"));
    }
}
