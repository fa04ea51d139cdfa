//! FAT12, FAT16 and FAT32 as a plain driver reads them, for the verifier.

use std::ops::Range;

use crate::dialects::fat::locate::choice::stated_geometry;
use crate::dialects::fat::record::boot_sector::{BootSector, USUAL_ROOT_ENTRIES};
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, FatType};
use crate::dialects::fat::record::floppy::Floppy;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::long_name;
use crate::dialects::fat::record::short_name::ShortName;
use crate::dialects::fat::record::slot::{self, MAX_SLOTS, SLOT, ShortEntry, attribute};
use crate::dialects::fat::volume::directory::{Item, visible_items};
use crate::model::clusters::chain::Link;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::Run;
use crate::model::dialect::plain::{PlainDriver, PlainEntry, PlainName, RootPlace};
use crate::model::findings::options::CheckOptions;
use crate::model::layout::State;
use crate::model::storage::{BLOCK, Storage, is_zero, read_array, read_salvaging};

/// The FAT of an empty volume uses only its two reserved entries, and on FAT32 that of the root.
const USED_BYTES_OF_EMPTY_FAT: usize = 3 * size_of::<u32>();

pub(super) struct PlainFat {
    geometry: Geometry,
    /// The copy of the FAT that is read.
    copy: u32,
    is_dirty: bool,
    options: CheckOptions,
}

impl PlainFat {
    pub fn open(storage: &dyn Storage, options: &CheckOptions) -> Option<Self> {
        let boot = BootSector(read_array(storage, 0)?);
        let geometry = stated_geometry(storage, &boot)?;
        let preferred = options.preferred_fat.filter(|copy| geometry.live_fats().contains(copy));
        Some(Self {
            geometry,
            copy: preferred.unwrap_or(geometry.primary_fat()),
            is_dirty: State::of(storage, &geometry, &boot).is_dirty,
            options: options.clone(),
        })
    }

    /// Two 12-bit entries share a byte, so the range starts at an even cluster.
    fn bytes_in_copy(&self, copy: u32, clusters: &Run) -> Range<u64> {
        let start = self.geometry.fat_offset(copy);
        let fat_type = self.geometry.fat_type;
        start + fat_type.table_bytes(clusters.start & !1)..start + fat_type.table_bytes(clusters.end)
    }

    /// Whether a copy of the FAT starts with a media entry.
    fn starts_as_fat(&self, storage: &dyn Storage, copy: u32) -> bool {
        let fat_type = self.geometry.fat_type;
        let Some(bytes) = read_array::<8>(storage, self.geometry.fat_offset(copy)) else { return false };
        let may_be_erased_flash = bytes[0] == 0xFF && self.geometry.media != 0xFF;
        !may_be_erased_flash && fat_type.is_media_entry(fat_type.read(&bytes, 0))
    }

    fn has_matching_backup(&self, storage: &dyn Storage) -> bool {
        let Some(sector) = self.geometry.backup_sector else { return false };
        let Some(bytes) = read_array(storage, self.geometry.sector_offset(sector)) else { return false };
        Geometry::parse(&BootSector(bytes)) == Ok(self.geometry)
    }

    /// A formatter makes the FAT hardly larger than the clusters need, and gives the root a usual size.
    fn has_usual_proportions(&self) -> bool {
        let geometry = &self.geometry;
        let needed = geometry.fat_type.table_bytes(geometry.counted_clusters().saturating_add(FIRST_CLUSTER));
        let usual_fat_sizes = needed * 15 / 16..needed * 3 / 2 + 512;
        let is_floppy =
            Floppy::standard(geometry.size()).is_some_and(|floppy| floppy.root_entries == geometry.root_entries);
        let has_usual_root =
            is_floppy || geometry.root_entries == USUAL_ROOT_ENTRIES || geometry.root_cluster == FIRST_CLUSTER;
        usual_fat_sizes.contains(&geometry.fat_size()) && has_usual_root
    }

    fn links_in_copy(&self, storage: &dyn Storage, copy: u32, clusters: Run) -> Vec<Link> {
        let range = self.bytes_in_copy(copy, &clusters);
        let mut bytes = vec![0; (range.end - range.start) as usize];
        read_salvaging(storage, range.start, &mut bytes);
        let fat_type = self.geometry.fat_type;
        let first = clusters.start & !1;
        let decode = |value: u32| fat_type.decode(value, self.geometry.end());
        let skipped = (clusters.start - first) as usize;
        match fat_type {
            FatType::Fat12 => clusters.map(|cluster| decode(fat_type.read(&bytes, cluster - first))).collect(),
            FatType::Fat16 => {
                bytes.as_chunks().0[skipped..].iter().map(|cell| decode(u16::from_le_bytes(*cell).into())).collect()
            }
            FatType::Fat32 => {
                bytes.as_chunks().0[skipped..].iter().map(|cell| decode(u32::from_le_bytes(*cell))).collect()
            }
        }
    }
}

/// Drivers ignore the size of a directory. But noise nearly always has one, and following it would lead anywhere.
fn is_noise(entry: &ShortEntry) -> bool {
    entry.is_directory()
        && entry.size != 0
        && (entry.name.illegal_bytes() > 0 || entry.attributes & attribute::RESERVED != 0 || entry.modified().is_none())
}

impl PlainDriver for PlainFat {
    fn heap(&self) -> Heap {
        Heap::from(&self.geometry)
    }

