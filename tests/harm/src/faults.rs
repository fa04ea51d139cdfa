//! Faults that are drawn, not listed: any field, link or sector of the metadata gets any wrong value.

use std::collections::{BTreeMap, HashMap};

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, RngCore};

use crate::judge::entries::exfat_checksum;
use crate::judge::layout::{Dialect, Layout};
use crate::judge::{Node, View, root_ranges};
use crate::medium::{Medium, SECTOR};

/// The offset in a record, and the width. A field of more than 8 bytes is only ever zeroed.
type Fields = &'static [(u64, usize)];

const FAT_BOOT: Fields = &[
    (11, 2),
    (13, 1),
    (14, 2),
    (16, 1),
    (17, 2),
    (19, 2),
    (21, 1),
    (22, 2),
    (32, 4),
    (36, 4),
    (40, 2),
    (44, 4),
    (48, 2),
    (50, 2),
];
const FAT_ENTRY: Fields = &[(0, 1), (1, 1), (8, 1), (11, 1), (20, 2), (26, 2), (26, 2), (28, 4), (0, 32)];
const FAT_LONG_NAME: Fields = &[(0, 1), (1, 2), (11, 1), (13, 1), (26, 2)];
const EXFAT_BOOT: Fields =
    &[(3, 1), (72, 8), (80, 4), (84, 4), (88, 4), (92, 4), (96, 4), (106, 2), (108, 1), (109, 1)];
const EXFAT_FILE: Fields = &[(0, 1), (1, 1), (2, 2), (4, 2)];
const EXFAT_STREAM: Fields = &[(0, 1), (1, 1), (3, 1), (8, 8), (20, 4), (20, 4), (24, 8)];
const EXFAT_TABLE: Fields = &[(0, 1), (20, 4), (24, 8)];
const FATX_SUPERBLOCK: Fields = &[(0, 1), (8, 4), (12, 4)];
const FATX_ENTRY: Fields = &[(0, 1), (1, 1), (2, 1), (44, 4), (44, 4), (48, 4), (0, 64)];
const FAT8_ENTRY: Fields = &[(0, 1), (1, 1), (9, 1), (10, 1), (10, 1), (0, 16)];

/// Records of one kind.
struct Records {
    name: &'static str,
    offsets: Vec<u64>,
    fields: Fields,
}

/// The metadata of a healthy volume, from which faults are drawn.
pub struct Metadata {
    layout: Layout,
    records: Vec<Records>,
    first_clusters: Vec<u64>,
    used_clusters: Vec<u64>,
    /// The sectors of the boot record, of the tables, of the starts of directories, and of all entries.
    sector_groups: Vec<Vec<u64>>,
    /// On exFAT, all slots of the set that a slot belongs to.
    sets: HashMap<u64, Vec<u64>>,
    /// The sectors that the last changes have written, each with the bytes that it had before.
    stale_sectors: BTreeMap<u64, Vec<u8>>,
}

fn pick<T: Copy>(items: &[T], rng: &mut StdRng) -> T {
    *items.choose(rng).expect("empty lists are dropped")
}

impl Metadata {
    pub fn new(layout: Layout, medium: &Medium, view: &View) -> Self {
        let nodes: Vec<&Node> = view.nodes.values().filter(|node| !node.clusters.is_empty()).collect();
        let first_clusters: Vec<u64> = nodes.iter().map(|node| node.entry.first).collect();
        let mut used_clusters: Vec<u64> = nodes.iter().flat_map(|node| node.clusters.clone()).collect();
        if layout.fixed_root.is_none() {
            used_clusters.extend(layout.chain(medium, layout.root_cluster, u64::MAX));
        }
        let directories = nodes.iter().filter(|node| node.entry.is_directory);
        let directory_starts: Vec<u64> = directories.map(|node| layout.bytes_of(node.entry.first).start).collect();
        let mut links = Vec::new();
        for &table in &layout.tables {
            links.extend(first_clusters.iter().map(|&cluster| layout.link_offset(table, cluster)));
        }
        let mut sets = HashMap::new();
        if layout.dialect == Dialect::ExFat {
            links.push(layout.bytes_of(2).start);
            for slots in view.nodes.values().map(|node| &node.entry.slots) {
                sets.extend(slots.iter().map(|&slot| (slot, slots.clone())));
            }
        }
        let mut records = records_of(&layout, medium, view, &directory_starts);
        records.retain(|records| !records.offsets.is_empty());
        let slots = view.nodes.values().flat_map(|node| node.entry.slots.clone()).collect();
        let boot = if layout.dialect == Dialect::Fat8 { Vec::new() } else { vec![0] };
        let mut sector_groups = vec![boot, links, directory_starts, slots];
        sector_groups.retain(|group| !group.is_empty());
        for group in &mut sector_groups {
            *group = group.iter().map(|offset| offset - offset % SECTOR).collect();
            group.sort_unstable();
            group.dedup();
        }
        Self { layout, records, first_clusters, used_clusters, sector_groups, sets, stale_sectors: BTreeMap::new() }
    }

