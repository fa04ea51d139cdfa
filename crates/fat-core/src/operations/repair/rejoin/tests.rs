//! One test for each rule, on a small volume in memory. Each also shows that the other rules alone do not get there.

#![allow(clippy::single_range_in_vec_init, reason = "a chain is a list of runs, and many have only one")]

use super::*;
use crate::dialects::Request;
use crate::dialects::fat::format::request::FormatRequest;
use crate::dialects::fat::record::fat_type::FatType;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::length;
use crate::model::entry::time::Timestamp;
use crate::model::entry::tree::Tree;
use crate::model::findings::log::FindingLog;
use crate::model::findings::options::CheckOptions;
use crate::model::storage::BLOCK;
use crate::operations::repair::files::find_damage;
use crate::operations::volume::filesystem::Filesystem;
use crate::operations::volume::identify::identify;

const VOLUME_SIZE: usize = 2 << 20;
const FREE: u32 = 0;
const END_MARK: u32 = u32::MAX;

/// How a file's data ends in its last cluster.
#[derive(Clone, Copy)]
enum DataEnd {
    /// Zeros follow the data, which confirms the size.
    Visible,
    /// The data fills the cluster, which shows nothing.
    Hidden,
}

/// How an exFAT entry says that its clusters are found. The values are its GeneralSecondaryFlags.
#[derive(Clone, Copy)]
enum Flag {
    Chained = 1,
    Contiguous = 3,
}

/// A FAT32 or exFAT volume with the files `A` to `D`. They are empty until a test gives them clusters.
struct Card {
    disk: Vec<u8>,
    heap: Heap,
    is_exfat: bool,
    /// The offsets of each file's slots.
    slots: Vec<(&'static str, Vec<u64>)>,
}

impl Card {
    fn fat32() -> Self {
        Self::new(Request::Fat(FormatRequest {
            fat_type: Some(FatType::Fat32),
            permissive: true,
            ..Default::default()
        }))
    }

    fn exfat() -> Self {
        Self::new(Request::ExFat(Default::default()))
    }

    fn new(request: Request) -> Self {
        let names = ["A", "B", "C", "D"];
        let now = Timestamp::new((2024, 5, 17), (12, 0, 0));
        let mut tree = Tree::new(Default::default());
        for name in names {
            tree.add_file(Tree::ROOT, name, now, false, 0, 0);
        }
        let mut disk = vec![0; VOLUME_SIZE];
        let design = request.design(&tree, VOLUME_SIZE as u64).unwrap();
        let build = design.place(&tree, &[]).unwrap();
        build.write_tables(&mut disk, now, &()).unwrap();
        build.write_boot_sector(&mut disk, 1).unwrap();

        let volume = Filesystem::open(&disk, Default::default()).unwrap();
        let heap = *volume.heap();
        let mut slots = Vec::new();
        for name in names {
            let (_, node) = volume.find(name, false).unwrap();
            slots.push((name, node.slots.offsets.to_vec()));
        }
        drop(volume);
        Self { disk, heap, is_exfat: matches!(request, Request::ExFat(_)), slots }
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) {
        self.disk[offset as usize..][..bytes.len()].copy_from_slice(bytes);
    }

    /// Reads a field of the boot sector that counts sectors, and returns it in bytes.
    fn sectors_at(&self, offset: usize, width: usize) -> u64 {
        let mut bytes = [0; 8];
        bytes[..width].copy_from_slice(&self.disk[offset..][..width]);
        u64::from_le_bytes(bytes) * BLOCK as u64
    }

    fn set_link(&mut self, cluster: u32, value: u32) {
        let within_table = 4 * u64::from(cluster);
        if self.is_exfat {
            let table = self.sectors_at(80, 4);
            self.write(table + within_table, &value.to_le_bytes());
            return;
        }
        let first_table = self.sectors_at(14, 2);
        let second_table = first_table + self.sectors_at(36, 4);
        for table in [first_table, second_table] {
            self.write(table + within_table, &(value & 0x0FFF_FFFF).to_le_bytes());
        }
    }

    fn free_links(&mut self, clusters: impl IntoIterator<Item = u32>) {
        for cluster in clusters {
            self.set_link(cluster, FREE);
        }
    }

    fn fill(&mut self, cluster: u32) {
        self.write(self.heap.cluster_offset(cluster), &vec![b'x'; self.heap.cluster_size as usize]);
    }

    /// Writes a chain and its data, but no entry. Returns the size of the data.
    fn add_chain(&mut self, runs: &[Run], end: DataEnd) -> u64 {
        let clusters: Vec<u32> = runs.iter().cloned().flatten().collect();
        for (position, &cluster) in clusters.iter().enumerate() {
            self.fill(cluster);
            self.set_link(cluster, clusters.get(position + 1).copied().unwrap_or(END_MARK));
            if self.is_exfat {
                // The bitmap lies in the first cluster.
                let bit = cluster as usize - 2;
                self.disk[self.heap.data_offset as usize + bit / 8] |= 1 << (bit % 8);
            }
        }
        let slack = match end {
            DataEnd::Visible => 100,
            DataEnd::Hidden => 0,
        };
        let after_last = self.heap.cluster_offset(runs[runs.len() - 1].end);
        self.write(after_last - slack, &vec![0; slack as usize]);
        self.heap.bytes_in(length(runs)) - slack
    }

