//! What a volume records about itself: the reserved FAT entries, FSInfo, and the dirty flags.

use zerocopy::IntoBytes;

use crate::dialects::fat::locate::choice::read_boot;
use crate::dialects::fat::read::summary::{read_fs_info, reserved_entries};
use crate::dialects::fat::record::boot_sector::STATE_DIRTY;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::fs_info::FsInfo;
use crate::dialects::fat::repair::checker::Checker;
use crate::model::dialect::repair::Editor;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::layout::State;
use crate::model::plan::draft::Phase;
use crate::model::storage::read_array;

/// Repairs `FAT[0]`, which holds the media byte, and `FAT[1]`, which holds the health flags.
pub(crate) fn repair_reserved_entries(checker: &mut Checker) {
    let geometry = checker.editor.geometry;
    let fat_type = geometry.fat_type;
    let Some([media, state]) = reserved_entries(&checker.editor.draft.overlay, &geometry) else { return };
    // An Atari leaves any value in these entries, and TFAT keeps the state of its transaction there.
    if checker.boot.is_atari() || checker.boot.is_tfat() {
        return;
    }
    if !fat_type.is_media_entry(media) {
        reset_reserved_entry(checker, 0, media, fat_type.media_entry(geometry.media.max(0xF0)));
    }
    if !fat_type.is_state_entry(state) {
        reset_reserved_entry(checker, 1, state, fat_type.encode(Link::End));
    }
    checker.editor.commit();
}

fn reset_reserved_entry(checker: &mut Checker, index: u32, value: u32, standard: u32) {
    let geometry = checker.editor.geometry;
    let offset = geometry.fat_offset(geometry.primary_fat()) + geometry.fat_type.cell(index).start as u64;
    let finding = Finding::new(&kind::FAT_RESERVED_ENTRY, offset, format!("FAT[{index}] is {value:#X}"))
        .repair(format!("set it to {standard:#X}"));
    if checker.log.propose(finding) {
        checker.editor.set_reserved_entry(Phase::Link, index, standard);
    }
}

/// The free count and the health flags. They are judged before any repair, and written after all.
pub(crate) struct CountAndFlags {
    state: State,
    keeps_free_count: bool,
    /// The number of free clusters before any repair.
    free_at_first: u32,
    rebuilds_fs_info: bool,
}

impl CountAndFlags {
    pub fn open(checker: &mut Checker) -> Self {
        let geometry = checker.editor.geometry;
        let storage = &checker.editor.draft.overlay;
        let state = State::of(storage, &geometry, &checker.boot);
        let mut counts = Self {
            state,
            keeps_free_count: state.cached_free_clusters.is_some(),
            free_at_first: FsInfo::UNKNOWN,
            rebuilds_fs_info: false,
        };
        let Some(offset) = geometry.fs_info_sector.map(|sector| geometry.sector_offset(sector)) else { return counts };
        if read_fs_info(storage, &geometry).is_none() {
            // In any other sector than the usual one, unknown bytes may be a boot loader's.
            let is_safe = geometry.fs_info_sector == Some(1) || read_array(storage, offset) == Some([0; 512]);
            let finding = Finding::new(&kind::FS_INFO, offset, "FSInfo is destroyed").repair("rebuild it");
            counts.rebuilds_fs_info = checker.log.propose(finding.safe_if(is_safe));
        } else if state.cached_free_clusters.is_none() {
            checker.log.record(Finding::new(&kind::FREE_COUNT_UNKNOWN, offset, "FSInfo does not know the free count"));
        }
        counts
    }

    /// Compares the free count with the table as it was found.
    pub fn audit(&mut self, checker: &mut Checker) {
        let geometry = checker.editor.geometry;
        let free = checker.editor.table.usage().free;
        self.free_at_first = free;
        if let Some(cached) = self.state.cached_free_clusters
            && cached != free
            && let Some(sector) = geometry.fs_info_sector
        {
            let message = format!("FSInfo counts {cached} free clusters, and the FAT has {free}");
            let finding = Finding::new(&kind::FREE_COUNT, geometry.sector_offset(sector), message);
            self.keeps_free_count = checker.log.propose(finding.repair("correct the count"));
        }
    }

    /// Writes the free count, and then clears the health flags.
    pub fn close(self, checker: &mut Checker) {
        self.write_free_count(checker);
        checker.editor.commit();
        clear_health_flags(checker);
        checker.editor.commit();
    }

    fn write_free_count(&self, checker: &mut Checker) {
        let geometry = checker.editor.geometry;
        // Once repairs have stopped, the table in memory may be a merge that is never written.
        let free = if checker.log.is_frozen() { self.free_at_first } else { checker.editor.table.usage().free };
        if self.rebuilds_fs_info
            && let Some(sector) = geometry.fs_info_sector
        {
            let fs_info = FsInfo::new(free, FsInfo::UNKNOWN);
            checker.editor.draft.write(Phase::Entry, geometry.sector_offset(sector), fs_info.as_bytes());
        } else if self.keeps_free_count {
            checker.editor.update_free_count(free);
        }
    }
}

/// Clears the marks of an I/O error and of an unclean unmount, unless other errors are left.
fn clear_health_flags(checker: &mut Checker) {
    let geometry = checker.editor.geometry;
    let obstacle = checker.log.has_errors_left().then_some("other errors are left");
    let state = State::of(&checker.editor.draft.overlay, &geometry, &checker.boot);
    // In FAT[1], a bit that is set means that all is well.
    let (clean_bit, no_error_bit) = geometry.fat_type.health_bits();
    let mut bits_to_set = 0;

    let io_error = Finding::new(&kind::HARD_ERROR, geometry.fat_offset(0), "a driver has recorded an I/O error")
        .repair("clear the flag; -t scans for bad sectors");
    if state.had_io_error && checker.log.propose_unless(obstacle, io_error) {
        bits_to_set |= no_error_bit;
    }
    let dirty = Finding::new(&kind::DIRTY, 0, "the volume was not unmounted cleanly").repair("clear the dirty flags");
    if state.is_dirty && checker.log.propose_unless(obstacle, dirty) {
        bits_to_set |= clean_bit;
        clear_dirty_flag_in_boot_sectors(checker);
    }
    if let Some([_, flags]) = reserved_entries(&checker.editor.draft.overlay, &geometry)
        && flags & bits_to_set != bits_to_set
    {
        checker.editor.set_reserved_entry(Phase::Cut, 1, (flags | bits_to_set) & geometry.fat_type.mask());
    }
}

fn clear_dirty_flag_in_boot_sectors(checker: &mut Checker) {
    for offset in checker.editor.geometry.boot_offsets() {
        if let Some(mut boot) = read_boot(&checker.editor.draft.overlay, offset)
            && boot.is_dirty()
        {
            boot.identity_mut().state &= !STATE_DIRTY;
            checker.editor.draft.write(Phase::Last, offset, &boot.0[..boot.code_at()]);
        }
    }
}
