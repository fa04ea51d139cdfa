//! The boot regions, the size of the volume, and its flags.

use super::checker::Checker;
use crate::dialects::exfat::change::editor::write_boot;
use crate::dialects::exfat::check::survey::{File, Survey};
use crate::dialects::exfat::locate::Located;
use crate::dialects::exfat::record::boot::{BootRegion, CLEAR_TO_ZERO, DIRTY, FLAGS_AT, Geometry, MEDIA_FAILURE};
use crate::error::Result;
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::split;
use crate::model::clusters::space::FreeSpace;
use crate::model::dialect::repair::Editor;
use crate::model::entry::node::EntryMetadata;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::layout::Origin;
use crate::model::plan::draft::Phase;
use crate::model::wording::{human_size, truncation_message};

/// Repairs the main boot region if it is damaged, and otherwise its backup.
pub(super) fn repair(checker: &mut Checker, located: &Located) {
    match &located.complaint {
        Some(complaint) => repair_main_region(checker, located, complaint),
        None => repair_backup(checker, located.geometry),
    }
    checker.editor.commit();
}

fn repair_main_region(checker: &mut Checker, located: &Located, complaint: &str) {
    let repair = match located.origin {
        Origin::Backup => "restore it from the backup".to_owned(),
        Origin::Inferred => {
            format!("write one for clusters of {}, as the tables show", human_size(located.geometry.heap.bytes_in(1)))
        }
        _ => "correct the checksum".to_owned(),
    };
    let is_from_backup = located.origin == Origin::Backup;
    let finding = Finding::new(&kind::BOOT_SECTOR, 0, complaint).repair(repair).safe_if(is_from_backup);
    if !checker.log.propose_foundation(finding) {
        return;
    }
    if is_from_backup {
        checker.editor.draft.write(Phase::Entry, 0, &checker.boot.0);
    } else {
        write_boot(&mut checker.editor.draft, &checker.boot);
    }
}

fn repair_backup(checker: &mut Checker, geometry: Geometry) {
    let offset = geometry.backup_offset();
    let message = match BootRegion::read(checker.editor.storage(), offset) {
        Ok((backup, backup_geometry)) if backup.is_sealed() => {
            // Drivers do not record in the backup which FAT is active.
            if (Geometry { active: geometry.active, ..backup_geometry }) == geometry {
                return;
            }
            "the backup boot region has other parameters"
        }
        _ => "the backup boot region is destroyed",
    };
    let finding = Finding::new(&kind::BACKUP_BOOT_SECTOR, offset, message).repair("copy the boot region over it");
    if checker.log.propose(finding) {
        checker.editor.draft.write(Phase::Data, offset, &checker.boot.0);
    }
}

/// Extends the medium, or shrinks the volume, so that the volume fits.
///
/// Files are cut before the medium is extended, so that none ever reads the new zeros as its own bytes.
pub(super) fn fit_to_medium(checker: &mut Checker, _: &Survey) -> Result<bool> {
    let geometry = checker.editor.allocation.table.geometry;
    let heap = geometry.heap;
    let size = checker.editor.storage().size();
    if heap.size <= size {
        return Ok(false);
    }
    let first_missing = heap.cluster_at(size).unwrap_or(heap.end());
    let finding = Finding::new(&kind::VOLUME_TRUNCATED, size, truncation_message(heap.size, size)).safe_if(false);
    if checker.structures.iter().any(|run| run.end > first_missing) || geometry.root >= first_missing {
        checker.log.leave(finding, "its tables lie beyond the medium; try fatdump recover");
        checker.log.freeze("the volume does not fit its medium");
        return Ok(false);
    }
    let grows = checker.editor.draft.overlay.base.medium().is_resizable() && is_size_plausible(heap);
    let repair = if grows { "extend the image with zeros" } else { "shrink the volume to its medium" };
    let is_approved = checker.log.propose_foundation(finding.repair(repair));

    // Shrinking also gives up the cluster that is only partly on the medium.
    let limit = if grows { size } else { heap.cluster_offset(first_missing) };
    let survey = checker.survey_watching(first_missing..heap.end())?;
    for file in &survey.files {
        cut_file(checker, &survey, file, limit);
    }
    checker.editor.commit();
    if !is_approved || checker.log.is_frozen() {
        return Ok(false);
    }
    if grows {
        checker.editor.draft.resize(heap.size);
    } else {
        shrink(checker, first_missing, size);
    }
    Ok(true)
}