    fn slots_of(&self, name: &str) -> Vec<u64> {
        let (_, slots) = self.slots.iter().find(|(other, _)| *other == name).unwrap();
        slots.clone()
    }

    fn add_file(&mut self, name: &str, runs: &[Run], end: DataEnd) {
        let size = self.add_chain(runs, end);
        let slot = self.slots_of(name)[0];
        self.write(slot + 26, &(runs[0].start as u16).to_le_bytes());
        self.write(slot + 28, &(size as u32).to_le_bytes());
    }

    fn set_exfat_entry(&mut self, name: &str, first: u32, size: u64, flag: Flag) {
        let file = self.slots_of(name)[0];
        let stream = file + 32;
        self.write(stream + 1, &[flag as u8]);
        self.write(stream + 8, &size.to_le_bytes());
        self.write(stream + 20, &first.to_le_bytes());
        self.write(stream + 24, &size.to_le_bytes());
        // The checksum covers the three slots of the set, except for its own two bytes.
        let set = &self.disk[file as usize..][..3 * 32];
        let checksum =
            set[..2].iter().chain(&set[4..]).fold(0u16, |sum, &byte| sum.rotate_right(1).wrapping_add(byte.into()));
        self.write(file + 2, &checksum.to_le_bytes());
    }

    fn mark_exfat_dirty(&mut self) {
        self.disk[106] |= 2;
    }

    fn rest_by(&self, rules: &[Rule], name: &str) -> Rest {
        let options = CheckOptions::default();
        let mut approve = |_: &_| true;
        let log = FindingLog::new(&mut approve, options.unattended);
        let volume = identify(&self.disk).unwrap().open_for_repair(&self.disk, &options, log, &()).unwrap();
        let mut session = Session { volume, options: &options, observer: &() };
        session.volume.repair_structure(true).unwrap();
        let (damage, mut claimed) = find_damage(&mut session).unwrap().expect("the volume is damaged");
        let index = damage.claims.iter().position(|claim| claim.file.name == name).expect("the file is damaged");
        rejoin_by(rules, &session, &damage, &mut claimed).rests.swap_remove(index)
    }

