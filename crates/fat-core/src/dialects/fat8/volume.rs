//! One disk: how it is recognised, and what the bytes of its FATs mean.

use std::cmp::Ordering;
use std::ops::Range;

use super::codec::Fat8Codec;
use super::machine::{Geometry, MACHINES, Maker, SECTOR};
use crate::dialects::single_slot_driver::{LastClusterMarks, Scheme, Writes};
use crate::error::Result;
use crate::model::clusters::chain::{FIRST_CLUSTER, Link};
use crate::model::clusters::set::Run;
use crate::model::dialect::codec::{Codec, Member};
use crate::model::entry::field::{FieldSpec, Record};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::layout::VolumeLayout;
use crate::model::storage::{BLOCK, Storage, read_array, read_vec};
use crate::model::wording::counted;

pub(super) const FREE: u8 = 0xFF;
pub(super) const RESERVED: u8 = 0xFE;
/// On the FM-7: a last cluster of which nothing is used.
const EMPTY_LAST: u32 = 0xFD;
const LAST: u32 = 0xC0;
pub(super) const FUJITSU_ID: [u8; 3] = *b"S  ";

pub(super) struct Volume {
    pub geometry: Geometry,
    codec: Fat8Codec,
}

impl Volume {
    pub fn new(geometry: Geometry) -> Self {
        Self { geometry, codec: Fat8Codec(geometry.machine) }
    }

    pub fn recognise(storage: &dyn Storage) -> Option<Self> {
        let candidates = MACHINES.iter().filter_map(|machine| machine.in_image(storage.size()));
        candidates.map(Self::new).find(|volume| volume.is_plausible(storage))
    }

    /// Two FATs must nearly agree, nearly all of their values be legal, and the directory track be marked as taken.
    fn is_plausible(&self, storage: &dyn Storage) -> bool {
        let Ok(copies) = self.read_copies(storage) else { return false };
        let (values, clusters) = (self.vote(&copies), self.geometry.heap().cluster_numbers());
        let is_rare = |count: usize| count * 8 <= values.len();
        let differences = |[one, other]: [usize; 2]| {
            copies[one].iter().zip(&copies[other]).filter(|(one, other)| one != other).count()
        };
        let illegal = values.iter().filter(|&&value| matches!(self.meaning(value), Link::Invalid(_))).count();
        // No two clusters lead to the same one, as they do in a sector of zeros or of text.
        let mut targets: Vec<u32> = values.iter().copied().filter(|value| *value < LAST).collect();
        let links = targets.len();
        targets.sort_unstable();
        targets.dedup();
        let is_marked = match self.geometry.machine.maker {
            Maker::Fujitsu => read_array(storage, self.geometry.id_sector()) == Some(FUJITSU_ID),
            _ => {
                let mut own =
                    clusters.zip(&values).filter(|(cluster, _)| self.geometry.is_in_directory_track(*cluster));
                own.all(|(_, value)| *value != u32::from(FREE))
                    && [[0, 1], [0, 2], [1, 2]].into_iter().map(differences).any(is_rare)
            }
        };
        is_marked
            && is_rare(illegal + links - targets.len())
            && values.iter().any(|value| *value != u32::from(RESERVED))
            && self.has_plausible_directory(storage, &values)
    }

    /// Most entries must have a printable name, and start a chain that no other one does. A directory that lists nothing
    /// must be as a formatter leaves it, beside a FAT that has mostly free clusters or chains.
    fn has_plausible_directory(&self, storage: &dyn Storage, values: &[u32]) -> bool {
        let range = self.geometry.directory();
        let Ok(bytes) = read_vec(storage, range.start, (range.end - range.start) as usize) else { return false };
        let link = |cluster: u32| self.meaning(values[(cluster - FIRST_CLUSTER) as usize]);
        // The first sector may be the damage, so entries after an end marker count too.
        let slots = bytes.chunks_exact(self.codec.slot_size());
        let listed: Vec<Member> =
            slots.flat_map(|slot| self.codec.parse(slot, true)).flat_map(|slot| slot.member).collect();
        let is_named = |member: &&Member| !member.name.contains("\\x") && member.metadata.first != 0;
        let mut starts: Vec<u32> = listed.iter().filter(is_named).map(|member| member.metadata.first).collect();
        starts.retain(|&first| matches!(link(first), Link::Next(_) | Link::End));
        starts.sort_unstable();
        starts.dedup();
        let visible = self.codec.parse(&bytes, true).len();
        let is_unused_at_end = bytes[bytes.len() - self.codec.slot_size()..].iter().all(|byte| *byte == FREE);
        let has_free_cluster = values.contains(&FREE.into());
        starts.len() >= 8 && 4 * starts.len() >= listed.len()
            || !starts.is_empty() && 2 * starts.len() >= visible && 8 * starts.len() >= listed.len()
            || visible <= 2 && is_unused_at_end && has_free_cluster
    }