/// A size that is far beyond the last cluster is a wrong number, and no reason to make a huge image file.
fn is_size_plausible(heap: Heap) -> bool {
    let after_last_cluster = heap.size - heap.cluster_offset(heap.end());
    after_last_cluster <= heap.size / 64 + heap.bytes_in(1)
}

/// Cuts a file where it first reaches beyond the byte offset `limit`, if it does.
fn cut_file(checker: &mut Checker, survey: &Survey, file: &File, limit: u64) {
    let heap = checker.editor.heap();
    let size = file.metadata.size;
    let ranges = heap.byte_ranges(&file.runs, size);
    let Some(cut) = ranges.iter().position(|range| range.end > limit) else { return };
    let present: u64 = ranges[..=cut].iter().map(|range| limit.clamp(range.start, range.end) - range.start).sum();
    let message = format!("only the first {present} of its {size} bytes are on the medium");
    let finding = Finding::new(&kind::FILE_TRUNCATED, file.offset(), message)
        .at(survey.path_in(file.dir, &file.name))
        .safe_if(false)
        .repair("cut the file there")
        .leaves_damaged(format!("cut from {size} to {present} bytes"));
    if checker.log.propose_foundation(finding) {
        let (kept, _) = split(&file.runs, heap.clusters_for(present));
        checker.editor.set_extents(&file.entry, EntryMetadata { size: present, ..file.metadata }, &kept);
    }
}

/// Ends the volume before the cluster `first_missing`, on a medium of `size` bytes.
fn shrink(checker: &mut Checker, first_missing: u32, size: u64) {
    let heap = checker.editor.allocation.table.geometry.heap;
    let beyond = first_missing..heap.end();
    checker.editor.allocation.mark_free(Phase::Last, &[beyond]);
    checker.editor.commit();
    checker.editor.allocation.table.geometry.heap =
        Heap { clusters: first_missing - FIRST_CLUSTER, size: size - size % u64::from(heap.sector_size), ..heap };
    // A lost directory may reach beyond the new end. What is left of it is found again.
    checker.orphans.clear();
    checker.boot.store(&checker.editor.allocation.table.geometry);
    write_boot(&mut checker.editor.draft, &checker.boot);
    checker.editor.commit();
}

/// Clears the marks of an I/O error and of an unclean unmount, unless other errors are left.
pub(super) fn clear_flags(checker: &mut Checker) {
    let obstacle = checker.log.has_errors_left().then_some("other errors are left");
    let old_flags = checker.boot.sector().flags.get();
    let mut flags = old_flags;
    let io_error = Finding::new(&kind::HARD_ERROR, FLAGS_AT as u64, "a driver has recorded an I/O error")
        .repair("clear the flag; -t scans for bad sectors");
    if flags & MEDIA_FAILURE != 0 && checker.log.propose_unless(obstacle, io_error) {
        flags &= !MEDIA_FAILURE;
    }
    let dirty = Finding::new(&kind::DIRTY, 0, "the volume was not unmounted cleanly").repair("clear the dirty flag");
    if flags & DIRTY != 0 && checker.log.propose_unless(obstacle, dirty) {
        flags &= !DIRTY;
    }
    let is_fully_repaired = obstacle.is_none() && !checker.editor.draft.plan.is_empty();
    if flags != old_flags || is_fully_repaired {
        checker.editor.allocation.set_dirty(&mut checker.editor.draft, Phase::Last, false);
        checker.editor.draft.write(Phase::Last, FLAGS_AT as u64, &(flags & !CLEAR_TO_ZERO).to_le_bytes());
        checker.editor.commit();
    }
}
