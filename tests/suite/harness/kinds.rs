//! Aged volumes of all four types.

use rand::rngs::StdRng;
use rand::seq::IteratorRandom;

use super::contents::everyday_file;
use super::{Card, Shape, Shell};

pub const KINDS: [&str; 4] = ["12", "16", "32", "exfat"];

/// Photos, audio and logs, of which some were deleted and others written into the holes.
pub fn aged(kind: &str, rng: &mut StdRng) -> Vec<u8> {
    let mut card = Card::new(match kind {
        "12" => Shape::FAT12,
        "32" => Shape::FAT32,
        _ => Shape { sectors: 5000, per_cluster: 1, ..Shape::FAT16 },
    });
    for number in 0..48 {
        if number == 30 {
            card.files.keys().cloned().choose_multiple(rng, 12).iter().for_each(|path| card.delete(path));
            card.cursor = 2;
        }
        let (path, contents) = everyday_file(rng, number);
        card.add_bytes(&path, &contents);
    }
    card.add_bytes("/DCIM/100MEDIA/deep/er/empty.txt", b"");
    if kind != "exfat" {
        return card.bytes;
    }
    // A conversion keeps the pieces where they are.
    let shell = Shell::with_image(&card.bytes);
    shell.ok("fatedit resize card.img 2560000 -F exfat");
    shell.read("card.img")
}

/// Has our checker and the outside one judge an image.
#[track_caller]
pub fn assert_clean(shell: &Shell, image: &str) {
    shell.ok(&format!(
        "fatck {image} && if fatdump {image} | grep -q exFAT; then fsck.exfat -n {image}; else fsck.fat -n {image}; fi"
    ));
}
