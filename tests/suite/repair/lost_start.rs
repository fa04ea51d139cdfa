//! The start of a card is gone, and its files look like FATs, directories and volumes. No file may be overwritten.

use fat_core::{CheckOptions, check_volume};
use rand::Rng;
use rand::rngs::StdRng;

use crate::harness::*;

fn treacherous_card(shape: Shape, rng: &mut StdRng) -> Card {
    let mut card = Card::new(shape);
    for number in 0..24 {
        let (path, contents) = match rng.random_range(0..8) {
            0 if card.cursor < card.end() / 2 => (format!("/backups/disk {number}.img"), contents::disk_image(rng)),
            1 => (format!("/backups/table {number}.bin"), card.bytes[card.fat_at(0)..][..8192].into()),
            _ => contents::everyday_file(rng, number),
        };
        card.add_bytes(&path, &contents);
    }
    card
}

fn bytes_of(card: &Card, image: &[u8], path: &str) -> Vec<u8> {
    card.chain(path)
        .into_iter()
        .flat_map(|cluster| &image[card.cluster_at(cluster)..][..card.cluster_size()])
        .copied()
        .collect()
}

/// Repairs what can be repaired, and asserts that every file's clusters are as they were.
fn repair_without_harm(card: &Card, context: &str) -> Vec<u8> {
    let mut image = card.bytes.clone();
    if let Ok(report) = check_volume(&image, &CheckOptions::default(), &mut |_| true, &()) {
        report.plan.apply(&mut image, &()).unwrap();
    }
    for path in card.files.keys() {
        assert!(bytes_of(card, &image, path) == bytes_of(card, &card.bytes, path), "{context}: {path} is overwritten");
    }
    image
}

#[test]
fn no_file_is_overwritten_and_what_is_provable_is_repaired() {
    for (seed, shape) in seeds(8).flat_map(|seed| Shape::ALL.map(|shape| (seed, shape))) {
        let rng = &mut rng(seed);
        let healthy = treacherous_card(shape, rng);
        let second_fat = healthy.fat_at(1);
        let data = healthy.cluster_at(2);
        for end in
            [512, second_fat / 1024 * 512, second_fat, second_fat + 512, data, data + rng.random_range(1..200) * 512]
        {
            let mut card = healthy.clone();
            let fill = rng.random_range(0..3);
            card.put(0, &[vec![0; end], vec![0xFF; end], contents::noise(rng, end)][fill]);
            let context = format!("seed {seed}, FAT{}, {end} bytes of fill {fill}", shape.bits);
            let image = repair_without_harm(&card, &context);
            if end <= second_fat {
                assert!(image != card.bytes && read_files(&image) == card.files, "{context}: not repaired");
            }
        }
    }
}

#[test]
fn a_lost_file_that_looks_like_a_directory_is_not_repaired_as_one() {
    for seed in seeds(20) {
        let rng = &mut rng(seed);
        let mut card = treacherous_card(Shape::FAT16, rng);
        let mut other = Card::new(Shape { sectors: 400, ..Shape::FAT12 });
        other.cursor = 300;
        (0..9).for_each(|n| other.add(&format!("/saved entry {n}.dat"), 3000));
        card.add_bytes("/ROOT.BAK", &other.bytes[other.fat_at(2)..other.cluster_at(2)]);
        card.unlink("/ROOT.BAK");
        let stray =
            card.chain(card.files.keys().rfind(|case| case.ends_with(".wav")).unwrap_or(&"/ROOT.BAK".into()))[1];
        card.set_first(card.entry("/DCIM"), stray);
        repair_without_harm(&card, &format!("seed {seed}"));
    }
}

#[test]
fn declining_says_that_the_files_may_be_there_and_never_suggests_formatting() {
    let mut card = treacherous_card(Shape::FAT16, &mut rng(1));
    card.put(0, &vec![0; card.cluster_at(2)]);
    let shell = Shell::with_image(&card.bytes);
    for (code, line) in [(8, "fatck -y card.img"), (1, "fatdump card.img"), (1, "fatlabel card.img")] {
        let said = shell.exits(code, line).err;
        assert!(
            said.contains("nothing was written") && said.contains("do not format") && !said.contains("mkfat"),
            "{said}"
        );
    }
    assert!(shell.read("card.img") == card.bytes);
}

