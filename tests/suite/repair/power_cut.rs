//! Cuts the power at every write of a repair.

use fat_core::{CheckOptions, check_volume};

use crate::harness::*;

pub fn record(image: &[u8]) -> Recorder {
    let mut recorder = Recorder::new(image);
    check_volume(&recorder, &CheckOptions::default(), &mut |_| true, &())
        .unwrap()
        .plan
        .apply(&mut recorder, &())
        .unwrap();
    recorder
}

/// A second run keeps as much of `files` as an uninterrupted one.
pub fn cut_repair(image: &[u8], files: &Files, name: &str, rng: &mut impl rand::Rng) {
    let recorder = record(image);
    let best = read_files(&recorder.bytes);
    let ours = blocks(files.values());
    let kept = blocks(best.values());
    recorder.cuts(usize::MAX, rng, |mut image, cut| {
        let context = format!("{name}, {cut}");
        let report = repair(&mut image, &context);
        let now = read_files(&image);
        for (path, contents) in files.iter().filter(|(path, contents)| best.get(*path) == Some(contents)) {
            assert!(now.get(path) == Some(contents), "{context}: {path} is not whole after {:#?}", report.findings);
        }
        let now = blocks(now.values());
        assert!(
            ours.intersection(&kept).all(|bytes| now.contains(bytes)),
            "{context}: bytes are lost after {:#?}",
            report.findings
        );
    });
}

fn cut_everywhere(shape: Shape, seeds: impl Iterator<Item = u64>) {
    for seed in seeds {
        let rng = &mut rng(seed);
        let healthy = aged_card(shape, rng);
        for (name, _, damage) in DAMAGES {
            let mut card = healthy.clone();
            damage(&mut card, rng);
            cut_repair(&card.bytes, &card.files, &format!("seed {seed}, {name}"), rng);
        }
    }
}

#[test]
fn a_second_run_recovers_as_much_on_fat12() {
    cut_everywhere(Shape::FAT12, seeds(3));
}

#[test]
fn a_second_run_recovers_as_much_on_fat16() {
    cut_everywhere(Shape::FAT16, seeds(3));
}

#[test]
fn a_second_run_recovers_as_much_on_fat32() {
    cut_everywhere(Shape::FAT32, seeds(12).step_by(12));
}

#[test]
fn the_dirty_flag_is_cleared_by_the_last_write() {
    let mut card = aged_card(Shape::FAT16, &mut rng(1));
    card.unlink(&card.files.keys().next().unwrap().clone());
    card.put(card.state_at(), &[1]);
    let steps = record(&card.bytes).steps;
    let touches_boot = |step: &&Vec<(usize, Vec<u8>)>| step.iter().any(|(at, _)| *at == 0);
    assert!(steps.len() > 3 && steps.last().unwrap().is_empty(), "the last write is flushed");
    assert_eq!(steps.iter().filter(touches_boot).collect::<Vec<_>>(), [&steps[steps.len() - 2]]);
}