    fn root(&self) -> RootPlace {
        match self.geometry.root_cluster {
            0 => RootPlace::Fixed(self.geometry.root_range()),
            cluster => RootPlace::Cluster(cluster),
        }
    }

    fn is_dirty(&self) -> bool {
        self.is_dirty
    }

    fn link_bytes(&self, clusters: Run) -> Range<u64> {
        self.bytes_in_copy(self.copy, &clusters)
    }

    fn read_links(&self, storage: &dyn Storage, clusters: Run) -> Vec<Link> {
        self.links_in_copy(storage, self.copy, clusters)
    }

    fn copies_differ(&self, storage: &dyn Storage, clusters: Run) -> bool {
        let links = self.read_links(storage, clusters.clone());
        self.geometry.live_fats().any(|copy| self.links_in_copy(storage, copy, clusters.clone()) != links)
    }

    fn longest_directory(&self) -> u64 {
        (MAX_SLOTS * SLOT) as u64
    }

    fn has_end_marker(&self, slots: &[u8]) -> bool {
        slot::slots(slots).iter().any(slot::is_end)
    }

    fn entries(&self, directory: &[u8]) -> Vec<PlainEntry> {
        let entry = |item: Item| {
            let short = item.short.filter(|entry| !entry.is_label() && !entry.name.is_dot() && !is_noise(entry))?;
            let span = item.start * SLOT..item.span().end * SLOT;
            Some(PlainEntry { span, metadata: short.metadata(self.geometry.fat_type) })
        };
        visible_items(slot::slots(directory)).filter_map(entry).collect()
    }

    fn name(&self, slots: &[u8]) -> PlainName {
        let slots = slot::slots(slots);
        let (last, long) = slots.split_last().expect("an entry has a short slot");
        let short = ShortEntry::of(last);
        let item = Item { start: 0, long, short: Some(short) };
        let units = long_name::units(item.bound());
        let is_illegal = if units.is_empty() {
            short.name.is_illegal_as_long_name() || (self.options.forbid_spaces && short.name.has_inner_space())
        } else {
            long_name::is_reserved(&units) || units.iter().any(|&unit| long_name::is_forbidden(unit))
        };
        PlainName {
            text: item.name(self.options.code_page),
            alias: Some(short.display_name(self.options.code_page)),
            is_damaged: is_illegal || item.bound().len() < long.len(),
        }
    }

    fn dots(&self, bytes: &[u8]) -> [Option<u32>; 2] {
        let target = |index: usize, name: ShortName| {
            let entry = ShortEntry::of(slot::slots(bytes).get(index)?);
            if entry.name == name { Some(entry.first_cluster(self.geometry.fat_type)) } else { None }
        };
        [target(0, ShortName::DOT), target(1, ShortName::DOT_DOT)]
    }

    /// Two FATs that both start with a media entry show where the tables end.
    fn is_layout_corroborated(&self, storage: &dyn Storage) -> bool {
        let fats = self.geometry.fats;
        let has_fats_in_place = (0..fats).all(|copy| self.starts_as_fat(storage, copy));
        has_fats_in_place && (self.has_matching_backup(storage) || (fats > 1 && self.has_usual_proportions()))
    }

    fn is_proven_table_block(&self, storage: &dyn Storage, offset: u64) -> bool {
        let geometry = &self.geometry;
        if offset < geometry.fat_offset(0) {
            return self.starts_as_fat(storage, 0);
        }
        if offset >= geometry.root_offset() {
            return false;
        }
        let position = (offset - geometry.fat_offset(0)) % geometry.fat_size();
        let is_rest_free = |block: [u8; BLOCK]| is_zero(&block[USED_BYTES_OF_EMPTY_FAT..]);
        let starts_empty_fat = position == 0 && read_array(storage, offset).is_some_and(is_rest_free);
        if starts_empty_fat {
            return true;
        }
        // Everything before the start of the last FAT is part of a FAT.
        let last_copy = geometry.fats - 1;
        if last_copy > 0 && self.starts_as_fat(storage, last_copy) && offset < geometry.fat_offset(last_copy) {
            return true;
        }
        let block_in = |copy| read_array::<BLOCK>(storage, geometry.fat_offset(copy) + position);
        self.starts_as_fat(storage, self.copy) && geometry.live_fats().all(|copy| block_in(copy) == block_in(self.copy))
    }

    /// The checksum has only 8 bits, so the slot's order and its fields of zeros must be right too.
    fn has_unmistakable_entry(&self, bytes: &[u8]) -> bool {
        let slots = slot::slots(bytes);
        let is_tidy = |long: &slot::Slot| slot::is_long(long) && long_name::LongSlot::of(long).is_tidy();
        // A deleted name has lost its order and a byte of what the checksum covers. Its two deletion marks and a
        // valid date are the evidence instead.
        let is_deleted_name = |pair: &[slot::Slot]| {
            let is_dated = slot::ShortEntry::of(&pair[1]).modified().is_some();
            pair.iter().all(slot::is_deleted) && is_tidy(&pair[0]) && is_dated
        };
        // The rest of the name can lie in the cluster before.
        let is_live_name = |pair: &[slot::Slot]| {
            let long = long_name::LongSlot::of(&pair[0]);
            is_tidy(&pair[0]) && long.ordinal() == 1 && long.checksum == ShortEntry::of(&pair[1]).name.checksum()
        };
        slots.windows(2).any(|pair| is_live_name(pair) || is_deleted_name(pair))
    }
}
