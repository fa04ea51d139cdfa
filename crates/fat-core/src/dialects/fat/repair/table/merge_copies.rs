//! Makes one table of FAT copies that differ.
//!
//! First each entry is taken from the copy whose sector looks least like noise, and an allocated entry beats a
//! free one, which loses nothing. Then the tree can overrule that; see `overrule_by_tree`.

use super::disputed_page::DisputedPage;
use super::overrule_by_tree::{Alternatives, consult_tree};
use crate::dialects::fat::change::editor::FatEditor;
use crate::dialects::fat::check::survey::Survey;
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, Link};
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::volume::table::Table;
use crate::dialects::fat::volume::table_io::{self, page_bytes, read_page};
use crate::error::Result;
use crate::model::dialect::repair::Editor;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::observer::tick;
use crate::model::plan::draft::Phase;
use crate::model::wording::counted;

/// This bounds the memory for the entries that the first decision rejects.
const MAX_ALTERNATIVES: usize = 1 << 20;

/// Loads the FAT in use, and returns the pages in which the copies differ.
pub(crate) fn load(checker: &mut Checker) -> Result<Vec<u32>> {
    let editor = &mut checker.editor;
    editor.table = Table::new(&editor.geometry);
    let (table, disputed) =
        table_io::load(&editor.draft.overlay, &editor.geometry, editor.geometry.live_fats(), checker.observer)?;
    editor.table = table;
    Ok(disputed)
}

/// Does what `load` does, but only for the pages that the plan has changed. The others would stay the same.
pub(crate) fn reload_changed(checker: &mut Checker) -> Vec<u32> {
    let FatEditor { geometry, draft, table, .. } = &mut checker.editor;
    let mut disputed = Vec::new();
    for page in 0..table.pages.len() as u32 {
        let span = page_bytes(geometry, page..page + 1);
        let mut starts = geometry.live_fats().map(|copy| geometry.fat_offset(copy));
        if !starts.any(|start| draft.overlay.is_changed(start + span.start..start + span.end)) {
            continue;
        }
        let copies: Vec<_> = geometry.live_fats().map(|copy| read_page(&draft.overlay, geometry, copy, page)).collect();
        let (primary, _) = &copies[0];
        table.replace_page(page, primary);
        if copies.iter().any(|(bytes, failed)| bytes != primary || !failed.is_empty()) {
            disputed.push(page);
        }
    }
    disputed
}

/// Merges the copies of the disputed pages, and returns a survey of the tree under the merged table.
pub(crate) fn merge(checker: &mut Checker, disputed: &[u32]) -> Result<Survey> {
    if disputed.is_empty() {
        return checker.survey();
    }
    let geometry = checker.editor.geometry;
    let decision = decide_by_entries(checker, disputed)?;
    let survey = consult_tree(checker, &Alternatives(decision.rejected))?;
    if let Some(unreadable) = decision.first_unreadable {
        let message = "a sector of the FAT cannot be read in any copy";
        let finding = Finding::new(&kind::FAT_UNREADABLE, geometry.fat_offset(0) + unreadable, message);
        checker.log.leave(finding, "repair a copy made with a rescue tool");
        checker.log.freeze("part of the FAT cannot be read");
        return Ok(survey);
    }
    let offset = geometry.fat_offset(0) + page_bytes(&geometry, disputed[0]..disputed[0]).start;
    let message = format!("the FAT copies differ in {}", counted(decision.differing_sectors, "sector"));
    let finding = Finding::new(&kind::FAT_COPIES_DIFFER, offset, message)
        .repair("merge them, by which agrees with the directory tree");
    if checker.log.propose_foundation(finding) {
        for &index in disputed {
            write_page(checker, index);
        }
        checker.editor.commit();
    }
    Ok(survey)
}

/// What was learned while the copies were merged entry by entry.
#[derive(Default)]
struct FirstDecision {
    /// The usable entries that were not chosen, in ascending order of their clusters.
    rejected: Vec<(u32, Link)>,
    differing_sectors: u64,
    /// The offset within a FAT of the first block that cannot be read in any copy.
    first_unreadable: Option<u64>,
}

/// Merges the disputed pages into the table in memory, without a look at the tree.
fn decide_by_entries(checker: &mut Checker, disputed: &[u32]) -> Result<FirstDecision> {
    let geometry = checker.editor.geometry;
    let mut decision = FirstDecision::default();
    let mut last_sector = None;
    for (done, &index) in disputed.iter().enumerate() {
        tick(checker.observer, "Merging the FATs", done as u64, disputed.len() as u64)?;
        let page = DisputedPage::read(&checker.editor.draft.overlay, &geometry, index, checker.options.preferred_fat);
        let merged = page.merged(|cluster, link| {
            if decision.rejected.len() < MAX_ALTERNATIVES {
                decision.rejected.push((cluster, link));
            }
        });
        checker.editor.table.replace_page(index, &merged);
        if page.has_destroyed_block() {
            checker.space.take_only_blank();
        }
        for block in page.blocks() {
            let differs = page.versions.iter().any(|version| !version.agrees_with(&merged, &block));
            let sector = (page.offset + block.start as u64) / u64::from(geometry.sector_size);
            if differs && last_sector != Some(sector) {
                decision.differing_sectors += 1;
                last_sector = Some(sector);
            }
        }
        decision.first_unreadable = decision.first_unreadable.or(page.first_unreadable());
    }
    Ok(decision)
}

/// Writes each block of a page to the copies in which it differs from the table in memory. The FAT in use comes first.
fn write_page(checker: &mut Checker, index: u32) {
    let geometry = checker.editor.geometry;
    let fat_type = geometry.fat_type;
    let page = DisputedPage::read(&checker.editor.draft.overlay, &geometry, index, checker.options.preferred_fat);
    let mut merged = page.merged(|_, _| {});
    for entry in page.entries().filter(|entry| page.first_cluster + entry >= FIRST_CLUSTER) {
        let link = checker.editor.table.get(page.first_cluster + entry);
        if link != fat_type.decode(fat_type.read(&merged, entry), geometry.end()) {
            fat_type.update(&mut merged, entry, fat_type.encode(link));
        }
    }
    for version in &page.versions {
        let phase = if version.copy == geometry.primary_fat() { Phase::Link } else { Phase::Join };
        for block in page.blocks().filter(|block| !version.agrees_with(&merged, block)) {
            let offset_in = |copy: u32| geometry.fat_offset(copy) + page.offset + block.start as u64;
            let target = offset_in(version.copy);
            match page.versions.iter().find(|source| source.agrees_with(&merged, &block)) {
                Some(source) => checker.editor.draft.copy(phase, offset_in(source.copy), target, block.len() as u64),
                None => checker.editor.draft.write(phase, target, &merged[block]),
            }
        }
    }
}
