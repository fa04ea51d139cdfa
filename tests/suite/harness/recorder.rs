//! Cuts the power at every write. What was not flushed is kept or lost, sector by sector.

use std::io;

use fat_core::{Storage, StorageMut};
use rand::Rng;

/// A disk that notes each sector that is written, grouped by flushes.
pub struct Recorder {
    pub bytes: Vec<u8>,
    pub steps: Vec<Vec<(usize, Vec<u8>)>>,
    before: Vec<u8>,
}

impl Recorder {
    pub fn new(image: &[u8]) -> Self {
        Self { bytes: image.into(), steps: vec![Vec::new()], before: image.into() }
    }

    /// Calls `judge` with images that a cut can leave, and where that was: in at most `most_steps` of the steps.
    pub fn cuts(&self, most_steps: usize, rng: &mut impl Rng, mut judge: impl FnMut(Vec<u8>, &str)) {
        let mut base = self.before.clone();
        base.resize(base.len().max(self.bytes.len()), 0);
        for (number, step) in self.steps.iter().enumerate() {
            let is_chosen = rng.random_range(0..self.steps.len()) < most_steps;
            for landed in combinations(step.len(), rng).into_iter().filter(|_| is_chosen) {
                let mut image = base.clone();
                step.iter()
                    .zip(&landed)
                    .filter(|item| *item.1)
                    .for_each(|((at, bytes), _)| image[*at..][..bytes.len()].copy_from_slice(bytes));
                let sectors: Vec<_> =
                    step.iter().zip(&landed).map(|(pair, has_landed)| (pair.0 / 512, *has_landed)).take(30).collect();
                judge(image, &format!("step {number}, {sectors:?}"));
            }
            step.iter().for_each(|(at, bytes)| base[*at..][..bytes.len()].copy_from_slice(bytes));
        }
    }
}

/// Which sectors of a step reach the medium: every combination of up to four; of more, prefixes and a sample.
fn combinations(count: usize, rng: &mut impl Rng) -> Vec<Vec<bool>> {
    if count <= 4 {
        return (1..1 << count).map(|bits| (0..count).map(|bit| bits >> bit & 1 == 1).collect()).collect();
    }
    let prefixes =
        (1..=count).rev().step_by(count.div_ceil(12)).map(|cut| (0..count).map(|index| index < cut).collect());
    prefixes.chain((0..8).map(|_| (0..count).map(|_| rng.random()).collect())).collect()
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

    fn resize(&mut self, size: u64) -> io::Result<()> {
        self.bytes.resize(size as usize, 0);
        Ok(())
    }
}
