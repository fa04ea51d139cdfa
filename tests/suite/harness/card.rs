//! A small FAT writer that shares nothing with the product. It builds volumes in memory, and spoils them.

use std::collections::BTreeMap;

use rand::RngCore;
use rand::rngs::StdRng;

use super::{Files, rng};

#[derive(Clone, Copy)]
pub struct Shape {
    pub bits: usize,
    pub sector: usize,
    pub per_cluster: usize,
    pub sectors: usize,
    pub fats: usize,
    pub root_entries: usize,
    pub root_cluster: u32,
    pub media: u8,
    /// 0 for the least that is enough.
    pub fat_sectors: usize,
}

impl Shape {
    pub const FAT12: Self = Self {
        bits: 12,
        sector: 512,
        per_cluster: 1,
        sectors: 3000,
        fats: 2,
        root_entries: 64,
        root_cluster: 0,
        media: 0xF8,
        fat_sectors: 0,
    };
    pub const FAT16: Self = Self { bits: 16, per_cluster: 2, sectors: 9000, root_entries: 512, ..Self::FAT12 };
    pub const FAT32: Self = Self { bits: 32, sectors: 67_000, root_entries: 0, root_cluster: 2, ..Self::FAT12 };
    pub const ALL: [Self; 3] = [Self::FAT12, Self::FAT16, Self::FAT32];
}

#[derive(Clone, Default)]
pub struct Node {
    pub chain: Vec<u32>,
    /// The offsets of its long slots, and then of its short one.
    pub slots: Vec<usize>,
    used_slots: usize,
}

#[derive(Clone)]
pub struct Card {
    pub bytes: Vec<u8>,
    pub shape: Shape,
    /// What was put on it.
    pub files: Files,
    pub nodes: BTreeMap<String, Node>,
    /// Where the search for a free cluster starts.
    pub cursor: u32,
    aliases: usize,
    rng: StdRng,
}

fn checksum(short: &[u8]) -> u8 {
    short[..11].iter().fold(0, |sum: u8, byte| sum.rotate_right(1).wrapping_add(*byte))
}

impl Card {
    pub fn new(mut shape: Shape) -> Self {
        if shape.fat_sectors == 0 {
            shape.fat_sectors = ((shape.sectors / shape.per_cluster + 2) * shape.bits).div_ceil(8 * shape.sector);
        }
        let nodes = BTreeMap::from([(String::new(), Node::default())]);
        let mut card = Self {
            bytes: vec![0; shape.sectors * shape.sector],
            shape,
            files: Files::new(),
            nodes,
            cursor: 2,
            aliases: 0,
            rng: rng(7),
        };
        card.write_boot_sector();
        card.link(0, card.end_mark() & !0xFF | u32::from(shape.media));
        card.link(1, card.end_mark());
        if shape.bits == 32 {
            card.link(shape.root_cluster, card.end_mark());
            card.nodes.get_mut("").unwrap().chain.push(shape.root_cluster);
        }
        card
    }

    fn write_boot_sector(&mut self) {
        let Shape { bits, sector, per_cluster, sectors, fats, root_entries, root_cluster, media, fat_sectors } =
            self.shape;
        self.put(0, b"\xEB\x58\x90TESTCARD");
        let total = if bits < 32 && sectors < 65536 { (19, 2, sectors) } else { (32, 4, sectors) };
        let fat = if bits < 32 { (22, 2, fat_sectors) } else { (36, 4, fat_sectors) };
        let common = [
            (11, 2, sector),
            (13, 1, per_cluster),
            (14, 2, self.fat_at(0) / sector),
            (16, 1, fats),
            (17, 2, root_entries),
            (21, 1, media.into()),
        ];
        for (at, width, value) in common.into_iter().chain([total, fat, (24, 2, 1), (26, 2, 1)]) {
            self.put(at, &value.to_le_bytes()[..width]);
        }
        self.put(self.state_at() - 1, format!("\0\0\x29\x78\x56\x34\x12NO NAME    FAT{bits}   ").as_bytes());
        if sector >= 512 {
            self.put(510, b"\x55\xAA");
        }
        if bits == 32 {
            self.put(44, &[&root_cluster.to_le_bytes()[..], &[1, 0, 6, 0]].concat());
            self.put(sector, b"RRaA");
            self.put(sector + 484, b"rrAa\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF");
            self.put(sector + 510, b"\x55\xAA");
            self.bytes.copy_within(0..2 * sector, 6 * sector);
        }
    }

