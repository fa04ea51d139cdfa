//! A small exFAT reader that shares nothing with the product. It asserts what the specification demands.

use std::collections::BTreeMap;

use super::Files;

#[derive(Clone, Default)]
pub struct ExNode {
    pub chain: Vec<u32>,
    /// The offsets of its slots.
    pub slots: Vec<usize>,
    pub is_chained: bool,
}

#[derive(Clone)]
pub struct ExCard {
    pub bytes: Vec<u8>,
    pub files: Files,
    pub nodes: BTreeMap<String, ExNode>,
    /// The paths, in the order of their entries.
    pub order: Vec<String>,
    pub bitmap: Vec<u32>,
    pub upcase: Vec<u32>,
}

impl ExCard {
    pub fn read(bytes: &[u8]) -> Self {
        assert_eq!(&bytes[3..11], b"EXFAT   ");
        let mut ex_card = Self {
            bytes: bytes.into(),
            files: Files::new(),
            nodes: BTreeMap::new(),
            order: Vec::new(),
            bitmap: Vec::new(),
            upcase: Vec::new(),
        };
        let chain = ex_card.follow(ex_card.number(96, 4) as u32);
        ex_card.nodes.insert(String::new(), ExNode { chain, slots: Vec::new(), is_chained: true });
        ex_card.enter("");
        let mut used: Vec<u32> = ex_card
            .nodes
            .values()
            .flat_map(|ex_node| &ex_node.chain)
            .chain(&ex_card.bitmap)
            .chain(&ex_card.upcase)
            .copied()
            .collect();
        used.sort_unstable();
        assert!(used.windows(2).all(|pair| pair[0] != pair[1]), "a cluster is used twice");
        assert!(
            used.iter().all(|&cluster| ex_card.bytes[ex_card.bit_at(cluster)] >> ((cluster - 2) % 8) & 1 == 1),
            "a cluster in use is marked as free"
        );
        ex_card
    }

    pub fn number(&self, at: usize, width: usize) -> usize {
        self.bytes[at..at + width].iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte))
    }

    pub fn put(&mut self, at: usize, bytes: &[u8]) {
        self.bytes[at..at + bytes.len()].copy_from_slice(bytes);
    }

    pub fn cluster_size(&self) -> usize {
        1 << (self.bytes[108] + self.bytes[109])
    }

    pub fn cluster_at(&self, cluster: u32) -> usize {
        (self.number(88, 4) << self.bytes[108]) + (cluster as usize - 2) * self.cluster_size()
    }

    pub fn link_at(&self, cluster: u32) -> usize {
        (self.number(80, 4) << self.bytes[108]) + 4 * cluster as usize
    }

    /// The byte of the bitmap that has a cluster's bit.
    pub fn bit_at(&self, cluster: u32) -> usize {
        let byte = (cluster as usize - 2) / 8;
        self.cluster_at(self.bitmap[byte / self.cluster_size()]) + byte % self.cluster_size()
    }

    fn follow(&self, first: u32) -> Vec<u32> {
        std::iter::successors(Some(first), |&value| {
            Some(self.number(self.link_at(value), 4) as u32).filter(|number| *number != u32::MAX)
        })
        .take(1 << 20)
        .collect()
    }

    fn sum(&self, slots: &[usize]) -> u16 {
        let bytes =
            slots.iter().flat_map(|&at| &self.bytes[at..at + 32]).enumerate().filter(|pair| !(2..4).contains(&pair.0));
        bytes.fold(0, |sum: u16, (_, &byte)| sum.rotate_right(1).wrapping_add(byte.into()))
    }

    /// Changes bytes of a set's stream entry, and keeps its checksum right.
    pub fn change_stream(&mut self, path: &str, at: usize, bytes: &[u8]) {
        let slots = self.nodes[path].slots.clone();
        self.put(slots[1] + at, bytes);
        self.seal(&slots);
    }

    /// Sets the count and the checksum of the set in these slots.
    pub fn seal(&mut self, slots: &[usize]) {
        self.put(slots[0] + 1, &[slots.len() as u8 - 1]);
        self.put(slots[0] + 2, &self.sum(slots).to_le_bytes());
    }

    /// Changes bytes of both boot regions, and keeps their checksums right.
    pub fn change_boot(&mut self, at: usize, bytes: &[u8]) {
        let sector = 1 << self.bytes[108];
        self.put(at, bytes);
        let summed = (0..11 * sector).filter(|at| ![106, 107, 112].contains(at)).map(|at| self.bytes[at]);
        let sum = summed.fold(0, |sum: u32, byte| sum.rotate_right(1).wrapping_add(byte.into()));
        self.put(11 * sector, &sum.to_le_bytes().repeat(sector / 4));
        self.bytes.copy_within(..12 * sector, 12 * sector);
    }

    /// The offset of the first slot of this type in a directory's first cluster; 0 is the end marker's.
    pub fn slot_of(&self, directory: &str, kind: u8) -> usize {
        (self.cluster_at(self.nodes[directory].chain[0])..).step_by(32).find(|&at| self.bytes[at] == kind).unwrap()
    }

    fn enter(&mut self, directory: &str) {
        let all: Vec<usize> = self.nodes[directory]
            .chain
            .iter()
            .flat_map(|&node| (self.cluster_at(node)..self.cluster_at(node + 1)).step_by(32))
            .take_while(|&at| self.bytes[at] != 0)
            .collect();
        for (index, &at) in all.iter().enumerate() {
            match self.bytes[at] {
                0x81 => self.bitmap = self.follow(self.number(at + 20, 4) as u32),
                0x82 => self.upcase = self.follow(self.number(at + 20, 4) as u32),
                0x85 => self.add(directory, all[index..=index + self.number(at + 1, 1)].into()),
                _ => {}
            }
        }
    }

    fn add(&mut self, directory: &str, slots: Vec<usize>) {
        assert_eq!(self.number(slots[0] + 2, 2), usize::from(self.sum(&slots)), "a checksum in {directory}/");
        let stream = slots[1];
        let is_directory = self.bytes[slots[0] + 4] & 0x10 != 0;
        let units: Vec<u16> = slots[2..]
            .iter()
            .flat_map(|at| (at + 2..at + 32).step_by(2))
            .map(|at| self.number(at, 2) as u16)
            .take(self.number(stream + 3, 1))
            .collect();
        let path = format!("{directory}/{}", String::from_utf16_lossy(&units));
        let is_chained = self.bytes[stream + 1] & 2 == 0;
        let first = self.number(stream + 20, 4) as u32;
        let valid = self.number(stream + 8, 8);
        let size = self.number(stream + 24, 8);
        let count = size.div_ceil(self.cluster_size());
        let chain: Vec<u32> =
            if is_chained && count > 0 { self.follow(first) } else { (first..).take(count).collect() };
        assert!(chain.len() == count && valid <= size, "the size of {path}");
        let mut contents: Vec<u8> = chain
            .iter()
            .map(|&cluster| &self.bytes[self.cluster_at(cluster)..][..self.cluster_size()])
            .collect::<Vec<_>>()
            .concat();
        contents.truncate(valid);
        contents.resize(size, 0);
        assert!(
            self.nodes.insert(path.clone(), ExNode { chain, slots, is_chained }).is_none(),
            "{path} is there twice"
        );
        self.order.push(path.clone());
        if is_directory { self.enter(&path) } else { drop(self.files.insert(path, contents)) }
    }
}
