//! `--undo-file`, `--undo` and `--output`.

use rand::seq::IndexedRandom;

use crate::harness::*;

fn damaged_card() -> Card {
    let mut card = Card::new(Shape::FAT12);
    card.add("/DCIM/holiday clip.mp4", 4000);
    card.set_size("/DCIM/holiday clip.mp4", 600);
    card
}

#[test]
fn undoing_any_repair_gives_back_every_byte() {
    let cards = [Shape::FAT12, Shape::FAT16].map(|shape| aged_card(shape, &mut rng(3)));
    for seed in seeds(40) {
        let rng = &mut rng(seed);
        let mut card = cards[seed as usize % 2].clone();
        DAMAGES
            .choose_multiple(rng, 1 + seed as usize % 5)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|(.., damage)| _ = damage(&mut card, rng));
        card.bytes.truncate(card.bytes.len() - if seed % 4 == 0 { 70_001 } else { 0 });
        let shell = Shell::with_image(&card.bytes);
        shell.ok("fatck -y --undo-file undo card.img; fatck card.img && fatck --undo undo card.img");
        assert!(shell.read("card.img") == card.bytes, "seed {seed}");
    }
}

#[test]
fn an_interrupted_repair_is_undone_too() {
    let card = damaged_card();
    let shell = Shell::with_image(&card.bytes);
    shell.exits(1, "fatck -y --undo-file undo card.img");
    let repaired = shell.read("card.img");
    for at in (0..repaired.len()).step_by(512).filter(|&at| repaired[at..at + 512] != card.bytes[at..at + 512]) {
        shell.write("card.img", [&repaired[..at], &card.bytes[at..]].concat());
        shell.ok("fatck --undo undo card.img");
        assert!(shell.read("card.img") == card.bytes);
    }
}

#[test]
fn an_undo_file_that_does_not_belong_or_is_damaged_is_refused() {
    let shell = Shell::with_image(&damaged_card().bytes);
    shell.exits(1, "fatck -y --undo-file undo card.img");
    shell.refuses(8, "fatck -y --undo-file undo card.img", "exists already");
    let repaired = shell.read("card.img");
    let undo = shell.read("undo");
    for at in [0, 8, 30, undo.len() / 2, undo.len() - 1] {
        let mut flipped = undo.clone();
        flipped[at] ^= 2;
        for spoilt in [&flipped[..], &undo[..at]] {
            shell.write("spoilt", spoilt);
            shell.refuses(8, "fatck --undo spoilt card.img", "undo file");
        }
    }
    assert!(shell.read("card.img") == repaired);
    for change in ["fatlabel card.img USED", "fatlabel -i card.img 1", "mkfat -I card.img"] {
        shell.write("card.img", &repaired);
        shell.ok(change);
        shell.refuses(8, "fatck --undo undo card.img", "another volume");
    }
}

/// The first release wrote this file when it cleared the dirty flag. It must never be made again.
#[test]
fn an_undo_file_of_version_1_still_opens() {
    let mut card = Card::new(Shape::FAT12);
    card.add_bytes("/A.TXT", b"hello");
    let clean = card.bytes.clone();
    card.put(card.state_at(), &[1]);
    let shell = Shell::with_image(&clean);
    shell.write("undo", include_bytes!("../../data/version-1.undo"));
    shell.ok("fatck --undo undo card.img");
    assert!(shell.read("card.img") == card.bytes);
}

#[test]
fn output_repairs_a_sparse_copy_and_leaves_the_original() {
    let card = damaged_card();
    let shell = Shell::with_image(&card.bytes);
    // The two copies are compared below, and FOUND.000 has the time of the repair.
    shell.exits(1, "SOURCE_DATE_EPOCH=1700000000 fatck --output copy.img card.img");
    shell.ok("fatck copy.img && test $(du -k copy.img | cut -f1) -lt 200");
    assert!(shell.read("card.img") == card.bytes);
    shell.refuses(8, "fatck --output card.img card.img", "exists already");
    // Earlier releases took the dash for a name.
    shell.exits(1, "SOURCE_DATE_EPOCH=1700000000 fatck --output - card.img");
    shell.ok("cmp ./- copy.img && rm ./- && fatedit resize copy.img 8M -o - && fatck ./-");
}
