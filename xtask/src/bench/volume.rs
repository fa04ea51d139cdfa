//! Large FAT32 volumes for checkers, written without the product. The contents of the files are holes.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use crate::shell::Shell;

const END: u32 = 0x0FFF_FFFF;
/// The clusters that lie together on a fragmented volume.
const RUN: u32 = 16;

#[derive(Clone, Copy)]
pub struct Shape {
    pub kib: u64,
    pub sectors_per_cluster: u32,
    pub directories: u32,
    pub files_in_each: u32,
    pub largest_file: u32,
    pub is_fragmented: bool,
}

pub const CARD: Shape = Shape {
    kib: 32 << 20,
    sectors_per_cluster: 64,
    directories: 1000,
    files_in_each: 200,
    largest_file: 256 << 10,
    is_fragmented: false,
};
pub const FRAGMENTED: Shape = Shape { sectors_per_cluster: 8, is_fragmented: true, ..CARD };
pub const EMPTY: Shape = Shape { kib: (2 << 30) - 1024, directories: 0, ..CARD };
pub const WIDE: Shape = Shape {
    kib: 1 << 20,
    sectors_per_cluster: 8,
    directories: 1,
    files_in_each: 20_000,
    largest_file: 4096,
    is_fragmented: false,
};

pub struct Volume {
    file: File,
    fats: [u64; 2],
    data: u64,
    cluster_size: u64,
    pub table: Vec<u32>,
    /// The first cluster of each file.
    pub files: Vec<u32>,
    /// The FATs and the directories.
    metadata: Vec<Range<u64>>,
}

fn short_entry(name: &str, attributes: u8, first: u32, size: u32) -> Vec<u8> {
    let first = first.to_le_bytes();
    [
        format!("{name:11}").as_bytes(),
        &[attributes],
        &[0; 8],
        &first[2..],
        &[0, 0, 0x21, 0x58],
        &first[..2],
        &size.to_le_bytes(),
    ]
    .concat()
}

/// The two long slots of a name of 14 to 25 characters.
fn long_slots(name: &str, short: &str) -> Vec<u8> {
    let checksum = short.bytes().fold(0, |sum: u8, byte| sum.rotate_right(1).wrapping_add(byte));
    let text: Vec<u8> = name.encode_utf16().chain([0]).chain([0xFFFF; 12]).flat_map(u16::to_le_bytes).collect();
    let slot = |order: u8, part: &[u8]| {
        [&[order], &part[..10], &[0x0F, 0, checksum], &part[10..22], &[0, 0], &part[22..26]].concat()
    };
    [slot(0x42, &text[26..]), slot(1, &text)].concat()
}

