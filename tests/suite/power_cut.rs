//! Cuts the power at every write of a repair. What was not flushed is kept or lost, sector by sector.

use std::io;

use fat_core::{CheckOptions, Storage, StorageMut, check};
use rand::Rng;

use crate::harness::*;

/// A disk that notes each sector that is written, grouped by flushes.
struct Recorder {
    bytes: Vec<u8>,
    steps: Vec<Vec<(usize, Vec<u8>)>>,
}

impl Storage for Recorder {
    fn size(&self) -> u64 {
        self.bytes.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.bytes.read_at(offset, buffer)
    }
}

impl StorageMut for Recorder {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.steps.last_mut().unwrap().extend((offset as usize..).step_by(512).zip(bytes.chunks(512).map(Vec::from)));
        self.bytes.write_at(offset, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.steps.push(Vec::new());
        Ok(())
    }
}

fn record(image: &[u8]) -> Recorder {
    let mut recorder = Recorder { bytes: image.into(), steps: vec![Vec::new()] };
    check(&recorder, &CheckOptions::default(), &mut |_| true, &()).unwrap().plan.apply(&mut recorder, &()).unwrap();
    recorder
}

/// Which sectors of a step reach the medium: every combination of up to four; of more, every prefix and a sample.
fn combinations(count: usize, rng: &mut impl Rng) -> Vec<Vec<bool>> {
    if count <= 4 {
        return (1..1 << count).map(|bits| (0..count).map(|bit| bits >> bit & 1 == 1).collect()).collect();
    }
    let prefixes = (1..=count).map(|cut| (0..count).map(|index| index < cut).collect());
    prefixes.chain((0..8).map(|_| (0..count).map(|_| rng.random()).collect())).collect()
}

fn cut_everywhere(shape: Shape, seeds: impl Iterator<Item = u64>) {
    for seed in seeds {
        let rng = &mut rng(seed);
        let healthy = aged_card(shape, rng);
        for (name, _, damage) in DAMAGES {
            let mut card = healthy.clone();
            damage(&mut card, rng);
            let recorder = record(&card.bytes);
            let best = read_files(&recorder.bytes);
            let (ours, kept) = (blocks(card.files.values()), blocks(best.values()));
            for (number, step) in recorder.steps.iter().enumerate() {
                for landed in combinations(step.len(), rng) {
                    let (mut image, context) =
                        (card.bytes.clone(), format!("seed {seed}, {name}, step {number}, {landed:?}"));
                    step.iter()
                        .zip(&landed)
                        .filter(|it| *it.1)
                        .for_each(|((at, bytes), _)| image[*at..][..bytes.len()].copy_from_slice(bytes));
                    let report = repair(&mut image, &context);
                    let files = read_files(&image);
                    for (path, contents) in
                        card.files.iter().filter(|(path, contents)| best.get(*path) == Some(contents))
                    {
                        assert!(
                            files.get(path) == Some(contents),
                            "{context}: {path} is not whole after {:#?}",
                            report.findings
                        );
                    }
                    let now = blocks(files.values());
                    assert!(
                        ours.intersection(&kept).all(|it| now.contains(it)),
                        "{context}: bytes are lost after {:#?}",
                        report.findings
                    );
                }
                step.iter().for_each(|(at, bytes)| card.bytes[*at..][..bytes.len()].copy_from_slice(bytes));
            }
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
