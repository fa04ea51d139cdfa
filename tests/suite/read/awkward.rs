//! Volumes built to be awkward. Each gets a clear answer within 1 GiB of memory and 10 seconds of processor time.

use crate::harness::*;

/// No command may crash or be killed, whatever it makes of the volume.
fn survives_everything(shell: &Shell) {
    for command in [
        "fatck card.img",
        "fatck --json card.img",
        "fatlabel card.img",
        "fatdump card.img",
        "fatdump ls -lR card.img",
        "fatdump ls -R --deleted card.img",
        "fatdump map card.img",
        "fatdump fat card.img",
        "fatdump owner card.img --cluster 9",
    ] {
        let outcome = shell.run(&limited(&format!("{command} > /dev/null")));
        assert!([0, 1, 4, 8].contains(&outcome.code), "{command} exits {}: {:.500}", outcome.code, outcome.err);
    }
}

#[test]
fn a_tiny_file_that_claims_terabytes() {
    let mut card = Card::new(Shape::FAT32);
    card.put_boot(13, &[16]);
    card.put_boot(32, &[0xFF, 0xFF, 0xFF, 0xFF, 0, 0, 0x20, 0]);
    let shell = Shell::with_image(&card.bytes[..20_000]);
    survives_everything(&shell);
    shell.refuses(8, &limited("fatck -y card.img"), "only 20000 bytes");
}

#[test]
fn a_hundred_thousand_nested_directories() {
    let mut card = Card::new(Shape { sectors: 110_000, ..Shape::FAT32 });
    for cluster in 3..100_003 {
        // Each `..` is wrong, so that every level has a finding with a path.
        let slots = [(b".          ", cluster), (b"..         ", 1), (b"D          ", cluster + 1)]
            .map(|(name, first)| Card::short_entry(name, 0x10, first, 0));
        card.put(card.cluster_at(cluster), &slots[..if cluster == 100_002 { 2 } else { 3 }].concat());
        card.link(cluster, card.end_mark());
    }
    card.push_slot("", &Card::short_entry(b"D          ", 0x10, 3, 0));
    let shell = Shell::with_image(&card.bytes);
    survives_everything(&shell);
    shell.refuses(1, &limited("fatdump extract card.img out"), "1000 levels deep");
    shell.exits(1, &limited("fatck -y card.img"));
    shell.ok(&limited("fatck card.img"));
}

#[test]
fn every_file_on_one_chain() {
    for step in [0, 1] {
        let mut card = Card::new(Shape::FAT32);
        card.add("/LONG.BIN", 30_000 * 512);
        for number in 0..30_000 {
            card.push_slot(
                "",
                &Card::short_entry(
                    format!("{number:<8}BIN").as_bytes(),
                    0x20,
                    3 + step * number,
                    (30_000 - step * number) * 512,
                ),
            );
        }
        let shell = Shell::with_image(&card.bytes);
        survives_everything(&shell);
        assert!(shell.exits(4, &limited("fatck -y card.img")).out.contains("no room"));
    }
}

#[test]
fn a_hundred_thousand_lost_chains() {
    let mut card = Card::new(Shape { sectors: 120_000, ..Shape::FAT32 });
    (3..100_003).for_each(|cluster| card.link(cluster, card.end_mark()));
    let shell = Shell::with_image(&card.bytes);
    shell.exits(1, &limited("fatck -y card.img"));
    assert_eq!(shell.json("fatck card.img")["files"], 100_010);
}

#[test]
fn a_looping_extended_partition() {
    let mut disk = vec![0; 1 << 20];
    for (sector, slot, kind, start) in
        [(0, 0, 5, 100u32), (100, 0, 0x0C, 1), (100, 1, 5, 50), (150, 0, 0x0C, 1), (150, 1, 5, 50)]
    {
        disk[sector * 512 + 450 + 16 * slot..][..12]
            .copy_from_slice(&[[kind, 0, 0, 0], start.to_le_bytes(), 40u32.to_le_bytes()].concat());
        disk[sector * 512 + 510..][..2].copy_from_slice(b"\x55\xAA");
    }
    let shell = Shell::with_image(&disk);
    survives_everything(&shell);
    shell.refuses(8, "fatck --partition 5 card.img", "extended partition loops");
}

#[test]
fn names_stay_text() {
    let mut card = Card::new(Shape::FAT12);
    for (number, name) in ["../../escape", "/abs", "..", "\x1B]0;title\x07", "a\nb", "\u{9B}2J", "\u{202E}gpj.exe"]
        .into_iter()
        .enumerate()
    {
        let short = format!("{number:<11}");
        Card::long_slots(&name.encode_utf16().collect::<Vec<_>>(), short.as_bytes())
            .iter()
            .for_each(|slot| _ = card.push_slot("", slot));
        card.push_slot("", &Card::short_entry(short.as_bytes(), 0x20, 0, 0));
    }
    card.push_slot("", &Card::short_entry(b"../\x1B[2J    ", 0x08, 0, 0));
    let shell = Shell::with_image(&card.bytes);
    for command in [
        "fatdump ls -R card.img",
        "fatdump ls --json card.img",
        "fatdump stat card.img 5",
        "fatdump card.img",
        "fatlabel card.img",
        "fatck card.img",
        "fatck --json card.img",
    ] {
        let text = shell.run(command).out;
        assert!(!text.is_empty() && !text.contains(['\x1B', '\x07', '\u{9B}', '\u{202E}']), "{command}");
    }
    shell.ok("fatdump extract card.img a/b/out && mkdir tar && fatdump extract --tar card.img | tar -xf - -C tar");
    assert_eq!(
        host_files(&shell.path("a"))
            .keys()
            .filter(|path| path.starts_with("/b/out/") && path.matches('/').count() == 3)
            .count(),
        7
    );
    assert_eq!(host_files(&shell.path("tar")).len(), 7);
    shell.exits(1, "fatck -y card.img");
    shell.ok("fatck card.img");
}

#[test]
fn other_formats_are_named_and_left_untouched() {
    let marks: [(usize, &[u8], &str); 7] = [
        (3, b"EXFAT   ", "exFAT"),
        (3, b"NTFS    ", "NTFS"),
        (1056, b"\0\x80\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x53\xEF", "ext4"),
        (32769, b"CD001", "ISO 9660"),
        (0, b"\x1F\x8B\x08", "gzip"),
        (0, b"\xFD7zXZ\0", "xz"),
        (0, b"QFI\xFB", "qcow2"),
    ];
    for (at, mark, name) in marks {
        // The remains of a FAT volume lie underneath, backup boot sector and all.
        let mut card = Card::new(Shape { sectors: 3000, ..Shape::FAT32 });
        card.put(0, &[0; 2048]);
        card.put(at, mark);
        let shell = Shell::with_image(&card.bytes);
        [(8, "fatck -y card.img"), (1, "fatlabel card.img X"), (1, "mkfat card.img")]
            .into_iter()
            .for_each(|(code, line)| shell.refuses(code, line, name));
        assert!(shell.read("card.img") == card.bytes);
    }
    Shell::with_image(b"").refuses(8, "fatck -y card.img", "is empty");
    Shell::with_image(&[0; 100_000]).refuses(8, "fatck -y card.img", "no FAT volume");
    Shell::new().refuses(8, "mkfifo pipe && fatck pipe", "neither a regular file");
}