    pub fn find_stale_sectors(&mut self, medium: &Medium, earlier: &Medium) {
        for &sector in self.sector_groups.iter().flatten() {
            let old_bytes = earlier.bytes(sector, SECTOR as usize);
            if old_bytes != medium.bytes(sector, SECTOR as usize) {
                self.stale_sectors.insert(sector, old_bytes);
            }
        }
    }

    pub fn has_stale_sectors(&self) -> bool {
        !self.stale_sectors.is_empty()
    }

    /// Takes back the last writes to one sector, as if the card was pulled too early. That hits all tables alike.
    pub fn lose_write(&self, medium: &mut Medium, rng: &mut StdRng) -> String {
        let (&sector, old_bytes) = self.stale_sectors.iter().choose(rng).expect("the volume has stale sectors");
        let current_bytes = medium.bytes(sector, SECTOR as usize);
        for (&copy, bytes) in &self.stale_sectors {
            if bytes == old_bytes && medium.bytes(copy, SECTOR as usize) == current_bytes {
                medium.put(copy, bytes);
            }
        }
        format!("sector at {sector:#x}: stale")
    }

    /// Makes one fault, and says what it is.
    pub fn damage(&self, medium: &mut Medium, rng: &mut StdRng) -> String {
        match rng.random_range(0..10) {
            0..6 => self.damage_field(medium, rng),
            6..8 => self.damage_link(medium, rng),
            _ => self.damage_sector(medium, rng),
        }
    }

    /// Sets the flag that Linux sets while the volume is mounted. Returns whether the dialect has one.
    pub fn mark_dirty(&self, medium: &mut Medium) -> bool {
        let (offset, bit) = match self.layout.dialect {
            Dialect::Fat if self.layout.link_bits == 32 => (0x41, 1),
            Dialect::Fat => (0x25, 1),
            Dialect::ExFat => (106, 2),
            Dialect::Fatx | Dialect::Fat8 => return false,
        };
        medium.put(offset, &[medium.number(offset, 1) as u8 | bit]);
        true
    }

    fn damage_field(&self, medium: &mut Medium, rng: &mut StdRng) -> String {
        let records = &self.records[rng.random_range(0..self.records.len())];
        let record = pick(&records.offsets, rng);
        let (field, width) = pick(records.fields, rng);
        let mut said = format!("{} at {record:#x}", records.name);
        if width > 8 {
            medium.put(record, &vec![0; width]);
            return said + " zeroed";
        }
        let old = medium.number(record + field, width);
        let borrowed = if records.offsets.len() < 3 && width == 4 {
            pick(&self.first_clusters, rng)
        } else {
            medium.number(pick(&records.offsets, rng) + field, width)
        };
        let new = wrong_value(old, borrowed, u64::MAX >> (64 - 8 * width), rng);
        medium.put(record + field, &new.to_le_bytes()[..width]);
        said += &format!(", field {field}: {old:#x} to {new:#x}");
        // A driver's mistake comes with a right checksum, and a fault of the medium does not.
        if let Some(slots) = self.sets.get(&record)
            && rng.random_ratio(3, 5)
        {
            let set: Vec<u8> = slots.iter().flat_map(|&slot| medium.bytes(slot, 32)).collect();
            medium.put(slots[0] + 2, &exfat_checksum(&set).to_le_bytes());
            said += ", sealed";
        }
        said
    }

