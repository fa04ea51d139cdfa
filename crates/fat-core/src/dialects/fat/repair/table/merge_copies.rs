//! Makes one table of FAT copies that differ.
//!
//! First each entry is taken from the copy whose sector looks least like noise, and an allocated entry beats a
//! free one, which loses nothing. Then the tree can overrule that; see `overrule_by_tree`.

use std::ops::Range;

use super::noise::{has_invalid_entries, is_wild};
use super::overrule_by_tree::{Alternatives, consult_tree};
use crate::dialects::fat::change::editor::FatEditor;
use crate::dialects::fat::check::survey::Survey;
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, Link};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::volume::page::PAGE_ENTRIES;
use crate::dialects::fat::volume::table::Table;
use crate::dialects::fat::volume::table_io::{self, page_bytes, read_page};
use crate::error::Result;
use crate::model::dialect::repair::Editor;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::observer::tick;
use crate::model::plan::draft::Phase;
use crate::model::storage::{BLOCK, Storage};
use crate::model::wording::counted;

/// Bounds the memory for entries that lost the first decision.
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

/// Like `load`, for the pages that the plan has changed. The others would come out as they are.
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

pub(crate) fn merge(checker: &mut Checker, disputed: &[u32]) -> Result<Survey> {
    if disputed.is_empty() {
        return checker.survey();
    }
    let geometry = checker.editor.geometry;
    let (mut alternatives, mut differing, mut last_sector, mut unread) = (Vec::new(), 0, None, None);
    for (done, &index) in disputed.iter().enumerate() {
        tick(checker.observer, "Merging the FATs", done as u64, disputed.len() as u64)?;
        let page = DisputedPage::read(&checker.editor.draft.overlay, &geometry, index, checker.options.preferred_fat);
        let merged = page.merged(|cluster, link| {
            if alternatives.len() < MAX_ALTERNATIVES {
                alternatives.push((cluster, link));
            }
        });
        checker.editor.table.replace_page(index, &merged);
        if page.copies.iter().any(|version| version.looks.contains(&Look::Spoilt)) {
            checker.space.take_only_blank();
        }
        for block in page.blocks().filter(|block| page.copies.iter().any(|version| !version.has(block, &merged))) {
            let sector = (page.start + block.start as u64) / u64::from(geometry.sector_size);
            differing += u64::from(last_sector.replace(sector) != Some(sector));
        }
        unread = unread.or(page
            .blocks()
            .find(|block| page.copies.iter().all(|version| version.failed.contains(&block.start)))
            .map(|range| page.start + range.start as u64));
    }
    let survey = consult_tree(checker, &Alternatives(alternatives))?;
    if let Some(at) = unread {
        let finding = Finding::new(
            &kind::FAT_UNREADABLE,
            geometry.fat_offset(0) + at,
            "a sector of the FAT cannot be read in any copy",
        );
        checker.log.leave(finding, "repair a copy made with a rescue tool");
        checker.log.freeze("part of the FAT cannot be read");
        return Ok(survey);
    }
    let offset = geometry.fat_offset(0) + page_bytes(&geometry, disputed[0]..disputed[0]).start;
    let finding = Finding::new(
        &kind::FAT_COPIES_DIFFER,
        offset,
        format!("the FAT copies differ in {}", counted(differing, "sector")),
    );
    if checker.log.propose_foundation(finding.repair("merge them, by which agrees with the directory tree")) {
        disputed.iter().for_each(|&index| write_page(checker, index));
        checker.editor.commit();
    }
    Ok(survey)
}

/// One page of one copy.
struct Version {
    copy: u32,
    bytes: Vec<u8>,
    /// Where unreadable blocks start.
    failed: Vec<usize>,
    /// For each block.
    looks: Vec<Look>,
}

/// How a block of a FAT looks, the best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Look {
    Plausible,
    /// With several links that lead to no cluster, as in a sector that was meant for another place.
    Flawed,
    /// Like noise, or like a volume that is fragmented to the last cluster.
    Wild,
    /// Unreadable, erased, or surely noise.
    Spoilt,
}

impl Version {
    fn has(&self, block: &Range<usize>, merged: &[u8]) -> bool {
        !self.failed.contains(&block.start) && self.bytes[block.clone()] == merged[block.clone()]
    }
}

struct DisputedPage<'a> {
    geometry: &'a Geometry,
    first: u32,
    /// Its offset within a FAT.
    start: u64,
    /// The copy that is believed in a tie comes first.
    copies: Vec<Version>,
}