    pub fn put(&mut self, at: usize, bytes: &[u8]) {
        self.bytes[at..at + bytes.len()].copy_from_slice(bytes);
    }

    /// Writes to the boot sector and its backup.
    pub fn put_boot(&mut self, at: usize, bytes: &[u8]) {
        self.put(at, bytes);
        if self.shape.bits == 32 {
            self.put(6 * self.shape.sector + at, bytes);
        }
    }

    /// The byte of the boot sector with the dirty flag.
    pub fn state_at(&self) -> usize {
        if self.shape.bits == 32 { 65 } else { 37 }
    }

    pub fn cluster_size(&self) -> usize {
        self.shape.sector * self.shape.per_cluster
    }

    pub fn fat_at(&self, copy: usize) -> usize {
        (if self.shape.bits == 32 { 32 } else { 1 } + copy * self.shape.fat_sectors) * self.shape.sector
    }

    pub fn cluster_at(&self, cluster: u32) -> usize {
        self.fat_at(self.shape.fats)
            + (self.shape.root_entries * 32).next_multiple_of(self.shape.sector)
            + (cluster as usize - 2) * self.cluster_size()
    }

    /// One past the last cluster.
    pub fn end(&self) -> u32 {
        ((self.shape.sectors * self.shape.sector - self.cluster_at(2)) / self.cluster_size()) as u32 + 2
    }

    pub fn end_mark(&self) -> u32 {
        (1 << self.shape.bits.min(28)) - 1
    }

    fn cell(&self, copy: usize, cluster: u32) -> (usize, usize, u64) {
        let bit = cluster as usize * self.shape.bits;
        let at = self.fat_at(copy) + bit / 8;
        (at, bit % 8, u64::from_le_bytes(self.bytes[at..at + 8].try_into().unwrap()))
    }

    pub fn next(&self, cluster: u32) -> u32 {
        let (_, shift, word) = self.cell(0, cluster);
        (word >> shift & ((1 << self.shape.bits) - 1)) as u32
    }

    /// Sets an entry in every FAT.
    pub fn link(&mut self, cluster: u32, value: u32) {
        for copy in 0..self.shape.fats {
            let (at, shift, word) = self.cell(copy, cluster);
            self.put(at, &(word & !(((1 << self.shape.bits) - 1) << shift) | u64::from(value) << shift).to_le_bytes());
        }
    }

    fn extend(&mut self, chain: &mut Vec<u32>) {
        let cluster = (self.cursor..self.end()).find(|&number| self.next(number) == 0).expect("the card is full");
        self.link(cluster, self.end_mark());
        chain.last().into_iter().for_each(|&last| self.link(last, cluster));
        self.put(self.cluster_at(cluster), &vec![0; self.cluster_size()]);
        chain.push(cluster);
        self.cursor = cluster;
    }

    /// The offset of a slot of a directory.
    pub fn slot_of(&self, directory: &str, index: usize) -> usize {
        let chain = &self.nodes[directory].chain;
        let per_cluster = self.cluster_size() / 32;
        if chain.is_empty() {
            self.fat_at(self.shape.fats) + index * 32
        } else {
            self.cluster_at(chain[index / per_cluster]) + index % per_cluster * 32
        }
    }

    /// Appends a slot to a directory, and returns its offset.
    pub fn push_slot(&mut self, directory: &str, slot: &[u8]) -> usize {
        let mut node = self.nodes[directory].clone();
        if !node.chain.is_empty() && node.used_slots * 32 == node.chain.len() * self.cluster_size() {
            self.extend(&mut node.chain);
        }
        let index = node.used_slots;
        self.nodes.insert(directory.into(), Node { used_slots: index + 1, ..node });
        self.put(self.slot_of(directory, index), slot);
        self.slot_of(directory, index)
    }

    /// A short entry, dated 2024-02-29 12:30:40.
    pub fn short_entry(name: &[u8], attributes: u8, first: u32, size: u32) -> Vec<u8> {
        let [low_0, low_1, high_0, high_1] = first.to_le_bytes();
        let stamp = [0xD4, 0x63, 0x5D, 0x58];
        [
            name,
            &[attributes, 0, 0],
            &stamp,
            &stamp[2..],
            &[high_0, high_1],
            &stamp,
            &[low_0, low_1],
            &size.to_le_bytes(),
        ]
        .concat()
    }