    fn damage_link(&self, medium: &mut Medium, rng: &mut StdRng) -> String {
        let cluster = pick(if rng.random() { &self.used_clusters } else { &self.first_clusters }, rng);
        let old = self.layout.link(medium, cluster);
        let new = wrong_value(old, pick(&self.used_clusters, rng), self.layout.link_mask(), rng);
        let mut tables = self.layout.tables.clone();
        if rng.random_ratio(1, 3) {
            tables = vec![pick(&tables, rng)];
        }
        for &table in &tables {
            self.layout.set_link(medium, table, cluster, new);
        }
        format!("link {cluster} in the tables at {tables:x?}: {old:#x} to {new:#x}")
    }

    fn damage_sector(&self, medium: &mut Medium, rng: &mut StdRng) -> String {
        let mut pick_sector = || pick(&self.sector_groups[rng.random_range(0..self.sector_groups.len())], rng);
        let sector = pick_sector();
        let other = pick_sector();
        let mut bytes = vec![0; SECTOR as usize];
        let filling = match rng.random_range(0..4) {
            0 => "zeros".into(),
            1 => {
                bytes.fill(0xFF);
                "erased flash".into()
            }
            2 => {
                rng.fill_bytes(&mut bytes);
                "noise".into()
            }
            _ => {
                bytes = medium.bytes(other, SECTOR as usize);
                format!("a copy of {other:#x}")
            }
        };
        medium.put(sector, &bytes);
        format!("sector at {sector:#x}: {filling}")
    }
}

/// `borrowed` is a value that is right in another place.
fn wrong_value(old: u64, borrowed: u64, mask: u64, rng: &mut StdRng) -> u64 {
    let flipped = old ^ 1 << rng.random_range(0..mask.count_ones().min(16));
    let near = [old.wrapping_add(1), old.wrapping_sub(1), old / 2, old.wrapping_mul(2), flipped];
    let far = [0, mask, rng.next_u64(), borrowed, borrowed];
    pick(&[near, far].concat(), rng) & mask
}

fn records_of(layout: &Layout, medium: &Medium, view: &View, directory_starts: &[u64]) -> Vec<Records> {
    let records = |name, offsets, fields| Records { name, offsets, fields };
    let (directories, files): (Vec<&Node>, Vec<&Node>) = view.nodes.values().partition(|node| node.entry.is_directory);
    let all = || view.nodes.values().map(|node| &node.entry.slots);
    // The slot that says where the contents are.
    let main_slot = |node: &&Node| {
        let slots = &node.entry.slots;
        if layout.dialect == Dialect::ExFat { slots[1] } else { slots[slots.len() - 1] }
    };
    let files = files.iter().map(main_slot).collect();
    let directories = directories.iter().map(main_slot).collect();
    match layout.dialect {
        Dialect::Fat => vec![
            records("boot sector", vec![0], FAT_BOOT),
            records("file", files, FAT_ENTRY),
            records("directory", directories, FAT_ENTRY),
            records("dot entry", directory_starts.iter().flat_map(|&start| [start, start + 32]).collect(), FAT_ENTRY),
            records("long name", all().flat_map(|slots| slots[..slots.len() - 1].to_vec()).collect(), FAT_LONG_NAME),
        ],
        Dialect::ExFat => {
            let root = root_ranges(layout, medium)[0].clone();
            let tables = root.step_by(32).filter(|&slot| matches!(medium.number(slot, 1), 0x81 | 0x82));
            vec![
                records("boot sector", vec![0], EXFAT_BOOT),
                records("file entry", all().map(|slots| slots[0]).collect(), EXFAT_FILE),
                records("file", files, EXFAT_STREAM),
                records("directory", directories, EXFAT_STREAM),
                records("table entry", tables.collect(), EXFAT_TABLE),
            ]
        }
        Dialect::Fatx => vec![
            records("superblock", vec![0], FATX_SUPERBLOCK),
            records("file", files, FATX_ENTRY),
            records("directory", directories, FATX_ENTRY),
        ],
        Dialect::Fat8 => vec![records("file", files, FAT8_ENTRY)],
    }
}
