//! A volume that is larger than its medium.
//!
//! Files are cut before the medium is extended, so that none ever reads the new zeros as its own bytes.

use super::sector;
use crate::dialects::fat::check::survey::Survey;
use crate::dialects::fat::record::fat_type::{FatType, Link};
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::repair::table::merge_copies;
use crate::error::Result;
use crate::model::clusters::set::{ClusterSet, last_of, split};
use crate::model::dialect::repair::Editor;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::wording::truncation_message;

pub(crate) fn repair(checker: &mut Checker, survey: Survey) -> Result<Survey> {
    let (geometry, medium) = (checker.editor.geometry, checker.editor.draft.overlay.base.medium());
    if geometry.size() <= medium.size() {
        return Ok(survey);
    }
    let message = truncation_message(geometry.size(), medium.size());
    let finding = Finding::new(&kind::VOLUME_TRUNCATED, medium.size(), message).safe_if(false);
    let smaller = geometry.fitted_to(medium.size());
    let was_undersized =
        geometry.fat_type == FatType::Fat32 && !geometry.fat_type.cluster_counts().contains(&geometry.clusters);
    let keeps_type = smaller.survives_storing()
        && (was_undersized || geometry.fat_type.cluster_counts().contains(&smaller.clusters));
    // A size that the FAT has no entries for is a wrong number, and no reason for a huge file.
    let grows = medium.is_resizable()
        && (geometry.size() - geometry.fitted_to(geometry.size()).size() <= geometry.size() / 64 || !keeps_type);
    if grows {
        checker.log.propose_foundation(finding.repair("extend the image with zeros"));
    } else if keeps_type && checker.has_parameters() {
        checker.log.propose_foundation(finding.repair("shrink the volume to its medium"));
    } else {
        checker.log.leave(finding, "it cannot shrink that far and keep its type; repair a copy in an image file");
        checker.log.freeze("the volume does not fit its medium");
    }
    let survey = cut_files(checker, survey)?;
    if checker.log.is_frozen() {
        return Ok(survey);
    } else if grows {
        checker.editor.resize(geometry.size());
        return Ok(survey);
    }
    let beyond = smaller.end()..geometry.end();
    checker.editor.free(std::slice::from_ref(&beyond));
    checker.editor.commit();
    sector::resize(checker, smaller);
    merge_copies::load(checker)?;
    checker.resurvey(survey)
}

/// The first byte of the volume that no file can keep.
pub(crate) fn end_of_data(checker: &Checker) -> u64 {
    let (geometry, medium) = (&checker.editor.geometry, checker.editor.draft.overlay.base.medium());
    // Shrinking also gives up the cluster that is there in part.
    geometry
        .cluster_at(medium.size())
        .filter(|_| !medium.is_resizable())
        .map_or(medium.size(), |cluster| geometry.cluster_offset(cluster))
}

/// Cuts each file where it first reaches beyond the medium.
pub(crate) fn cut_files(checker: &mut Checker, survey: Survey) -> Result<Survey> {
    let (geometry, limit) = (checker.editor.geometry, end_of_data(checker));
    let Some(first_missing) = geometry
        .cluster_at(limit)
        .filter(|&number| checker.editor.table.next_used(number..geometry.end()) < geometry.end())
    else {
        return Ok(survey);
    };
    let mut missing = ClusterSet::new(geometry.end());
    missing.insert(first_missing..checker.editor.table.last_used().unwrap_or(0) + 1);
    drop(survey);
    let survey = checker.survey_watching(Some(&missing))?;
    for file in &survey.files {
        let mut present = 0;
        let is_cut = file.runs.iter().any(|run| {
            let (start, end) = (geometry.cluster_offset(run.start), geometry.cluster_offset(run.end));
            present += limit.clamp(start, end) - start;
            end > limit
        });
        let size = file.entry.size.get();
        let Some(present) = u32::try_from(present).ok().filter(|present| is_cut && *present < size) else { continue };
        let message = format!("only the first {present} of its {size} bytes are on the medium");
        let finding = Finding::new(&kind::FILE_TRUNCATED, file.offset, message).at(survey.path_of(file)).safe_if(false);
        if checker.log.propose_foundation(
            finding.repair("cut the file there").leaves_damaged(format!("cut from {size} to {present} bytes")),
        ) {
            let kept = split(&file.runs, geometry.clusters_for(present)).0;
            let entry = if kept.is_empty() { file.entry.starting_at(0, geometry.fat_type) } else { file.entry };
            checker.editor.write_entry(Phase::Entry, file.offset, entry.sized(present));
            last_of(&kept).into_iter().for_each(|last| checker.editor.link(Phase::Cut, last, Link::End));
        }
    }
    checker.editor.commit();
    checker.resurvey(survey)
}