#[test]
fn a_plan_that_leaves_an_inferred_volume_mostly_wrong_is_not_written() {
    let mut card = Card::new(Shape::FAT16);
    (0..3).for_each(|n| card.add(&format!("/DIR/FILE{n}.DAT"), 5000));
    (1000..1040).for_each(|cluster| card.link(cluster, 0xFFFF));
    card.put(0, &[0; 512]);
    let shell = Shell::with_image(&card.bytes);
    assert!(shell.exits(4, "fatck -y card.img").out.contains("do not format"));
    assert!(shell.read("card.img") == card.bytes);
}

#[test]
fn a_fat32_root_is_found_wherever_it_lies() {
    for (root_cluster, wiped) in [(3, 8), (9, 40), (700, 8), (30_000, 40)] {
        let mut card = Card::new(Shape { root_cluster, ..Shape::FAT32 });
        card.link(2, 0x0FFF_FFF7);
        (0..40).for_each(|n| card.add(&format!("/Folder {}/a file number {n}.dat", n % 2), 1500));
        card.put(0, &vec![0; wiped * 512]);
        repair(&mut card.bytes, &format!("root at {root_cluster}"));
        assert!(read_files(&card.bytes) == card.files, "root at {root_cluster}");
    }
}

#[test]
fn a_declined_repair_can_still_be_made_after_all_others() {
    for seed in seeds(2) {
        let rng = &mut rng(seed);
        let mut healthy = aged_card(Shape::FAT16, rng);
        ["/FIRST.DAT", "/HIDDEN.DAT"].into_iter().for_each(|path| healthy.add(path, 3000));
        healthy.add("/logs/LOST.DAT", 3000);
        healthy.put(healthy.entry("/logs/LOST.DAT"), &[[0xE5].as_slice(), &[0; 31]].concat());
        let mut hidden = healthy.clone();
        hidden.put(hidden.entry("/FIRST.DAT"), &[0; 32]);
        let damaged = DAMAGES.iter().map(|&(name, _, damage)| {
            let mut card = healthy.clone();
            damage(&mut card, rng);
            (name, card)
        });
        for (name, card) in damaged.chain([("hidden entries", hidden)]) {
            let mut at_once = card.bytes.clone();
            let codes: std::collections::BTreeSet<&str> =
                repair(&mut at_once, name).findings.iter().map(|finding| finding.kind.code).collect();
            let best = read_files(&at_once);
            for declined in codes {
                let mut image = card.bytes.clone();
                let context = format!("seed {seed}, {name}, without {declined}");
                let report =
                    check_volume(&image, &CheckOptions::default(), &mut |item| item.kind.code != declined, &())
                        .unwrap();
                report.plan.apply(&mut image, &()).unwrap();
                repair(&mut image, &context);
                let files = read_files(&image);
                for (path, contents) in card.files.iter().filter(|case| best.get(case.0) == Some(case.1)) {
                    assert!(files.get(path) == Some(contents), "{context}: {path} is not whole");
                }
            }
        }
    }
}

#[test]
fn every_repair_has_a_past_tense() {
    let rng = &mut rng(1);
    let healthy = aged_card(Shape::FAT16, rng);
    for (name, _, damage) in DAMAGES {
        let mut card = healthy.clone();
        damage(&mut card, rng);
        for finding in repair(&mut card.bytes, name).findings.iter().filter(|finding| !finding.repair.is_empty()) {
            let verb = finding.repair_done().split(' ').next().unwrap().to_owned();
            let is_irregular =
                ["cut", "set", "gave", "kept", "made", "bound", "wrote", "rewrote", "rebuilt"].contains(&verb.as_str());
            assert!(verb.ends_with("ed") || is_irregular, "{}", finding.repair_done());
        }
    }
}