impl<'a> DisputedPage<'a> {
    fn read(storage: &dyn Storage, geometry: &'a Geometry, index: u32, preferred: Option<u32>) -> Self {
        let mut page = Self {
            geometry,
            first: index * PAGE_ENTRIES,
            start: page_bytes(geometry, index..index).start,
            copies: Vec::new(),
        };
        for copy in geometry.live_fats() {
            let (bytes, failed) = read_page(storage, geometry, copy, index);
            let look = |(number, block): (usize, &[u8])| {
                let decode = |index| {
                    (
                        page.first + index,
                        geometry.fat_type.decode(geometry.fat_type.read(&bytes, index), geometry.end()),
                    )
                };
                let links = || page.entries_in(number).map(decode);
                // The first and the last byte may belong to a neighbour's 12-bit entry.
                let is_erased = block.len() > 16 && block[1..block.len() - 1].iter().all(|&byte| byte == 0xFF);
                match is_wild(links()) {
                    _ if is_erased || failed.contains(&(number * BLOCK)) => Look::Spoilt,
                    true if has_invalid_entries(links()) => Look::Spoilt,
                    true => Look::Wild,
                    false if has_invalid_entries(links()) => Look::Flawed,
                    false => Look::Plausible,
                }
            };
            let mut looks: Vec<Look> = bytes.chunks(BLOCK).enumerate().map(look).collect();
            // The last few entries of a FAT are too few to have a look of their own.
            if let (1..=32, [.., before, last]) = (bytes.len() % BLOCK, looks.as_mut_slice()) {
                *last = (*last).max(*before);
            }
            page.copies.push(Version { copy, bytes, failed, looks });
        }
        if let Some(index) = page.copies.iter().position(|version| Some(version.copy) == preferred) {
            page.copies[..=index].rotate_right(1);
        }
        page
    }

    fn entries(&self) -> Range<u32> {
        0..(self.geometry.end() - self.first).min(PAGE_ENTRIES)
    }

    /// The entries that start in a block.
    fn entries_in(&self, block: usize) -> Range<u32> {
        let at = |block: usize| {
            (((block * BLOCK * 8) as u32).div_ceil(self.geometry.fat_type.bits())).min(self.entries().end)
        };
        at(block)..at(block + 1)
    }

    fn blocks(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let length = self.copies[0].bytes.len();
        (0..length).step_by(BLOCK).map(move |start| start..length.min(start + BLOCK))
    }

    /// The first decision. `rejected` gets the usable entries that it skips.
    fn merged(&self, mut rejected: impl FnMut(u32, Link)) -> Vec<u8> {
        let (fat_type, end) = (self.geometry.fat_type, self.geometry.end());
        let least_spoilt =
            self.copies.iter().min_by_key(|version| version.looks.last().copied()).unwrap_or(&self.copies[0]);
        let mut merged = least_spoilt.bytes.clone();
        for index in self.entries() {
            let (cell, cluster) = (fat_type.cell(index), self.first + index);
            let values = self.copies.iter().map(|version| {
                (
                    version.looks[cell.start / BLOCK].max(version.looks[(cell.end - 1) / BLOCK]),
                    fat_type.read(&version.bytes, index),
                )
            });
            let weakness = |value: u32| match (cluster, fat_type.decode(value, end)) {
                (0, _) => u32::from(!fat_type.is_media_entry(value)),
                // Of two possible values, the lower one has a health bit cleared.
                (1, _) => {
                    if fat_type.is_state_entry(value) {
                        (value & fat_type.mask()) >> 4
                    } else {
                        u32::MAX
                    }
                }
                // A driver reads the last cluster of a file whatever its link says, unless that is free.
                (_, Link::Invalid(_)) => 1,
                (_, Link::Free) => 2,
                _ => 0,
            };
            let chosen = values.clone().min_by_key(|&(look, value)| (look, weakness(value))).map_or(0, |pair| pair.1);
            fat_type.write(&mut merged, index, chosen);
            for link in values
                .filter(|pair| pair.0 != Look::Spoilt)
                .map(|(_, value)| fat_type.decode(value, end))
                .filter(|link| matches!(link, Link::Next(_) | Link::End))
            {
                if cluster >= FIRST_CLUSTER && link != fat_type.decode(chosen, end) {
                    rejected(cluster, link);
                }
            }
        }
        merged
    }
}

/// Writes the blocks of a page that a copy does not have as the table now says: the FAT in use first.
fn write_page(checker: &mut Checker, index: u32) {
    let (geometry, fat_type) = (checker.editor.geometry, checker.editor.geometry.fat_type);
    let page = DisputedPage::read(&checker.editor.draft.overlay, &geometry, index, checker.options.preferred_fat);
    let mut merged = page.merged(|_, _| {});
    for entry in page.entries().filter(|entry| page.first + entry >= FIRST_CLUSTER) {
        let link = checker.editor.table.get(page.first + entry);
        if link != fat_type.decode(fat_type.read(&merged, entry), geometry.end()) {
            fat_type.update(&mut merged, entry, fat_type.encode(link));
        }
    }
    for version in &page.copies {
        let phase = if version.copy == geometry.primary_fat() { Phase::Link } else { Phase::Join };
        for block in page.blocks().filter(|block| !version.has(block, &merged)) {
            let at = |version: &Version| geometry.fat_offset(version.copy) + page.start + block.start as u64;
            match page.copies.iter().find(|version| version.has(&block, &merged)) {
                Some(source) => checker.editor.draft.copy(phase, at(source), at(version), block.len() as u64),
                None => checker.editor.draft.write(phase, at(version), &merged[block]),
            }
        }
    }
}
