//! Damage with two readings, and damage that only looks like it: what a repair must not guess, and what it must see.

use fat_core::{Effect, Status, check_volume};

use crate::harness::*;

#[test]
fn two_files_of_one_size_on_one_chain_are_not_swapped() {
    for (wrong, right) in [("/A.DAT", "/B.DAT"), ("/B.DAT", "/A.DAT")] {
        let mut card = Card::new(Shape::FAT16);
        card.add("/A.DAT", 40_000);
        card.add("/B.DAT", 40_000);
        // Entries that also agree in their times are an interrupted move.
        card.put(card.entry(wrong) + 22, &[1, 2, 0x21, 0x50]);
        let first = card.chain(right)[0];
        card.set_first(card.entry(wrong), first);
        let report = preen(&mut card.bytes, wrong);
        let files = read_files(&card.bytes);
        assert!(files[right] == card.files[right]);
        assert!(files.values().any(|contents| contents.starts_with(&card.files[wrong])));
        assert!(report.findings.iter().all(|finding| finding.effect != Some(Effect::Whole)));
    }
}

#[test]
fn two_entries_for_one_directory_stay_if_another_is_lost() {
    let mut card = Card::new(Shape::FAT16);
    card.add("/FRONT/CLIP.MOV", 3000);
    card.add("/REAR/CLIP.MOV", 3000);
    let first = card.chain("/REAR")[0];
    card.set_first(card.entry("/FRONT"), first);
    let report = check_volume(&card.bytes, &Default::default(), &mut |_| true, &()).unwrap();
    assert_eq!((report.findings[0].kind.code, report.findings[0].status), ("directory-cycle", Status::Left));
    report.plan.apply(&mut card.bytes, &()).unwrap();
    let files = read_files(&card.bytes);
    assert!(files["/REAR/CLIP.MOV"] == card.files["/REAR/CLIP.MOV"]);
    assert!(files.values().any(|contents| *contents == card.files["/FRONT/CLIP.MOV"]));
}

#[test]
fn compressed_data_beside_a_large_file_is_no_directory() {
    let mut card = Card::new(Shape { sectors: 60_000, ..Shape::FAT16 });
    card.add("/KERNEL", 20 << 20);
    for number in 0..40 {
        let path = format!("/LOST{number}");
        card.add(&path, 61_440);
        card.put(card.entry(&path), &[0xE5; 32]);
    }
    card.put(card.state_at(), &[1]);
    preen(&mut card.bytes, "lost files");
    let files = read_files(&card.bytes);
    assert!(card.files.values().all(|contents| files.values().any(|found| found.starts_with(contents))));
}

#[test]
fn a_subdirectory_with_many_files_does_not_become_the_root() {
    let mut healthy = Card::new(Shape::FAT32);
    healthy.add("/NOTES.TXT", 900);
    for number in 0..70 {
        healthy.add(&format!("/DCIM/IMG_{number:04}.JPG"), 3000);
    }
    let dot = healthy.cluster_at(healthy.chain("/DCIM")[0]);
    for (offset, bytes) in [(dot + 26, vec![0x63]), (0, vec![0; 16 << 10])] {
        let mut card = healthy.clone();
        card.put(offset, &bytes);
        Shell::with_image(&card.bytes).ok("fatdump cat card.img /NOTES.TXT > notes && test -s notes");
        repair(&mut card.bytes, "root");
        assert!(read_files(&card.bytes) == card.files);
    }
}

#[test]
fn an_erased_fat_does_not_change_the_media_byte() {
    let mut card = Card::new(Shape::FAT12);
    card.add("/LOGS/A.CSV", 3000);
    card.put(card.fat_at(0), &[0xFF; 512]);
    let boot = card.bytes[..512].to_vec();
    repair(&mut card.bytes, "erased FAT");
    assert_eq!(card.bytes[..512], boot);
}

#[test]
fn a_damaged_chain_does_not_decide_the_layout() {
    let mut card = Card::new(Shape::FAT12);
    card.add("/CONFIG.TXT", 7);
    card.add("/LOG.CSV", 16_384);
    card.link(3, 2);
    card.put(0, &[0; 512]);
    let shell = Shell::with_image(&card.bytes);
    shell.run("fatck -y card.img");
    let after = shell.read("card.img");
    assert!(after == card.bytes || after[13] == 1, "clusters of {} sectors", after[13]);
}

