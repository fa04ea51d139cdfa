//! A card that was pulled too early: some sectors are as they were before the last changes.

use fat_core::{CheckReport, Effect};

use crate::harness::*;

/// Gives the FATs the bytes that they had on an earlier card.
fn restore_fats(card: &mut Card, earlier: &Card) {
    let fats = card.fat_at(0)..card.fat_at(2);
    card.put(fats.start, &earlier.bytes[fats]);
}

fn effect_on<'a>(report: &'a CheckReport, path: &str) -> Option<&'a Effect> {
    report.findings.iter().find(|finding| finding.path.as_deref() == Some(path))?.effect.as_ref()
}

#[test]
fn new_files_on_the_stale_chain_of_a_deleted_one_keep_their_bytes() {
    let mut card = Card::new(Shape::FAT16);
    card.add("/OLD.JPG", 60_000);
    let earlier = card.clone();
    card.delete("/OLD.JPG");
    card.cursor = 2;
    for path in ["/NEW0.JPG", "/NEW1.JPG", "/NEW2.JPG"] {
        card.add(path, 15_000);
    }
    restore_fats(&mut card, &earlier);
    preen(&mut card.bytes, "stale FAT");
    let files = read_files(&card.bytes);
    assert!(card.files.iter().all(|(path, contents)| files[path] == *contents));
}

#[test]
fn a_file_that_reads_whole_is_not_cut_for_a_stale_entry() {
    let mut card = Card::new(Shape::FAT16);
    card.add("/OLD.JPG", 60_000);
    card.add("/NEW.JPG", 8192);
    let inside_old = card.chain("/OLD.JPG")[20];
    let contents = card.files["/NEW.JPG"].clone();
    card.put(card.cluster_at(inside_old), &contents);
    card.set_first(card.entry("/NEW.JPG"), inside_old);
    let report = preen(&mut card.bytes, "stale entry");
    assert!(read_files(&card.bytes)["/NEW.JPG"] == contents);
    assert!(matches!(effect_on(&report, "/NEW.JPG"), Some(Effect::Damaged(_))));
}

#[test]
fn a_stale_entry_that_gets_a_lost_file_of_its_size_is_not_called_whole() {
    let mut card = Card::new(Shape::FAT16);
    card.add("/OTHER.JPG", 30_000);
    card.add("/MONDAY.RAW", 20_001);
    card.set_first(card.entry("/MONDAY.RAW"), card.chain("/OTHER.JPG")[0]);
    let report = preen(&mut card.bytes, "stale entry");
    assert!(matches!(effect_on(&report, "/MONDAY.RAW"), Some(Effect::Damaged(_))));
}

#[test]
fn the_chain_of_a_deleted_file_is_no_tail_if_its_data_ends_elsewhere() {
    let mut card = Card::new(Shape::FAT16);
    let cluster = card.cluster_size();
    card.add("/SHORT.TXT", 4 * cluster + 100);
    card.add("/INTACT.TXT", 700);
    card.add("/DELETED.TXT", cluster + 300);
    let chain = card.chain("/SHORT.TXT");
    card.link(chain[2], card.end_mark());
    card.link(chain[3], 0);
    card.link(chain[4], 0);
    card.put(card.cluster_at(chain[3]), &vec![0; 2 * cluster]);
    card.put(card.entry("/DELETED.TXT"), &[0xE5; 32]);
    repair(&mut card.bytes, "stale FAT");
    assert!(card.files["/SHORT.TXT"].starts_with(&read_files(&card.bytes)["/SHORT.TXT"]));
}
