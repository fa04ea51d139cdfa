//! Seeded damage to aged volumes, judged by the fatfs crate.

use rand::Rng;
use rand::seq::IndexedRandom;

use crate::harness::*;

fn is_touched(path: &str, touched: &[String]) -> bool {
    touched.iter().any(|case| path == case || path.starts_with(&format!("{case}/")))
}

#[test]
fn after_one_fault_every_byte_is_kept_and_what_can_be_proven_is_whole() {
    for seed in seeds(6) {
        let rng = &mut rng(seed);
        let healthy = aged_card(Shape::ALL[seed as usize % 3], rng);
        for (name, is_provable, damage) in DAMAGES {
            let mut card = healthy.clone();
            let context = format!("seed {seed}, {name}");
            let touched = damage(&mut card, rng);
            let report = repair(&mut card.bytes, &context);
            let files = read_files(&card.bytes);
            for (path, contents) in card.files.iter().filter(|(path, _)| *is_provable || !is_touched(path, &touched)) {
                assert!(
                    files.get(path) == Some(contents),
                    "{context}: {path} is not whole after {:#?}",
                    report.findings
                );
            }
            assert!(blocks(card.files.values()).is_subset(&blocks(files.values())), "{context}: bytes are lost");
        }
    }
}

#[test]
fn after_up_to_five_faults_one_run_is_enough_and_untouched_files_are_intact() {
    let cards = Shape::ALL.map(|shape| aged_card(shape, &mut rng(99)));
    for seed in seeds(300) {
        let rng = &mut rng(seed);
        let mut card = cards[[0, 1, 0, 1, 2][seed as usize % 5]].clone();
        let count = rng.random_range(1..=5);
        let mut faults: Vec<_> = DAMAGES.choose_multiple(rng, count).collect();
        // Without a boot sector, a volume is found by how its FATs open.
        if faults.iter().any(|fault| fault.0 == "sector of both FATs") {
            faults.retain(|fault| fault.0 != "boot sector");
        }
        let context = format!("seed {seed}, {:?}", faults.iter().map(|fault| fault.0).collect::<Vec<_>>());
        let touched: Vec<String> = faults.iter().flat_map(|(.., damage)| damage(&mut card, rng)).collect();
        let report = repair(&mut card.bytes, &context);
        let files = read_files(&card.bytes);
        for (path, contents) in card.files.iter().filter(|(path, _)| !is_touched(path, &touched)) {
            assert!(files.get(path) == Some(contents), "{context}: {path} is harmed by {:#?}", report.findings);
        }
    }
}

#[test]
fn random_bytes_in_the_tables_and_directories_never_need_a_second_run() {
    let cards = Shape::ALL.map(|shape| aged_card(shape, &mut rng(5)));
    for seed in seeds(200) {
        let rng = &mut rng(seed);
        let mut card = cards[[0, 1, 0, 1, 2][seed as usize % 5]].clone();
        let slots: Vec<usize> = card.nodes.values().flat_map(|node| node.slots.clone()).collect();
        for _ in 0..rng.random_range(1..200) {
            match rng.random_range(0..3) {
                0 => card.link(rng.random_range(2..900), rng.random_range(0..900)),
                1 => card.put(card.fat_at(rng.random_range(0..2)) + rng.random_range(0..1500), &[rng.random()]),
                _ => card.put(slots.choose(rng).unwrap() + rng.random_range(0..32), &[rng.random()]),
            }
        }
        repair_what_is_safe(&mut card.bytes, &format!("seed {seed}"));
    }
}

#[test]
fn repaired_volumes_satisfy_fsck_fat() {
    if !has_tools("fsck.fat") {
        return;
    }
    for (shape, seed) in [Shape::FAT12, Shape::FAT16].into_iter().zip(1..) {
        let rng = &mut rng(seed);
        let shell = Shell::new();
        let healthy = aged_card(shape, rng);
        for (name, _, damage) in DAMAGES {
            let mut card = healthy.clone();
            damage(&mut card, rng);
            repair(&mut card.bytes, name);
            shell.write("card.img", &card.bytes);
            shell.ok(&format!("fsck.fat -n card.img # {name}"));
        }
    }
}