    /// Each copy of the FAT, in the order of the clusters. The bytes after the last cluster are leftover memory.
    fn read_copies(&self, storage: &dyn Storage) -> Result<Vec<Vec<u32>>> {
        let (machine, heap) = (self.geometry.machine, self.geometry.heap());
        let read = |offset: u64| {
            let bytes = read_vec(storage, offset, machine.clusters.end as usize)?;
            let numbers = heap.cluster_numbers().filter_map(|cluster| machine.number_of(cluster));
            Ok(numbers.map(|number| bytes[usize::from(number)].into()).collect())
        };
        self.geometry.fats().into_iter().map(read).collect()
    }

    /// The majority wins. Without one, a value that keeps a chain goes before one that frees or breaks it.
    fn vote(&self, copies: &[Vec<u32>]) -> Vec<u32> {
        let is_like = |one: &Vec<u32>, other: &Vec<u32>| {
            8 * one.iter().zip(other).filter(|(one, other)| one != other).count() <= one.len()
        };
        // A copy that is unlike both others is no FAT any more, however legal some of its values are.
        let has_twin = |copy: &&Vec<u32>| copies.iter().filter(|other| is_like(copy, other)).count() > 1;
        let mut voters: Vec<&Vec<u32>> = copies.iter().filter(has_twin).collect();
        if voters.is_empty() {
            voters.extend(copies);
        }
        let votes = |index: usize| voters.iter().rev().map(move |copy| copy[index]);
        let rank = |index: usize, value: u32| {
            let link = self.meaning(value);
            let is_legal = !matches!(link, Link::Invalid(_));
            (is_legal, votes(index).filter(|vote| *vote == value).count(), matches!(link, Link::Next(_) | Link::End))
        };
        // Between equals, a link wins that leads to a used cluster which no other leads to; then the nearer one.
        // Of two ends, the one that keeps more bytes wins.
        let fit = |index: usize, value: u32| match self.meaning(value) {
            Link::Next(next) => {
                let target = (next - FIRST_CLUSTER) as usize;
                let is_used = votes(target).any(|vote| matches!(self.meaning(vote), Link::Next(_) | Link::End));
                let has_rival =
                    (0..copies[0].len()).any(|other| other != index && votes(other).all(|vote| vote == value));
                (if is_used && !has_rival { 2 } else { 0 }, u32::MAX - target.abs_diff(index) as u32)
            }
            // Where all three copies differ, two are wrong. An end in the first is what a driver reads.
            Link::End if voters.len() > 2 && value == voters[0][index] => (3, value),
            _ => (1, value),
        };
        let winner = |index: usize| {
            let by_fit = |one: &u32, other: &u32| match one == other {
                true => Ordering::Equal,
                false => fit(index, *one).cmp(&fit(index, *other)),
            };
            votes(index)
                .max_by(|one, other| rank(index, *one).cmp(&rank(index, *other)).then_with(|| by_fit(one, other)))
        };
        (0..copies[0].len()).map(|index| winner(index).unwrap_or(FREE.into())).collect()
    }

    fn meaning(&self, value: u32) -> Link {
        let is_last = value >= LAST && self.bytes_used(value) <= self.geometry.heap().bytes_in(1);
        match value as u8 {
            FREE => Link::Free,
            RESERVED => Link::Bad,
            _ if is_last => Link::End,
            number => self.geometry.machine.cluster_of(number).map_or(Link::Invalid(value), Link::Next),
        }
    }

