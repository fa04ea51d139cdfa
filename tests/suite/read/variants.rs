//! Ordinary volumes of other systems: each reads right, is clean, and keeps its peculiarities.

use crate::harness::*;

fn filled(shape: Shape) -> Card {
    let mut card = Card::new(shape);
    card.add("/README.TXT", 3 * card.cluster_size() - 9);
    card.add("/BIN/EDLIN.COM", 2 * card.cluster_size() - 7);
    card
}

#[track_caller]
fn assert_ordinary(card: &Card) -> Shell {
    assert_ordinary_in(card, 850)
}

#[track_caller]
fn assert_ordinary_in(card: &Card, page: u32) -> Shell {
    let shell = Shell::with_image(&card.bytes);
    shell.ok(&format!("fatck card.img && fatck -y card.img && fatdump -c {page} extract card.img out"));
    assert!(shell.read("card.img") == card.bytes, "it was changed");
    assert_eq!(host_files(&shell.path("out")).keys().collect::<Vec<_>>(), card.files.keys().collect::<Vec<_>>());
    assert!(host_files(&shell.path("out")) == card.files);

    let mut damaged = card.clone();
    damaged.link(card.chain("/README.TXT")[1], card.next(card.chain("/README.TXT")[1]) & !card.end_mark());
    shell.write("damaged.img", &damaged.bytes);
    shell.exits(1, "fatck -y damaged.img");
    let fat = card.fat_at(0)..card.fat_at(card.shape.fats);
    let is_same =
        |(at, (now, before)): (usize, (&u8, &u8))| now == before || card.bytes[40] & 0x80 != 0 && fat.contains(&at);
    assert!(
        shell.read("damaged.img").iter().zip(&card.bytes).enumerate().all(is_same),
        "a repair changes more than the fault"
    );

    assert_eq!(shell.ok("fatlabel card.img NEW && fatck -q card.img && fatlabel card.img"), "NEW\n");
    let has_field = card.bytes[card.state_at() + 1] == 0x29;
    let changed: Vec<usize> = (0..card.fat_at(card.shape.fats))
        .zip(shell.read("card.img"))
        .filter(|&(at, now)| card.bytes[at] != now)
        .map(|pair| pair.0)
        .collect();
    assert!(
        changed.iter().all(|at| has_field && (6..17).contains(&(at % card.shape.sector - card.state_at()))),
        "a label changes {changed:?}"
    );
    shell
}

#[test]
fn floppies_without_parameters() {
    let dos_1 = Shape { sectors: 320, media: 0xFE, fat_sectors: 1, ..Shape::FAT12 };
    let double_sided = Shape { sectors: 640, per_cluster: 2, root_entries: 112, media: 0xFF, ..dos_1 };
    let eight_inch = Shape { sector: 128, sectors: 2002, per_cluster: 4, root_entries: 68, fat_sectors: 6, ..dos_1 };
    assert_ordinary(&filled(eight_inch));
    for shape in [dos_1, double_sided, eight_inch] {
        let mut card = filled(shape);
        card.put(2, &[0x90; 126]);
        assert_ordinary(&card);
    }
}

#[test]
fn old_and_odd_boot_sectors() {
    let changes: [(usize, &[u8]); 4] = [
        (30, &[0xCD; 40]),
        (38, b"\x28\x01\x02\x03\x04\xFA\x33\xC0\x8E\xD0"),
        (510, &[0, 0]),
        (0, b"\x60\x38Loader\x01\x02\x03"),
    ];
    for (at, bytes) in changes {
        let mut card = filled(Shape { media: 0xF9, ..Shape::FAT12 });
        card.put(at, bytes);
        assert_ordinary(&card);
    }
}

#[test]
fn an_atari_hard_disk_has_16_bit_entries_however_few_its_clusters() {
    let mut card = filled(Shape { sector: 2048, sectors: 2000, ..Shape::FAT16 });
    card.put(0, b"\x60\x38");
    card.put(30, &[0; 482]);
    assert_ordinary(&card);
}

#[test]
fn unusual_geometries() {
    for shape in [
        Shape { sector: 8192, sectors: 400, root_entries: 256, ..Shape::FAT12 },
        Shape { sector: 32768, sectors: 100, root_entries: 1024, ..Shape::FAT12 },
        Shape { fats: 1, ..Shape::FAT16 },
        Shape { fats: 3, ..Shape::FAT16 },
        Shape { root_cluster: 77, ..Shape::FAT32 },
        Shape { sectors: 3000, ..Shape::FAT32 },
        // By the specification's formula, this FAT lacks the last entry.
        Shape { sectors: 8769, fat_sectors: 17, ..Shape::FAT16 },
    ] {
        assert_ordinary(&filled(shape));
    }
}

