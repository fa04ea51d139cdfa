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
use crate::model::clusters::set::Run;
use crate::model::dialect::repair::Editor;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::layout::Origin;
use crate::model::plan::draft::Phase;
use crate::model::storage::Storage;
use crate::model::wording::{counted, human_size};

// The offsets of the boot sector's fields that findings point to.
const TOTAL_SECTORS_OFFSET: u64 = 19;
const MEDIA_OFFSET: u64 = 21;
const APRICOT_PARAMETERS_OFFSET: u64 = 0x50;
const SIGNATURE_OFFSET: u64 = 510;

/// The media byte of a fixed disk.
const DEFAULT_MEDIA: u8 = 0xF8;

/// How many links that lead beyond the volume are tested before the volume is enlarged.
const MAX_LINKS_TESTED: usize = 16;

/// Repairs the boot sector and its backup, according to where the layout was found.
pub(crate) fn repair(checker: &mut Checker, located: &Located) {
    let geometry = located.geometry;
    let finding = Finding::new(&kind::BOOT_SECTOR, 0, &located.complaint);
    match located.origin {
        Origin::MediaByte => {
            let message = "the boot sector has no parameters, as under DOS 1";
            checker.log.record(Finding::new(&kind::BOOT_ODDITY, 0, message));
        }
        Origin::Apricot => {
            let message = "the boot sector is an Apricot's";
            checker.log.record(Finding::new(&kind::BOOT_ODDITY, APRICOT_PARAMETERS_OFFSET, message));
        }
        Origin::BootSector if located.is_undecided => {
            checker.log.leave(finding, "nothing shows which is right; do not format, but try fatdump recover");
            checker.log.freeze("it is in doubt where the clusters lie");
        }
        Origin::BootSector => {
            repair_media_byte(checker);
            repair_backup(checker);
            note_oddities(checker);
        }
        Origin::Backup => replace(checker, finding.repair("restore it from the backup")),
        Origin::Inferred => {
            let layout = format!("{} with clusters of {}", geometry.fat_type, human_size(geometry.bytes_in(1)));
            let repair = format!("write one for {layout}, as the FATs and directories show");
            replace(checker, finding.repair(repair).safe_if(false));
        }
    }
}

/// Replaces the stored boot sector and its backup with the one that was chosen.
fn replace(checker: &mut Checker, finding: Finding) {
    if checker.log.propose_foundation(finding) {
        write(checker);
    }
    repair_media_byte(checker);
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

/// Replaces an impossible media byte, since Linux refuses to mount a volume that has one.
fn repair_media_byte(checker: &mut Checker) {
    let geometry = checker.editor.geometry;
    if geometry.media >= 0xF0 || checker.boot.is_atari() {
        return;
    }
    let media = match reserved_entries(&checker.editor.draft.overlay, &geometry) {
        Some([in_fat, _]) if geometry.fat_type.is_media_entry(in_fat) => in_fat as u8,
        _ => DEFAULT_MEDIA,
    };
    let message = format!("the media byte is {:#04X}, which is impossible", geometry.media);
    let finding = Finding::new(&kind::BOOT_SECTOR, MEDIA_OFFSET, message);
    if checker.log.propose(finding.repair(format!("set it to {media:#04X}"))) {
        checker.boot.bpb_mut().media = media;
        checker.editor.geometry.media = media;
        write(checker);
    }
}

fn repair_backup(checker: &mut Checker) {
    let geometry = checker.editor.geometry;
    let Some(offset) = geometry.boot_offsets().nth(1) else { return };
    let backup = read_boot(&checker.editor.draft.overlay, offset).unwrap_or(BootSector::BLANK);
    let mut expected = checker.boot.clone();
    expected.identity_mut().state &= !STATE_DIRTY;
    // A driver that turns mirroring off need not update the backup.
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
        checker.log.record(Finding::new(
            &kind::BOOT_ODDITY,
            SIGNATURE_OFFSET,
            "the boot sector lacks the signature 55 AA",
        ));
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
    let geometry = checker.editor.geometry;
    let storage = &checker.editor.draft.overlay;
    let larger = geometry.fitted_to(storage.size());
    let beyond = targets_in(survey, geometry.end()..larger.end());
    if beyond.is_empty() || !checker.has_parameters() || !larger.survives_storing() {
        return false;
    }
    let allocated = beyond.iter().filter(|&&cluster| is_allocated(storage, &larger, cluster)).count();
    if 2 * allocated <= beyond.len() {
        return false;
    }
    let message =
        format!("the boot sector ends the volume at {}, but files lie beyond that", human_size(geometry.size()));
    let finding = Finding::new(&kind::BOOT_SECTOR, TOTAL_SECTORS_OFFSET, message)
        .repair(format!("extend the volume to {}", human_size(larger.size())))
        .safe_if(false);
    let is_approved = checker.log.propose_foundation(finding);
    if is_approved {
        resize(checker, larger);
    }
    is_approved
}

/// Returns some of the clusters in `range` that an invalid link or the entry of a directory leads to.
fn targets_in(survey: &Survey, range: Run) -> Vec<u32> {
    let file_ends = survey.files.iter().map(|file| file.end);
    let directory_ends = survey.loose_ends.iter().filter_map(|loose_end| loose_end.end);
    let invalid_links = file_ends.chain(directory_ends).filter_map(|end| match end {
        End::Invalid(value) => Some(value),
        _ => None,
    });
    let directory_starts = survey.dirs.iter().map(|dir| dir.first);
    invalid_links.chain(directory_starts).filter(|target| range.contains(target)).take(MAX_LINKS_TESTED).collect()
}

fn is_allocated(storage: &dyn Storage, geometry: &Geometry, cluster: u32) -> bool {
    let page = cluster / PAGE_ENTRIES;
    let (bytes, _) = read_page(storage, geometry, geometry.primary_fat(), page);
    let mut table = Table::new(geometry);
    table.replace_page(page, &bytes);
    matches!(table.get(cluster), Link::Next(_) | Link::End)
}
