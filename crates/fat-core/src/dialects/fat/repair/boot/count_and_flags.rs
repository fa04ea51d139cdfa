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

pub(crate) fn repair_reserved_entries(checker: &mut Checker) {
    let (geometry, fat_type) = (checker.editor.geometry, checker.editor.geometry.fat_type);
    // An Atari leaves anything there, and TFAT the state of its transaction.
    let Some([media, state]) = reserved_entries(&checker.editor.draft.overlay, &geometry)
        .filter(|_| !checker.boot.is_atari() && !checker.boot.is_tfat())
    else {
        return;
    };
    let expectations = [
        (fat_type.is_media_entry(media), media, fat_type.media_entry(geometry.media.max(0xF0))),
        (fat_type.is_state_entry(state), state, fat_type.encode(Link::End)),
    ];
    for (index, (is_valid, value, standard)) in (0..).zip(expectations) {
        let offset = geometry.fat_offset(geometry.primary_fat()) + fat_type.cell(index).start as u64;
        let finding = || {
            Finding::new(&kind::FAT_RESERVED_ENTRY, offset, format!("FAT[{index}] is {value:#X}"))
                .repair(format!("set it to {standard:#X}"))
        };
        if !is_valid && checker.log.propose(finding()) {
            checker.editor.set_reserved_entry(Phase::Link, index, standard);
        }
    }
    checker.editor.commit();
}

/// The free count and the health flags. They are judged before any repair, and written after all.
pub(crate) struct CountAndFlags {
    state: State,
    keeps_free_count: bool,
    /// The free clusters before any repair.
    free_at_first: u32,
    rebuilds_fs_info: bool,
}

impl CountAndFlags {
    pub fn open(checker: &mut Checker) -> Self {
        let (geometry, storage) = (checker.editor.geometry, &checker.editor.draft.overlay);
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
            counts.rebuilds_fs_info = checker.log.propose(
                Finding::new(&kind::FS_INFO, offset, "FSInfo is destroyed").repair("rebuild it").safe_if(is_safe),
            );
        } else if state.cached_free_clusters.is_none() {
            checker.log.record(Finding::new(&kind::FREE_COUNT_UNKNOWN, offset, "FSInfo does not know the free count"));
        }
        counts
    }

    /// Compares the free count with the table as it was found.
    pub fn audit(&mut self, checker: &mut Checker) {
        let (geometry, free) = (checker.editor.geometry, checker.editor.table.usage().free);
        self.free_at_first = free;
        if let Some((cached, sector)) =
            self.state.cached_free_clusters.filter(|&cluster| cluster != free).zip(geometry.fs_info_sector)
        {
            let message = format!("FSInfo counts {cached} free clusters, and the FAT has {free}");
            self.keeps_free_count = checker.log.propose(
                Finding::new(&kind::FREE_COUNT, geometry.sector_offset(sector), message).repair("correct the count"),
            );
        }
    }

    pub fn close(self, checker: &mut Checker) {
        let geometry = checker.editor.geometry;
        // Once repairs have stopped, the table in memory may be a merge that is never written.
        let free = if checker.log.is_frozen() { self.free_at_first } else { checker.editor.table.usage().free };
        if let Some(sector) = geometry.fs_info_sector.filter(|_| self.rebuilds_fs_info) {
            checker.editor.draft.write(
                Phase::Entry,
                geometry.sector_offset(sector),
                FsInfo::new(free, FsInfo::UNKNOWN).as_bytes(),
            );
        } else if self.keeps_free_count {
            checker.editor.update_free_count(free);
        }
        checker.editor.commit();
        let obstacle = checker.log.has_errors_left().then_some("other errors are left");
        let (clean, no_error) = geometry.fat_type.health_bits();
        let (state, mut raised) = (State::of(&checker.editor.draft.overlay, &geometry, &checker.boot), 0);
        let error = Finding::new(&kind::HARD_ERROR, geometry.fat_offset(0), "a driver has recorded an I/O error")
            .repair("clear the flag; -t scans for bad sectors");
        if state.had_io_error && checker.log.propose_unless(obstacle, error) {
            raised |= no_error;
        }
        let dirty =
            Finding::new(&kind::DIRTY, 0, "the volume was not unmounted cleanly").repair("clear the dirty flags");
        if state.is_dirty && checker.log.propose_unless(obstacle, dirty) {
            raised |= clean;
            for offset in geometry.boot_offsets() {
                if let Some(mut boot) = read_boot(&checker.editor.draft.overlay, offset).filter(|boot| boot.is_dirty())
                {
                    boot.identity_mut().state &= !STATE_DIRTY;
                    checker.editor.draft.write(Phase::Last, offset, &boot.0[..boot.code_at()]);
                }
            }
        }
        if let Some([_, flags]) =
            reserved_entries(&checker.editor.draft.overlay, &geometry).filter(|entry| entry[1] & raised != raised)
        {
            checker.editor.set_reserved_entry(Phase::Cut, 1, (flags | raised) & geometry.fat_type.mask());
        }
        checker.editor.commit();
    }
}
