//! What drivers leave when the power fails between two of their writes.

use crate::harness::*;

const PHOTO: &str = "/Summer trip/holiday photo.jpg";

fn dirty_card() -> Card {
    let mut card = Card::new(Shape::FAT16);
    card.add(PHOTO, 4 * card.cluster_size() - 300);
    card.add("/DCIM/other photo.jpg", 1500);
    card.put(card.state_at(), &[1]);
    card
}

/// A dirty exFAT volume with clusters of 4 KiB and these files, each in one piece, in the order of their names.
fn dirty_exfat(files: &[(&str, usize)]) -> ExCard {
    let shell = Shell::new();
    let rng = &mut rng(1);
    files.iter().for_each(|(name, size)| shell.write(&format!("in/{name}"), contents::noise(rng, *size)));
    shell.ok("mkfat card.img -F exfat --size 4M --from in");
    let mut card = ExCard::read(&shell.read("card.img"));
    card.bytes[106] |= 2;
    card
}

#[test]
fn a_file_or_directory_in_the_middle_of_a_rename_gets_its_name_back() {
    for path in [PHOTO, "/Summer trip"] {
        let mut card = dirty_card();
        card.unlink(path);
        preen(&mut card.bytes, path);
        assert!(read_files(&card.bytes) == card.files, "{path}");

        let mut card = dirty_exfat(&[(&PHOTO[1..], 9000), ("Summer trip/z", 10)]);
        card.nodes[path].slots.clone().into_iter().for_each(|offset| card.bytes[offset] &= 0x7F);
        preen(&mut card.bytes, path);
        assert!(read_files(&card.bytes) == card.files, "exFAT {path}");
    }
}

#[test]
fn a_replacement_gives_back_the_first_letter_of_a_short_name() {
    let mut card = dirty_card();
    card.add("/CONFIG.TXT", 3000);
    card.add("/CONFIG.TMP", 3000);
    card.unlink("/CONFIG.TXT");
    preen(&mut card.bytes, "replace");
    assert!(read_files(&card.bytes) == card.files);
}

#[test]
fn clusters_that_a_new_file_may_have_taken_do_not_go_back_to_the_old_name() {
    let mut card = dirty_card();
    card.add("/first log.txt", 3000);
    card.add("/second log.txt", 3000);
    card.add("/third log.txt", 0);
    card.unlink("/first log.txt");
    preen(&mut card.bytes, "reuse");
    let files = read_files(&card.bytes);
    assert!(!files.contains_key("/first log.txt") && files["/FOUND.000/first log.txt"] == card.files["/first log.txt"]);
}

#[test]
fn a_matching_length_does_not_give_a_file_another_first_cluster() {
    let mut card = dirty_card();
    card.push_slot("", &Card::short_entry(b"NEW     TXT", 0x20, 900, card.files[PHOTO].len() as u32));
    card.nodes[PHOTO]
        .slots
        .clone()
        .into_iter()
        .for_each(|offset| card.put(offset, &[[0xE5].as_slice(), &[0; 31]].concat()));
    let report = preen(&mut card.bytes, "length");
    assert!(read_files(&card.bytes)["/NEW.TXT"].is_empty(), "{:#?}", report.findings);
}

#[test]
fn of_two_entries_with_one_name_the_intact_one_keeps_it() {
    let mut card = dirty_card();
    card.push_slot("", &Card::short_entry(b"LOG     TXT", 0x20, 900, 900));
    card.add("/LOG.TXT", 700);
    preen(&mut card.bytes, "one name");
    assert!(read_files(&card.bytes)["/LOG.TXT"] == card.files["/LOG.TXT"]);
}

#[test]
fn an_exfat_file_that_was_becoming_chained_keeps_its_contiguous_part() {
    let mut card = dirty_exfat(&[("a.log", 5 * 4096), ("b.bin", 100)]);
    card.change_stream("/a.log", 1, &[1]);
    [8, 24].into_iter().for_each(|field| card.change_stream("/a.log", field, &(5 * 4096 + 700u64).to_le_bytes()));
    preen(&mut card.bytes, "becoming chained");
    assert!(read_files(&card.bytes) == card.files);
}

#[test]
fn a_stale_flag_for_contiguity_does_not_take_a_neighbours_clusters() {
    let mut card = dirty_exfat(&[("a", 4096), ("b", 4000), ("c", 900)]);
    let [a, c] = ["/a", "/c"].map(|path| card.nodes[path].chain[0]);
    card.put(card.link_at(a), &c.to_le_bytes());
    card.put(card.link_at(c), &[0xFF; 4]);
    card.nodes["/c"].slots.clone().into_iter().for_each(|offset| card.put(offset, &[0x41]));
    [8, 24].into_iter().for_each(|field| card.change_stream("/a", field, &4996u64.to_le_bytes()));
    preen(&mut card.bytes, "stale flag");
    let files = read_files(&card.bytes);
    assert!(
        files["/b"] == card.files["/b"] && files["/a"] == [card.files["/a"].clone(), card.files["/c"].clone()].concat()
    );
}

#[test]
fn an_exfat_directory_whose_new_length_was_never_written_keeps_its_entries() {
    let names: Vec<String> = (0..60).map(|number| format!("DCIM/SHOT{number:04}.DAT")).collect();
    let mut card = dirty_exfat(&names.iter().map(|name| (name.as_str(), 700)).collect::<Vec<_>>());
    [8, 24].into_iter().for_each(|field| card.change_stream("/DCIM", field, &4096u64.to_le_bytes()));
    preen(&mut card.bytes, "directory length");
    assert!(read_files(&card.bytes) == card.files);
}

#[test]
fn data_after_the_valid_length_is_named_with_a_command_that_saves_it() {
    let mut card = dirty_exfat(&[("clip.mov", 30_000)]);
    card.change_stream("/clip.mov", 8, &9000u64.to_le_bytes());
    let shell = Shell::with_image(&card.bytes);
    assert!(shell.exits(1, "fatck -p card.img").out.contains("fatdump cat --past-valid-length"));
    shell.ok("fatdump cat --past-valid-length card.img clip.mov > all");
    assert!(shell.read("all") == card.files["/clip.mov"]);
}

#[test]
fn a_file_over_the_tables_of_an_exfat_volume_is_not_overwritten() {
    let mut card = dirty_exfat(&[("a", 9000)]);
    card.put(card.cluster_at(card.upcase[0]), &contents::photo(&mut rng(1))[..4000]);
    let shell = Shell::with_image(&card.bytes);
    assert!(shell.exits(4, "fatck -y card.img").out.contains("plan-unsound") && shell.read("card.img") == card.bytes);
}
