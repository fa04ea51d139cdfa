//! The boot sector and its backup.

use crate::dialects::fat::check::survey::Survey;
use crate::dialects::fat::locate::choice::{Located, read_boot};
use crate::dialects::fat::read::summary::reserved_entries;
use crate::dialects::fat::record::boot_sector::{BootSector, STATE_DIRTY};
use crate::dialects::fat::record::fat_type::{FatType, Link};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::volume::page::PAGE_ENTRIES;
use crate::dialects::fat::volume::table::{End, Table};
use crate::dialects::fat::volume::table_io::read_page;
use crate::model::dialect::repair::Editor;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::layout::Origin;
use crate::model::plan::draft::Phase;
use crate::model::storage::Storage;
use crate::model::wording::{counted, human_size};

pub(crate) fn repair(checker: &mut Checker, located: &Located) {
    let geometry = located.geometry;
    let finding = Finding::new(&kind::BOOT_SECTOR, 0, &located.complaint);
    let finding = match located.origin {
        Origin::MediaByte => {
            return checker.log.record(Finding::new(
                &kind::BOOT_ODDITY,
                0,
                "the boot sector has no parameters, as under DOS 1",
            ));
        }
        Origin::Apricot => {
            return checker.log.record(Finding::new(&kind::BOOT_ODDITY, 0x50, "the boot sector is an Apricot's"));
        }
        Origin::BootSector if located.is_undecided => {
            checker.log.leave(finding, "nothing shows which is right; do not format, but try fatdump recover");
            return checker.log.freeze("it is in doubt where the clusters lie");
        }
        Origin::BootSector => None,
        Origin::Backup => Some(finding.repair("restore it from the backup")),
        Origin::Inferred => {
            let layout = format!("{} with clusters of {}", geometry.fat_type, human_size(geometry.bytes_in(1)));
            Some(finding.repair(format!("write one for {layout}, as the FATs and directories show")).safe_if(false))
        }
    };
    let is_replaced = finding.is_some();
    if finding.is_some_and(|finding| checker.log.propose_foundation(finding)) {
        write(checker);
    }
    repair_media_byte(checker);
    if !is_replaced {
        repair_backup(checker);
    }
    note_oddities(checker);
}

/// Writes `checker.boot` to the backup, and then to the boot sector.
fn write(checker: &mut Checker) {
    let geometry = checker.editor.geometry;
    for offset in geometry.boot_offsets() {
        let phase = if offset == 0 { Phase::Entry } else { Phase::Data };
        checker.editor.draft.write(phase, offset, &checker.boot.0[..512.min(geometry.sector_size as usize)]);
    }
    checker.editor.commit();
}

/// Gives the volume another size.
pub(crate) fn resize(checker: &mut Checker, geometry: Geometry) {
    checker.boot.set_total_sectors(geometry.total_sectors);
    checker.editor.geometry = geometry;
    write(checker);
}

/// Linux refuses to mount a volume with an impossible media byte.
fn repair_media_byte(checker: &mut Checker) {
    let geometry = checker.editor.geometry;
    if geometry.media >= 0xF0 || checker.boot.is_atari() {
        return;
    }
    let in_fat = reserved_entries(&checker.editor.draft.overlay, &geometry)
        .map(|entry| entry[0])
        .filter(|&number| geometry.fat_type.is_media_entry(number));
    let media = in_fat.map_or(0xF8, |entry| entry as u8);
    let finding =
        Finding::new(&kind::BOOT_SECTOR, 21, format!("the media byte is {:#04X}, which is impossible", geometry.media));
    if checker.log.propose(finding.repair(format!("set it to {media:#04X}"))) {
        (checker.boot.bpb_mut().media, checker.editor.geometry.media) = (media, media);
        write(checker);
    }
}