#[test]
fn with_mirroring_off_only_the_active_fat_counts() {
    let mut card = filled(Shape::FAT32);
    card.put(40, &[0x81]);
    card.put(card.fat_at(0) + 8, &[0x5A; 500]);
    assert_ordinary(&card);
}

#[test]
fn unusual_fat_entries() {
    let mut card = filled(Shape::FAT32);
    card.chain("/README.TXT").into_iter().chain([300]).for_each(|case| card.link(case, card.next(case) | 0xA000_0000));
    card.link(card.chain("/BIN/EDLIN.COM")[1], 0x0FFF_FFF8);
    card.link(card.chain("/BIN")[0], 0x0FFF_FFFB);
    card.link(200, 0x0FFF_FFF7);
    assert_ordinary(&card);
}

#[test]
fn the_highest_cluster_numbers_are_ordinary() {
    let mut card = filled(Shape { sectors: 4113, fat_sectors: 12, ..Shape::FAT12 });
    assert_eq!(card.end(), 0xFF6);
    card.cursor = 0xFEF;
    card.add("/TOP.BIN", 7 * 512);
    assert_ordinary(&card);
}

#[test]
fn unusual_entries() {
    let mut card = filled(Shape::FAT16);
    let mut add = |path: &str, shown: &str, at: usize, bytes: &[u8]| {
        card.add(path, 700);
        card.put(card.entry(path) + at, bytes);
        let contents = card.files.remove(path).unwrap();
        card.files.insert(shown.into(), contents);
    };
    add("/CONFIG.TXT", "/config.txt", 12, &[0x18]);
    add("/MIXED.TXT", "/MIXED.txt", 12, &[0x10]);
    add("/SECRET.PFI", "/SECRET.PFI", 12, &[0x21]);
    add("/OS2.EXE", "/OS2.EXE", 20, &[7, 0]);
    add("/EA", "/EA DATA. SF", 0, b"EA DATA  SF\x27");
    add("/E5", "/ÕA.TXT", 0, b"\x05A      TXT");
    add("/UNDATED", "/UNDATED", 13, &[0; 13]);
    add("/._photo.jpg", "/._photo.jpg", 11, &[0x22]);
    for slot in Card::long_slots(&[0x61, 0xD800, 0x62], b"HALF~1     ").into_iter().chain([Card::short_entry(
        b"HALF~1     ",
        0x20,
        0,
        0,
    )]) {
        card.push_slot("", &slot);
    }
    card.files.insert("/a\\uD800b".into(), Vec::new());
    assert_ordinary(&card);
}

#[test]
fn names_in_other_code_pages_are_read_with_it_and_escaped_without() {
    let names: [(u32, &[u8], &str, &str); 6] = [
        (932, b"\x83\x5C\x83\x74\x83\x67  TXT", "/ソフト.TXT", r"\x83\x5C\x83t\x83g.TXT"),
        (936, b"\xD6\xD0\xCE\xC4    TXT", "/中文.TXT", r"\xD6\xD0\xCE\xC4.TXT"),
        (949, b"\xC7\xD1\xB1\xDB    TXT", "/한글.TXT", r"\xC7\xD1\xB1\xDB.TXT"),
        (950, b"\xB3\x5C\xA5\x5C    TXT", "/許功.TXT", r"\xB3\x5C\xA5\x5C.TXT"),
        (866, b"\x8F\x90\x88\x82\x85\x92  TXT", "/ПРИВЕТ.TXT", r"\x8F\x90\x88\x82\x85\x92.TXT"),
        (437, b"CAF\x90    TXT", "/CAFÉ.TXT", "CAFÉ.TXT"),
    ];
    for (page, short, name, without) in names {
        let mut card = filled(Shape::FAT12);
        card.push_slot("", &Card::short_entry(short, 0x20, 0, 0));
        card.files.insert(name.into(), Vec::new());
        assert_eq!(assert_ordinary_in(&card, page).ok("fatdump ls card.img | tail -n 1").trim_end(), without);
    }
}

#[test]
fn labels_that_differ_or_are_padded_with_zeros_survive() {
    let mut card = filled(Shape::FAT32);
    card.push_slot("", &Card::short_entry(b"DATA\0\0\0\0\0\0\0", 0x08, 0, 0));
    card.put_boot(71, b"OLD\0\0\0\0\0\0\0\0");
    assert_eq!(Shell::with_image(&card.bytes).ok("fatlabel card.img"), "DATA\n");
    assert_ordinary(&card);
}

