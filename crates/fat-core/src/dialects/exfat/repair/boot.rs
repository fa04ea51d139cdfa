//! The boot regions, the size of the volume, and its flags.

use super::checker::Checker;
use crate::dialects::exfat::change::editor::write_boot;
use crate::dialects::exfat::check::survey::Survey;
use crate::dialects::exfat::locate::Located;
use crate::dialects::exfat::record::boot::{BootRegion, CLEAR_TO_ZERO, DIRTY, FLAGS_AT, Geometry, MEDIA_FAILURE};
use crate::error::Result;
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

pub(super) fn repair(checker: &mut Checker, located: &Located) {
    let (geometry, offset) = (located.geometry, located.geometry.backup_offset());
    if let Some(complaint) = &located.complaint {
        let repair = match located.origin {
            Origin::Backup => "restore it from the backup".into(),
            Origin::Inferred => {
                format!("write one for clusters of {}, as the tables show", human_size(geometry.heap.bytes_in(1)))
            }
            _ => "correct the checksum".to_owned(),
        };
        if checker.log.propose_foundation(
            Finding::new(&kind::BOOT_SECTOR, 0, complaint).repair(repair).safe_if(located.origin == Origin::Backup),
        ) {
            match located.origin {
                Origin::Backup => checker.editor.draft.write(Phase::Entry, 0, &checker.boot.0),
                _ => write_boot(&mut checker.editor.draft, &checker.boot),
            }
        }
    } else {
        let backup = BootRegion::read(checker.editor.storage(), offset).ok().filter(|pair| pair.0.is_sealed());
        let message = backup
            .as_ref()
            .map_or("the backup boot region is destroyed", |_| "the backup boot region has other parameters");
        let finding = Finding::new(&kind::BACKUP_BOOT_SECTOR, offset, message).repair("copy the boot region over it");
        if backup.is_none_or(|backup| Geometry { active: geometry.active, ..backup.1 } != geometry)
            && checker.log.propose(finding)
        {
            checker.editor.draft.write(Phase::Data, offset, &checker.boot.0);
        }
    }
    checker.editor.commit();
}

/// Files are cut before the medium is extended, so that none ever reads the new zeros as its own bytes.
pub(super) fn fit_to_medium(checker: &mut Checker, _: &Survey) -> Result<bool> {
    let (geometry, medium) = (checker.editor.allocation.table.geometry, checker.editor.draft.overlay.base.medium());
    let (heap, size) = (geometry.heap, checker.editor.storage().size());
    if heap.size <= size {
        return Ok(false);
    }
    let whole_clusters = heap.cluster_at(size).unwrap_or(heap.end());
    let smaller = Heap { clusters: whole_clusters - 2, size: size - size % u64::from(heap.sector_size), ..heap };
    // A size that is far beyond the last cluster is a wrong number, and no reason for a huge file.
    let grows =
        medium.is_resizable() && heap.size - heap.cluster_offset(heap.end()) <= heap.size / 64 + heap.bytes_in(1);
    let message = truncation_message(heap.size, size);
    let finding = Finding::new(&kind::VOLUME_TRUNCATED, size, message).safe_if(false);
    if !checker.structures.iter().all(|run| run.end <= whole_clusters) || geometry.root >= whole_clusters {
        checker.log.leave(finding, "its tables lie beyond the medium; try fatdump recover");
        checker.log.freeze("the volume does not fit its medium");
        return Ok(false);
    }
    let is_approved = checker.log.propose_foundation(finding.repair(if grows {
        "extend the image with zeros"
    } else {
        "shrink the volume to its medium"
    }));
    let (beyond, limit) = (whole_clusters..heap.end(), if grows { size } else { heap.cluster_offset(whole_clusters) });
    let survey = checker.survey_watching(std::iter::once(beyond.clone()))?;
    for file in &survey.files {
        let ranges = heap.byte_ranges(&file.runs, file.metadata.size);
        let Some(cut) = ranges.iter().position(|range| range.end > limit) else { continue };
        let present: u64 = ranges[..=cut].iter().map(|range| limit.clamp(range.start, range.end) - range.start).sum();
        let message = format!("only the first {present} of its {} bytes are on the medium", file.metadata.size);
        let finding = Finding::new(&kind::FILE_TRUNCATED, file.entry[0].0, message)
            .at(survey.path_in(file.dir, &file.name))
            .safe_if(false);
        if checker.log.propose_foundation(
            finding
                .repair("cut the file there")
                .leaves_damaged(format!("cut from {} to {present} bytes", file.metadata.size)),
        ) {
            checker.editor.set_extents(
                &file.entry,
                EntryMetadata { size: present, ..file.metadata },
                &split(&file.runs, heap.clusters_for(present)).0,
            );
        }
    }
    checker.editor.commit();
    if !is_approved || checker.log.is_frozen() {
        return Ok(false);
    } else if grows {
        checker.editor.draft.resize(heap.size);
    } else {
        checker.editor.allocation.mark_free(Phase::Last, &[beyond]);
        checker.editor.commit();
        checker.editor.allocation.table.geometry.heap = smaller;
        // A lost directory may reach beyond the new end. What is left of it is found again.
        checker.orphans.clear();
        checker.boot.store(&checker.editor.allocation.table.geometry);
        write_boot(&mut checker.editor.draft, &checker.boot);
        checker.editor.commit();
    }
    Ok(true)
}

pub(super) fn clear_flags(checker: &mut Checker) {
    let (obstacle, mut flags) =
        (checker.log.has_errors_left().then_some("other errors are left"), checker.boot.sector().flags.get());
    let findings = [
        (
            MEDIA_FAILURE,
            Finding::new(&kind::HARD_ERROR, FLAGS_AT as u64, "a driver has recorded an I/O error")
                .repair("clear the flag; -t scans for bad sectors"),
        ),
        (DIRTY, Finding::new(&kind::DIRTY, 0, "the volume was not unmounted cleanly").repair("clear the dirty flag")),
    ];
    for (flag, finding) in findings {
        if flags & flag != 0 && checker.log.propose_unless(obstacle, finding) {
            flags &= !flag;
        }
    }
    if flags != checker.boot.sector().flags.get() || obstacle.is_none() && !checker.editor.draft.plan.is_empty() {
        checker.editor.allocation.set_dirty(&mut checker.editor.draft, Phase::Last, false);
        checker.editor.draft.write(Phase::Last, FLAGS_AT as u64, &(flags & !CLEAR_TO_ZERO).to_le_bytes());
        checker.editor.commit();
    }
}