impl Volume {
    pub fn make(shell: &Shell, name: &str, shape: Shape) -> Result<Self> {
        shell.run(&format!(
            "rm -f {name}; mkfs.fat -C --invariant -F 32 -s {} {name} {}",
            shape.sectors_per_cluster, shape.kib
        ))?;
        let file = File::options().read(true).write(true).open(shell.folder.join(name))?;
        let mut boot = [0; 40];
        file.read_exact_at(&mut boot, 0)?;
        let bytes =
            |field: Range<usize>| boot[field].iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte)) * 512;
        let fat = bytes(14..16);
        let fat_size = bytes(36..40);
        let cluster_size = bytes(13..14);
        let fats = [fat, fat + fat_size];
        let data = fat + 2 * fat_size;
        let mut volume = Self {
            file,
            fats,
            data,
            cluster_size,
            table: Vec::new(),
            files: Vec::new(),
            metadata: Vec::from_iter(Some(fat..data)),
        };
        if shape.directories > 0 {
            volume.table = vec![0; ((bytes(32..36) - data) / cluster_size + 2) as usize];
            volume.fill(shape)?;
        }
        Ok(volume)
    }

    fn fill(&mut self, shape: Shape) -> Result<()> {
        let mut rng = rand::rngs::StdRng::seed_from_u64(1);
        let mut runs: Vec<u32> = (3..self.table.len() as u32 - RUN).step_by(RUN as usize).collect();
        if shape.is_fragmented {
            runs.shuffle(&mut rng);
        }
        let free = &mut runs.into_iter().flat_map(|start| start..start + RUN);
        let mut root = Vec::new();
        self.table[..2].copy_from_slice(&[END - 7, END]);
        for directory in 0..shape.directories {
            let first = free.next().context("the volume is too small")?;
            let mut slots = [short_entry(".", 0x10, first, 0), short_entry("..", 0x10, 0, 0)].concat();
            for number in 0..shape.files_in_each {
                let size = rng.random_range(1..shape.largest_file);
                let short = format!("R{number:05X}~1MP4");
                let chain = self.link(free, size.into());
                slots.extend(long_slots(&format!("recording {directory:04}-{number:05}.mp4"), &short));
                slots.extend(short_entry(&short, 0x20, chain[0], size));
                self.files.push(chain[0]);
            }
            self.store(&mut std::iter::once(first).chain(&mut *free), slots)?;
            root.extend(short_entry(&format!("DAY{directory:05}"), 0x10, first, 0));
        }
        self.store(&mut std::iter::once(2).chain(free), root)?;
        let free_count = self.table.iter().filter(|entry| **entry == 0).count() as u32;
        self.file.write_all_at(&free_count.to_le_bytes(), 512 + 488)?;
        self.write_tables(0..2)
    }

    fn link(&mut self, free: &mut impl Iterator<Item = u32>, size: u64) -> Vec<u32> {
        let chain: Vec<u32> = free.take(size.div_ceil(self.cluster_size) as usize).collect();
        chain
            .iter()
            .zip(chain.iter().skip(1).chain(&[END]))
            .for_each(|(&cluster, &next)| self.table[cluster as usize] = next);
        chain
    }

    fn store(&mut self, free: &mut impl Iterator<Item = u32>, mut slots: Vec<u8>) -> Result<()> {
        slots.resize((slots.len() + 32).next_multiple_of(self.cluster_size as usize), 0);
        for (cluster, piece) in
            self.link(free, slots.len() as u64).into_iter().zip(slots.chunks(self.cluster_size as usize))
        {
            let offset = self.data + u64::from(cluster - 2) * self.cluster_size;
            self.file.write_all_at(piece, offset)?;
            let start = self.metadata.pop_if(|last| last.end == offset).map_or(offset, |last| last.start);
            self.metadata.push(start..offset + self.cluster_size);
        }
        Ok(())
    }

    pub fn write_tables(&self, copies: Range<usize>) -> Result<()> {
        let bytes: Vec<u8> = self.table.iter().flat_map(|entry| entry.to_le_bytes()).collect();
        Ok(self.fats[copies].iter().try_for_each(|&offset| self.file.write_all_at(&bytes, offset))?)
    }

    /// Allocates this many single clusters at the end, which belong to no file.
    pub fn lose_chains(&mut self, count: usize) {
        self.table.iter_mut().rev().filter(|entry| **entry == 0).take(count).for_each(|entry| *entry = END);
    }

    /// Frees the first entry of this many files.
    pub fn break_chains(&mut self, count: usize) {
        self.files.iter().step_by(self.files.len() / count).for_each(|&first| self.table[first as usize] = 0);
    }

    pub fn mark_dirty(&self) -> Result<()> {
        Ok(self.file.write_all_at(&[1], 65)?)
    }

    /// The least that any checker has to do.
    pub fn read_metadata(&self) -> Result<()> {
        let mut buffer = vec![0; 256 << 10];
        for range in &self.metadata {
            for offset in range.clone().step_by(buffer.len()) {
                let length = buffer.len().min((range.end - offset) as usize);
                self.file.read_exact_at(&mut buffer[..length], offset)?;
            }
        }
        Ok(())
    }
}