    pub fn long_slots(units: &[u16], short: &[u8]) -> Vec<Vec<u8>> {
        let count = units.len().div_ceil(13);
        let padded: Vec<u8> = units.iter().copied().chain([0]).chain([0xFFFF; 12]).flat_map(u16::to_le_bytes).collect();
        let slot = |n: usize| {
            let part = &padded[n * 26..];
            [
                &[n as u8 + if n + 1 == count { 0x41 } else { 1 }],
                &part[..10],
                &[0x0F, 0, checksum(short)],
                &part[10..22],
                &[0, 0],
                &part[22..26],
            ]
            .concat()
        };
        (0..count).rev().map(slot).collect()
    }

    fn enter(&mut self, path: &str, attributes: u8, chain: Vec<u32>, size: usize) {
        let (parent, name) = path.rsplit_once('/').unwrap();
        let (base, extension) = name.rsplit_once('.').unwrap_or((name, ""));
        let is_short = base.len() <= 8
            && extension.len() <= 3
            && name.bytes().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit() || b"._".contains(&byte));
        let plain = |text: &str, room: usize| {
            text.chars().filter(char::is_ascii_alphanumeric).take(room).collect::<String>().to_uppercase()
        };
        self.aliases += usize::from(!is_short);
        let tail = format!("~{}", self.aliases);
        let short = if is_short {
            format!("{base:8}{extension:3}")
        } else {
            format!("{:8}{:3}", plain(base, 8 - tail.len()) + &tail, plain(extension, 3))
        };
        let mut slots = if is_short {
            Vec::new()
        } else {
            Self::long_slots(&name.encode_utf16().collect::<Vec<_>>(), short.as_bytes())
        };
        slots.push(Self::short_entry(short.as_bytes(), attributes, chain.first().copied().unwrap_or(0), size as u32));
        let slots = slots.iter().map(|slot| self.push_slot(parent, slot)).collect();
        self.nodes.insert(path.into(), Node { chain, slots, used_slots: 0 });
    }

    /// Makes a directory and those above it, unless they are there.
    pub fn add_directory(&mut self, path: &str) {
        if !self.nodes.contains_key(path) {
            let (parent, _) = path.rsplit_once('/').unwrap();
            let mut chain = Vec::new();
            self.add_directory(parent);
            self.extend(&mut chain);
            let marks = [
                (b".          ", chain[0]),
                (b"..         ", if parent.is_empty() { 0 } else { self.nodes[parent].chain[0] }),
            ];
            self.enter(path, 0x10, chain, 0);
            marks
                .into_iter()
                .for_each(|(name, first)| _ = self.push_slot(path, &Self::short_entry(name, 0x10, first, 0)));
        }
    }

    pub fn add_bytes(&mut self, path: &str, contents: &[u8]) {
        self.add_directory(path.rsplit_once('/').unwrap().0);
        let mut chain = Vec::new();
        for piece in contents.chunks(self.cluster_size()) {
            self.extend(&mut chain);
            self.put(self.cluster_at(self.cursor), piece);
        }
        self.enter(path, 0x20, chain, contents.len());
        self.files.insert(path.into(), contents.into());
    }

    /// Adds a file of random bytes.
    pub fn add(&mut self, path: &str, size: usize) {
        let mut contents = vec![0; size];
        self.rng.fill_bytes(&mut contents);
        self.add_bytes(path, &contents);
    }

    /// Marks an entry as deleted, and leaves its chain.
    pub fn unlink(&mut self, path: &str) {
        self.nodes[path].slots.clone().into_iter().for_each(|at| self.put(at, &[0xE5]));
    }

    pub fn delete(&mut self, path: &str) {
        self.unlink(path);
        self.nodes.remove(path).unwrap().chain.into_iter().for_each(|cluster| self.link(cluster, 0));
        self.files.remove(path);
    }

    pub fn chain(&self, path: &str) -> Vec<u32> {
        self.nodes[path].chain.clone()
    }

    /// The offset of the short entry.
    pub fn entry(&self, path: &str) -> usize {
        *self.nodes[path].slots.last().unwrap()
    }

    pub fn set_first(&mut self, entry: usize, cluster: u32) {
        self.put(entry + 20, &cluster.to_le_bytes()[2..]);
        self.put(entry + 26, &cluster.to_le_bytes()[..2]);
    }

    pub fn set_size(&mut self, path: &str, size: usize) {
        self.put(self.entry(path) + 28, &(size as u32).to_le_bytes());
    }

    /// Gives an entry another short name, which its long name is bound to.
    pub fn set_short_name(&mut self, path: &str, short: &[u8]) {
        self.nodes[path].slots.clone().into_iter().rev().skip(1).for_each(|at| self.put(at + 13, &[checksum(short)]));
        self.put(self.entry(path), short);
    }
}
