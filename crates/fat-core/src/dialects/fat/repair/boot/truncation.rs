//! A volume that is larger than its medium.
//!
//! Files are cut before the medium is extended, so that none ever reads the new zeros as its own bytes.

use super::sector;
use crate::dialects::fat::check::survey::{File, Survey};
use crate::dialects::fat::record::fat_type::{FatType, Link};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::repair::table::merge_copies;
use crate::error::Result;
use crate::model::clusters::set::{ClusterSet, Run, last_of, split};
use crate::model::dialect::repair::Editor;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::wording::truncation_message;

/// Extends the medium, or shrinks the volume, so that the volume fits.
pub(crate) fn repair(checker: &mut Checker, survey: Survey) -> Result<Survey> {
    let geometry = checker.editor.geometry;
    let medium = checker.editor.draft.overlay.base.medium();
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
    let grows = medium.is_resizable() && (is_size_plausible(&geometry) || !keeps_type);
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
    }
    if grows {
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

/// A size that the FAT has no entries for is a wrong number, and no reason to make a huge image file.
fn is_size_plausible(geometry: &Geometry) -> bool {
    let unaddressed = geometry.size() - geometry.fitted_to(geometry.size()).size();
    unaddressed <= geometry.size() / 64
}

/// Returns the offset of the first byte of the volume that no file can keep.
pub(crate) fn end_of_data(checker: &Checker) -> u64 {
    let geometry = &checker.editor.geometry;
    let medium = checker.editor.draft.overlay.base.medium();
    match geometry.cluster_at(medium.size()) {
        // Shrinking also gives up the cluster that is only partly on the medium.
        Some(cluster) if !medium.is_resizable() => geometry.cluster_offset(cluster),
        _ => medium.size(),
    }
}

/// Cuts each file where it first reaches beyond the medium.
pub(crate) fn cut_files(checker: &mut Checker, survey: Survey) -> Result<Survey> {
    let geometry = checker.editor.geometry;
    let limit = end_of_data(checker);
    let Some(first_missing) = geometry.cluster_at(limit) else { return Ok(survey) };
    let is_any_used = checker.editor.table.next_used(first_missing..geometry.end()) < geometry.end();
    if !is_any_used {
        return Ok(survey);
    }
    let mut missing = ClusterSet::new(geometry.end());
    missing.insert(first_missing..checker.editor.table.last_used().unwrap_or(0) + 1);
    drop(survey);
    let survey = checker.survey_watching(Some(&missing))?;
    for file in &survey.files {
        if let Some(present) = bytes_before_limit(&geometry, &file.runs, limit)
            && present < file.entry.size.get()
        {
            cut_file(checker, &survey, file, present);
        }
    }
    checker.editor.commit();
    checker.resurvey(survey)
}

/// Returns how many bytes the runs hold before they first pass `limit`. Returns `None` if they never pass it, or only
/// after more bytes than a file can have.
fn bytes_before_limit(geometry: &Geometry, runs: &[Run], limit: u64) -> Option<u32> {
    let mut present = 0;
    for run in runs {
        let start = geometry.cluster_offset(run.start);
        let end = geometry.cluster_offset(run.end);
        present += limit.clamp(start, end) - start;
        if end > limit {
            return u32::try_from(present).ok();
        }
    }
    None
}

fn cut_file(checker: &mut Checker, survey: &Survey, file: &File, present: u32) {
    let geometry = checker.editor.geometry;
    let size = file.entry.size.get();
    let message = format!("only the first {present} of its {size} bytes are on the medium");
    let finding = Finding::new(&kind::FILE_TRUNCATED, file.offset, message)
        .at(survey.path_of(file))
        .safe_if(false)
        .repair("cut the file there")
        .leaves_damaged(format!("cut from {size} to {present} bytes"));
    if !checker.log.propose_foundation(finding) {
        return;
    }
    let (kept, _) = split(&file.runs, geometry.clusters_for(present));
    let entry = if kept.is_empty() { file.entry.starting_at(0, geometry.fat_type) } else { file.entry };
    checker.editor.write_entry(Phase::Entry, file.offset, entry.sized(present));
    if let Some(last) = last_of(&kept) {
        checker.editor.link(Phase::Cut, last, Link::End);
    }
}