fn repair_backup(checker: &mut Checker) {
    let geometry = checker.editor.geometry;
    let Some(offset) = geometry.boot_offsets().nth(1) else { return };
    let backup = read_boot(&checker.editor.draft.overlay, offset).unwrap_or(BootSector::BLANK);
    let mut expected = checker.boot.clone();
    expected.identity_mut().state &= !STATE_DIRTY;
    // A driver that turns mirroring off need not tell the backup.
    let parsed = Geometry::parse(&backup).map(|other| Geometry { active_fat: geometry.active_fat, ..other });
    if parsed != Ok(geometry) {
        let message = if parsed.is_ok() {
            "the backup boot sector has other parameters"
        } else {
            "the backup boot sector is destroyed"
        };
        // Unknown bytes there may be a boot loader's.
        let is_safe = parsed.is_ok() || backup == BootSector::BLANK;
        let finding = Finding::new(&kind::BACKUP_BOOT_SECTOR, offset, message)
            .repair("copy the boot sector over it")
            .safe_if(is_safe);
        if checker.log.propose(finding) {
            checker.editor.draft.write(Phase::Data, offset, &expected.0);
            checker.editor.commit();
        }
    } else if backup != expected && backup != checker.boot {
        checker.log.record(Finding::new(
            &kind::BOOT_ODDITY,
            offset,
            "the backup boot sector differs, though not in the layout",
        ));
    }
}

fn note_oddities(checker: &mut Checker) {
    let geometry = checker.editor.geometry;
    if !checker.boot.has_signature() && !checker.boot.is_atari() && geometry.sector_size >= 512 {
        checker.log.record(Finding::new(&kind::BOOT_ODDITY, 510, "the boot sector lacks the signature 55 AA"));
    }
    let unaddressed = geometry.counted_clusters() - geometry.clusters;
    if unaddressed > 0 {
        let message = format!("the FAT has no entries for the last {}", counted(unaddressed, "cluster"));
        checker.log.record(Finding::new(&kind::BOOT_ODDITY, geometry.fat_offset(0), message));
    }
    if geometry.fat_type == FatType::Fat32 && !FatType::Fat32.cluster_counts().contains(&geometry.clusters) {
        let message = format!(
            "FAT32 with only {}: Windows and some firmware will not read it",
            counted(geometry.clusters, "cluster")
        );
        checker.log.record(Finding::new(&kind::UNDERSIZED_FAT32, 0, message));
    }
}

/// Raises a sector count that cuts off allocated clusters which the tree leads to. Returns whether it did.
pub(crate) fn enlarge(checker: &mut Checker, survey: &Survey) -> bool {
    let (geometry, storage) = (checker.editor.geometry, &checker.editor.draft.overlay);
    let larger = geometry.fitted_to(storage.size());
    let ends =
        survey.files.iter().map(|file| file.end).chain(survey.loose_ends.iter().filter_map(|loose_end| loose_end.end));
    let wild = ends.filter_map(|end| if let End::Invalid(value) = end { Some(value) } else { None });
    let is_allocated = |cluster: u32| {
        let (mut table, page) = (Table::new(&larger), cluster / PAGE_ENTRIES);
        table.replace_page(page, &read_page(storage, &larger, larger.primary_fat(), page).0);
        matches!(table.get(cluster), Link::Next(_) | Link::End)
    };
    let beyond: Vec<u32> = wild
        .chain(survey.dirs.iter().map(|dir| dir.first))
        .filter(|wild| (geometry.end()..larger.end()).contains(wild))
        .take(16)
        .collect();
    if beyond.is_empty()
        || !checker.has_parameters()
        || !larger.survives_storing()
        || 2 * beyond.iter().filter(|&&number| is_allocated(number)).count() <= beyond.len()
    {
        return false;
    }
    let message =
        format!("the boot sector ends the volume at {}, but files lie beyond that", human_size(geometry.size()));
    let repair = format!("extend the volume to {}", human_size(larger.size()));
    let is_approved =
        checker.log.propose_foundation(Finding::new(&kind::BOOT_SECTOR, 19, message).repair(repair).safe_if(false));
    if is_approved {
        resize(checker, larger);
    }
    is_approved
}