    /// Asserts that the rules find `expected` for the file, and that they do not without `rule`.
    #[track_caller]
    fn assert_only_by(&self, rule: Rule, name: &str, expected: Rest) {
        assert_eq!(self.rest_by(&RULES, name), expected);
        let others: Vec<Rule> = RULES.into_iter().filter(|other| *other != rule).collect();
        assert_ne!(self.rest_by(&others, name), expected, "the test does not need {rule:?}");
    }
}

#[test]
fn a_chained_file_that_is_flagged_as_contiguous_gets_its_chain() {
    let mut card = Card::exfat();
    let size = card.add_chain(&[20..22, 30..32], DataEnd::Hidden);
    card.set_exfat_entry("A", 20, size, Flag::Contiguous);
    let neighbour_size = card.add_chain(&[22..25], DataEnd::Visible);
    card.set_exfat_entry("B", 22, neighbour_size, Flag::Chained);
    // With a second lost chain of the missing length, the length does not decide.
    card.add_chain(&[60..62], DataEnd::Hidden);
    card.assert_only_by(Rule::WrongContiguityFlag, "A", Rest::Proven(vec![20..22, 30..32]));
}

#[test]
fn a_part_that_a_link_skips_is_put_back() {
    let mut card = Card::fat32();
    card.add_file("A", &[20..26], DataEnd::Hidden);
    card.set_link(21, 24);
    card.assert_only_by(Rule::SkippedPart, "A", Rest::Proven(vec![20..26]));
}

#[test]
fn a_lost_chain_right_after_a_wrong_jump_replaces_what_the_jump_leads_to() {
    let mut card = Card::fat32();
    card.add_file("A", &[20..26], DataEnd::Hidden);
    card.add_chain(&[60..61], DataEnd::Hidden);
    card.set_link(21, 60);
    card.assert_only_by(Rule::AdjacentChain, "A", Rest::Proven(vec![20..26]));
}

#[test]
fn contiguous_data_that_ends_at_the_size_beats_a_lost_chain_of_the_missing_length() {
    let mut card = Card::fat32();
    card.add_file("A", &[20..26], DataEnd::Visible);
    card.free_links(22..26);
    card.add_chain(&[60..63], DataEnd::Hidden);
    card.assert_only_by(Rule::ContiguousToItsEnd, "A", Rest::Proven(vec![20..26]));
}

/// The tail of `A` is found by the end of its data. That takes cluster 40, to which a wrong link of `B` leads as well.
/// Until then, `B` could be completed by its own tail, or by cluster 40 and a chain that is one cluster shorter.
fn two_files_that_lead_to_one_free_cluster() -> Card {
    let mut card = Card::fat32();
    card.add_file("A", &[20..22, 40..41, 60..62], DataEnd::Visible);
    card.set_link(40, FREE);
    card.add_file("B", &[30..32, 70..75], DataEnd::Visible);
    card.set_link(31, 40);
    card.add_chain(&[80..84], DataEnd::Visible);
    card
}

#[test]
fn a_distant_lost_chain_of_the_missing_length_is_joined() {
    let mut card = Card::fat32();
    card.add_file("A", &[20..23, 60..63], DataEnd::Hidden);
    card.set_link(22, END_MARK);
    // The second pass would stand in for the first.
    let one_pass: Vec<Rule> = RULES.into_iter().filter(|rule| *rule != Rule::MatchingLengthAgain).collect();
    assert_eq!(card.rest_by(&one_pass, "A"), Rest::Proven(vec![20..23, 60..63]));
    let no_pass: Vec<Rule> = one_pass.into_iter().filter(|rule| *rule != Rule::MatchingLength).collect();
    assert_eq!(card.rest_by(&no_pass, "A"), Rest::Unknown);
}

#[test]
fn a_length_is_matched_once_another_join_has_removed_its_competitor() {
    let card = two_files_that_lead_to_one_free_cluster();
    card.assert_only_by(Rule::MatchingLengthAgain, "B", Rest::Proven(vec![30..32, 70..75]));
}

#[test]
fn exactly_the_missing_number_of_free_clusters_with_data_are_joined() {
    let mut card = Card::fat32();
    card.add_file("A", &[20..26], DataEnd::Hidden);
    card.free_links(22..26);
    // Other data in free clusters keeps the last rule from explaining the whole block.
    card.fill(60);
    card.assert_only_by(Rule::FreeRunWithData, "A", Rest::Reconstructed(vec![20..26]));
}

#[test]
fn a_file_goes_on_past_another_file_to_the_end_of_its_data() {
    let mut card = Card::fat32();
    card.add_file("A", &[20..23, 26..28], DataEnd::Visible);
    card.add_file("B", &[23..26], DataEnd::Hidden);
    card.free_links([22, 26, 27]);
    // Other data in free clusters keeps the last rule from explaining the whole block.
    card.fill(60);
    card.assert_only_by(Rule::PastOtherFilesToItsEnd, "A", Rest::Reconstructed(vec![20..23, 26..28]));
}

#[test]
fn a_file_whose_new_chain_was_never_written_keeps_its_contiguous_part() {
    let mut card = Card::exfat();
    let old_size = card.add_chain(&[20..23], DataEnd::Hidden);
    card.free_links(20..23);
    card.set_exfat_entry("A", 20, 2 * old_size, Flag::Chained);
    let obstacle_size = card.add_chain(&[23..25], DataEnd::Hidden);
    card.set_exfat_entry("B", 23, obstacle_size, Flag::Chained);
    card.mark_exfat_dirty();
    card.assert_only_by(Rule::FormerlyContiguous, "A", Rest::Partial(vec![20..23]));
}

#[test]
fn a_file_that_broke_twice_gets_both_lost_chains() {
    let mut card = Card::fat32();
    card.add_file("A", &[20..22, 40..43, 60..62], DataEnd::Visible);
    card.set_link(21, END_MARK);
    card.set_link(42, FREE);
    card.assert_only_by(Rule::TwoMatchingLengths, "A", Rest::Reconstructed(vec![20..22, 40..43, 60..62]));
}

#[test]
fn two_joins_that_rest_on_lengths_alone_are_taken_back() {
    let mut card = Card::fat32();
    card.add_file("A", &[20..23, 60..63], DataEnd::Hidden);
    card.add_file("B", &[30..33, 70..74], DataEnd::Hidden);
    card.set_link(22, END_MARK);
    card.set_link(32, END_MARK);
    card.assert_only_by(Rule::WithdrawDoubtful, "A", Rest::Unknown);
    card.assert_only_by(Rule::WithdrawDoubtful, "B", Rest::Unknown);
}

#[test]
fn files_that_use_up_the_data_of_a_lost_range_are_reconstructed() {
    let mut card = Card::fat32();
    for (name, run) in [("A", 20..26), ("B", 26..29), ("C", 29..33), ("D", 33..35)] {
        card.add_file(name, &[run], DataEnd::Hidden);
    }
    card.free_links(20..35);
    card.assert_only_by(Rule::LostTableRange, "B", Rest::Reconstructed(vec![26..29]));

    // With data that no file accounts for, the same clusters are only a guess.
    card.fill(60);
    card.assert_only_by(Rule::LostTableRange, "B", Rest::Guessed(vec![26..29]));
}