#[test]
fn a_file_of_4_gib_less_one_byte_is_clean_and_untouched() {
    let shell = Shell::new();
    shell.ok("mkfat card.img --size 5G -s 64");
    let layout = shell.json("fatdump card.img")["layout"]["regions"].clone();
    let file = std::fs::File::options().write(true).open(shell.path("card.img")).unwrap();
    let put = |at: u64, bytes: &[u8]| std::os::unix::fs::FileExt::write_all_at(&file, bytes, at).unwrap();
    let chain: Vec<u8> = (4..3 + (1 << 17)).chain([0x0FFF_FFFFu32]).flat_map(u32::to_le_bytes).collect();
    (1..=2).for_each(|copy| put(layout[copy]["offset"].as_u64().unwrap() + 12, &chain));
    put(layout[3]["offset"].as_u64().unwrap(), &Card::short_entry(b"BIG     BIN", 0x20, 3, u32::MAX));
    put(512 + 488, &[0xFF; 4]);
    assert_eq!(shell.json("fatck -y card.img")["written"], false);
    assert_eq!(shell.ok("fatck -q card.img && fatdump cat card.img big.bin | wc -c").trim(), "4294967295");
}

#[test]
fn the_forensics_sample_is_clean_and_extracts_as_mtools_and_the_sleuth_kit_do() {
    const SAMPLE: &str = "/usr/share/forensics-samples/fs.vfat.xz";
    if !has_tools(&format!("{SAMPLE} xz mcopy fls icat")) {
        return;
    }
    let shell = Shell::new();
    shell.ok(&format!("xz -dc {SAMPLE} > disk.img && fatck disk.img && fatdump extract disk.img ours"));
    shell.ok("mkdir theirs && mcopy -s -i disk.img@@1M :: theirs && diff -r ours theirs");
    shell.ok("fatdump extract --deleted disk.img deleted");
    let deleted = host_files(&shell.path("deleted"));
    let listing = shell.ok("fls -o 2048 -rpdF disk.img");
    let files: Vec<(&str, &str)> =
        listing.lines().filter_map(|line| line.strip_prefix("r/r * ")?.split_once(":\t")).collect();
    for (inode, path) in &files {
        shell.ok(&format!("icat -r -o 2048 disk.img {inode} > one"));
        assert!(deleted.get(&format!("/{path}")) == Some(&shell.read("one")), "{path} among {:?}", deleted.keys());
    }
    assert!(files.len() > 10 && files.len() == deleted.len());
}

fn assert_untouched(card: &Card) -> Shell {
    let shell = Shell::with_image(&card.bytes);
    shell.ok("fatck -y card.img && fatdump extract card.img out");
    assert!(shell.read("card.img") == card.bytes && host_files(&shell.path("out")) == card.files);
    shell
}

#[test]
fn an_apricot_has_its_parameters_at_0x50_and_no_volume_id() {
    let mut card = filled(Shape { sectors: 1440, per_cluster: 2, media: 0xFE, ..Shape::FAT12 });
    let parameters = card.bytes[0x0B..0x18].to_vec();
    card.put(0, &[b"VR1.3   ".as_slice(), &[0; 504]].concat());
    card.put(0x50, &parameters);
    let outcome = assert_untouched(&card).exits(0, "fatlabel -i card.img");
    assert!(outcome.out.is_empty() && outcome.err.contains("no volume ID"));
}

#[test]
fn dr_dos_passwords_delwatch_and_umsdos_are_ordinary() {
    let mut card = filled(Shape::FAT16);
    card.put(card.entry("/README.TXT") + 12, &[0xE0, 0, 0x37, 0xFE, 0x80, 0, 0x01, 0xFF, 0x77, 0x0F]);
    card.add("/BIN/UMSDOS", 64);
    card.set_short_name("/BIN/UMSDOS", b"--LINUX----");
    let contents = card.files.remove("/BIN/UMSDOS").unwrap();
    card.files.insert("/BIN/--LINUX-.---".into(), contents);
    for path in ["/AOLD.TXT", "/BOLD.TXT", "/BIN/GONE.TXT"] {
        card.add(path, 3000);
        card.files.remove(path);
        let at = card.entry(path);
        let initial = card.bytes[at];
        card.put(at, &[5]);
        card.put(at + 11, &[0x28, 0, initial]);
    }
    assert_eq!(assert_untouched(&card).ok("fatlabel card.img"), "");
}

#[test]
fn the_first_fat_of_tfat_rules_unless_it_is_being_overwritten() {
    for (shape, stated_fats) in [(Shape::FAT16, 2), (Shape::FAT32, 0)] {
        let mut card = filled(shape);
        card.put_boot(card.state_at() + 17, format!("TFAT{}  ", shape.bits).as_bytes());
        card.put_boot(16, &[stated_fats]);
        card.push_slot("/BIN", &Card::short_entry(b"DONT_DEL000", 0x08, 0, 0));
        card.put(card.fat_at(usize::from(stated_fats > 0)) + 400, &[0xFF; 8]);
        assert_untouched(&card);
    }
}