    /// The FM-7 counts the sectors of a last cluster from 0.
    fn uncounted_sectors(&self) -> u64 {
        (self.geometry.machine.maker == Maker::Fujitsu).into()
    }
}

impl LastClusterMarks for Volume {
    fn bytes_used(&self, value: u32) -> u64 {
        match value {
            EMPTY_LAST if self.geometry.machine.maker == Maker::Fujitsu => 0,
            _ => (u64::from(value.saturating_sub(LAST)) + self.uncounted_sectors()) * SECTOR,
        }
    }

    fn value_for(&self, bytes_used: u64) -> u32 {
        bytes_used
            .div_ceil(SECTOR)
            .checked_sub(self.uncounted_sectors())
            .map_or(EMPTY_LAST, |sectors| LAST + sectors as u32)
    }
}

impl Scheme for Volume {
    fn layout(&self) -> VolumeLayout {
        self.geometry.layout()
    }

    fn codec(&self) -> &dyn Codec {
        &self.codec
    }

    fn fixed_root(&self) -> Option<Range<u64>> {
        Some(self.geometry.directory())
    }

    fn boot_records(&self, storage: &dyn Storage) -> Vec<Record> {
        let (offset, fields) =
            (self.geometry.id_sector(), [("attributes", 0, 1), ("file buffers", 1, 1), ("start-up line", 2, 254)]);
        let fields = if self.geometry.machine.maker == Maker::Fujitsu { &[("ID", 0, 3)] } else { &fields[..] };
        read_vec(storage, offset, SECTOR as usize)
            .map(|bytes| Record::new("ID sector", offset, &bytes, fields))
            .into_iter()
            .collect()
    }

    fn entry_fields(&self) -> &'static [FieldSpec] {
        self.codec.fields()
    }

    /// A plan writes whole blocks, and there the directory track shares its first and last with files.
    fn why_read_only(&self) -> Option<&'static str> {
        (!self.geometry.missing.is_multiple_of(BLOCK as u64))
            .then_some("a 2HD image whose first track has short sectors is only read")
    }

    fn read_values(&self, storage: &dyn Storage, clusters: Run) -> Result<Vec<u32>> {
        let values = self.vote(&self.read_copies(storage)?);
        Ok(clusters.map(|cluster| values[(cluster - FIRST_CLUSTER) as usize]).collect())
    }

    /// Some disks mark the directory track as a chain.
    fn decode(&self, cluster: u32, value: u32) -> Link {
        if self.geometry.is_in_directory_track(cluster) { Link::Bad } else { self.meaning(value) }
    }

    fn encode(&self, link: Link) -> u32 {
        match link {
            Link::Free => FREE.into(),
            Link::Bad => RESERVED.into(),
            Link::Next(next) => self.geometry.machine.number_of(next).unwrap_or(FREE).into(),
            Link::End | Link::Invalid(_) => self.value_for(self.geometry.heap().bytes_in(1)),
        }
    }

    fn store(&self, cluster: u32, value: u32) -> Writes {
        let number = self.geometry.machine.number_of(cluster).map_or(0, u64::from);
        self.geometry.fats().into_iter().map(|fat| (fat + number, vec![value as u8])).collect()
    }

    fn table_fault(&self, storage: &dyn Storage) -> Option<(Finding, Writes)> {
        let copies = self.read_copies(storage).ok()?;
        let voted = self.geometry.heap().cluster_numbers().zip(self.vote(&copies)).enumerate();
        let disputed: Vec<_> =
            voted.filter(|(index, (_, value))| copies.iter().any(|copy| copy[*index] != *value)).collect();
        let message = format!("the copies of the FAT differ in {}", counted(disputed.len() as u64, "entry"));
        let finding =
            Finding::new(&kind::FAT_COPIES_DIFFER, self.geometry.fats()[0], message).repair("merge them by vote");
        let writes: Writes =
            disputed.into_iter().flat_map(|(_, (cluster, value))| self.store(cluster, value)).collect();
        (!writes.is_empty()).then_some((finding, writes))
    }

    fn last_cluster_marks(&self) -> Option<&dyn LastClusterMarks> {
        Some(self)
    }

    fn has_reserved_clusters(&self) -> bool {
        true
    }
}