#[test]
fn a_stale_size_does_not_change_the_size_of_a_cluster() {
    let mut card = Card::new(Shape::FAT16);
    card.add("/CONFIG.TXT", 7);
    card.add("/LOG.CSV", 200_000);
    card.set_size("/LOG.CSV", 100_000);
    let boot = card.bytes[..512].to_vec();
    repair(&mut card.bytes, "stale size");
    assert_eq!(card.bytes[..512], boot);
    assert!(read_files(&card.bytes)["/LOG.CSV"] == card.files["/LOG.CSV"][..100_000]);
}

#[test]
fn a_short_name_with_a_plus_is_a_note() {
    let mut card = Card::new(Shape::FAT16);
    card.push_slot("", &Card::short_entry(b"7+1_MODE   ", 0x20, 0, 0));
    let shell = Shell::with_image(&card.bytes);
    assert!(shell.ok("fatck -y card.img").contains("note[name-oddity] /7+1_MODE"));
    assert!(shell.read("card.img") == card.bytes);
}

#[test]
fn a_cut_chain_is_joined_to_its_only_lost_tail_beside_other_faults() {
    let mut card = Card::new(Shape::FAT16);
    card.add("/HOLE.BIN", 4096);
    card.add("/BETWEEN.BIN", 3000);
    card.add("/LOST.BIN", 9000);
    card.delete("/HOLE.BIN");
    card.cursor = 2;
    // It ends where a cluster does, so that only its length shows whose the tail is.
    card.add("/CLIP.MOV", 10_240);
    let last_before_jump = card.chain("/CLIP.MOV")[3];
    card.link(last_before_jump, card.end_mark());
    card.put(card.entry("/LOST.BIN"), &[0xE5; 32]);
    card.put(card.state_at(), &[1]);
    let report = repair(&mut card.bytes, "three faults");
    assert!(read_files(&card.bytes)["/CLIP.MOV"] == card.files["/CLIP.MOV"]);
    assert!(report.findings.iter().all(|finding| finding.effect != Some(Effect::Whole)));
}

#[test]
fn an_exfat_directory_keeps_its_files_whatever_length_it_states() {
    let shell = Shell::new();
    for number in 0..12 {
        shell.write(&format!("tree/{}/file {number}", ["a", "b", "c"][number % 3]), vec![number as u8 + 1; 5000]);
    }
    shell.ok("mkfat x.img --size 4M -F exfat --from tree");
    let healthy = ExCard::read(&shell.read("x.img"));
    for length in [0u64, 1, 3 << 12, 1 << 20, u64::MAX] {
        for fields in [&[24][..], &[8], &[8, 24]] {
            let mut card = healthy.clone();
            for &field in fields {
                card.change_stream("/a", field, &length.to_le_bytes());
            }
            let context = format!("{length} in {fields:?}");
            preen(&mut card.bytes, &context);
            assert!(read_files(&card.bytes) == healthy.files, "{context}");
        }
    }
}

#[test]
fn other_files_of_a_floppys_size_are_no_8_bit_fat() {
    let ramp: Vec<u8> = (0..=255).cycle().take(320 << 10).collect();
    for bytes in [ramp, vec![0xC0; 320 << 10], vec![0xC8; 320 << 10]] {
        let shell = Shell::with_image(&bytes);
        shell.exits(8, "fatck -y card.img");
        assert!(shell.read("card.img") == bytes);
    }
}

#[test]
fn a_repair_after_a_power_cut_reads_at_most_twice_what_a_check_reads() {
    let mut card = Card::new(Shape::FAT32);
    for number in 0..6000 {
        card.add(&format!("/folder {}/a file with the number {number}", number / 200), 600);
    }
    let bytes_read = |card: &Card| {
        let counter = ReadCounter::new(&card.bytes);
        check_volume(&counter, &Default::default(), &mut |_| true, &()).unwrap();
        counter.bytes_read()
    };
    let for_check = bytes_read(&card);
    for number in [5, 2000, 4000] {
        let path = format!("/folder {}/a file with the number {number}", number / 200);
        card.link(card.chain(&path)[1], 0);
        card.link(60_000 + number, card.end_mark());
    }
    card.put(card.state_at(), &[1]);
    assert!(bytes_read(&card) <= 2 * for_check, "{} against {for_check}", bytes_read(&card));
}
