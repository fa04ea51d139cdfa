//! Reads the allocation table in large blocks, and compares its copies on the way.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use super::page::{PAGE_ENTRIES, Page};
use super::table::Table;
use crate::dialects::fat::record::geometry::Geometry;
use crate::error::{Error, Result};
use crate::model::observer::{Observer, tick};
use crate::model::ordered_parallel::has_second_processor;
use crate::model::storage::{Storage, is_zero, read_salvaging};

/// The number of pages in one read. They are 256 KiB of FAT32, which stay in the processor's cache while they are
/// compared and decoded.
const PAGES_PER_READ: usize = 16;
/// For a table with at least this many pages, a second thread saves time.
const PAGES_FOR_TWO_THREADS: usize = 128;
/// The limit on jumps and invalid entries. Each costs four bytes of memory.
const MAX_FRAGMENTS: usize = 1 << 25;
/// If a read ends in this many zeros, the storage is asked whether a hole follows.
const ZEROS_BEFORE_HOLE: usize = 64;

/// Returns the bytes of a FAT that hold a range of pages.
pub(crate) fn page_bytes(geometry: &Geometry, pages: Range<u32>) -> Range<u64> {
    let start_of = |page: u32| geometry.fat_type.table_bytes((page * PAGE_ENTRIES).min(geometry.end()));
    start_of(pages.start)..start_of(pages.end)
}

/// Reads one page of one FAT. Also returns the offsets in the page of the blocks that could not be read.
pub(crate) fn read_page(storage: &dyn Storage, geometry: &Geometry, copy: u32, page: u32) -> (Vec<u8>, Vec<usize>) {
    let span = page_bytes(geometry, page..page + 1);
    let mut bytes = vec![0; (span.end - span.start) as usize];
    let failed = read_salvaging(storage, geometry.fat_offset(copy) + span.start, &mut bytes);
    (bytes, failed)
}

/// Loads the first of `copies`. Also returns the pages in which the copies differ or cannot all be read.
pub(crate) fn load(
    storage: &dyn Storage,
    geometry: &Geometry,
    copies: Range<u32>,
    observer: &dyn Observer,
) -> Result<(Table, Vec<u32>)> {
    let mut table = Table::new(geometry);
    let loader = Loader { storage, geometry, copies, fragments: AtomicUsize::new(0), failed: AtomicBool::new(false) };
    let disputed = if table.pages.len() >= PAGES_FOR_TWO_THREADS && has_second_processor() {
        loader.fill_on_two_threads(&mut table.pages, observer)?
    } else {
        loader.fill(&mut table.pages, 0, observer)?
    };
    Ok((table, disputed))
}

struct Loader<'a> {
    storage: &'a dyn Storage,
    geometry: &'a Geometry,
    copies: Range<u32>,
    fragments: AtomicUsize,
    /// Tells the other thread to stop.
    failed: AtomicBool,
}

impl Loader<'_> {
    fn fill_on_two_threads(&self, pages: &mut [Option<Box<Page>>], observer: &dyn Observer) -> Result<Vec<u32>> {
        let middle = (pages.len() / 2).next_multiple_of(PAGES_PER_READ);
        let (low_pages, high_pages) = pages.split_at_mut(middle);
        std::thread::scope(|scope| {
            let second_thread = scope.spawn(|| self.fill(high_pages, middle as u32, &()));
            let low = self.fill(low_pages, 0, observer);
            let high = second_thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            Ok([low?, high?].concat())
        })
    }

    /// Decodes the pages from `first_page` on, and returns the numbers of those that are disputed.
    fn fill(&self, pages: &mut [Option<Box<Page>>], first_page: u32, observer: &dyn Observer) -> Result<Vec<u32>> {
        let geometry = self.geometry;
        let total = pages.len() as u64;
        let mut primary = Vec::new();
        let mut other = Vec::new();
        let mut disputed = Vec::new();
        let mut is_after_zeros = false;
        for (batch_index, batch) in pages.chunks_mut(PAGES_PER_READ).enumerate() {
            let done = batch_index * PAGES_PER_READ;
            self.stop_others_on(tick(observer, "Reading the FAT", done as u64, total))?;
            if self.failed.load(Relaxed) {
                break;
            }
            let first = first_page + done as u32;
            let span = page_bytes(geometry, first..first + batch.len() as u32);
            if is_after_zeros && self.is_hole_in_all_copies(&span) {
                continue;
            }
            let is_disputed = self.read_and_compare(&span, &mut primary, &mut other);
            for (index, (page, bytes)) in batch.iter_mut().zip(primary.chunks(self.page_size())).enumerate() {
                let number = first + index as u32;
                *page = Page::decode(geometry.fat_type, bytes, number * PAGE_ENTRIES, geometry.end());
                if is_disputed[index] {
                    disputed.push(number);
                }
            }
            is_after_zeros = is_zero(&primary[primary.len().saturating_sub(ZEROS_BEFORE_HOLE)..]);
            self.stop_others_on(self.count_fragments(batch))?;
        }
        Ok(disputed)
    }

    fn page_size(&self) -> usize {
        self.geometry.fat_type.table_bytes(PAGE_ENTRIES) as usize
    }

    fn is_hole_in_all_copies(&self, span: &Range<u64>) -> bool {
        self.copies.clone().all(|copy| {
            let fat_offset = self.geometry.fat_offset(copy);
            self.storage.next_data(fat_offset + span.start) >= fat_offset + span.end
        })
    }

    /// Reads `span` of the first copy into `primary`, and of each later copy into `other`. Returns for each page
    /// whether the copies differ in it, or one of them cannot be read.
    fn read_and_compare(
        &self,
        span: &Range<u64>,
        primary: &mut Vec<u8>,
        other: &mut Vec<u8>,
    ) -> [bool; PAGES_PER_READ] {
        let page_size = self.page_size();
        let mut is_disputed = [false; PAGES_PER_READ];
        for copy in self.copies.clone() {
            let is_primary = copy == self.copies.start;
            let buffer = if is_primary { &mut *primary } else { &mut *other };
            buffer.resize((span.end - span.start) as usize, 0);
            for failed_at in read_salvaging(self.storage, self.geometry.fat_offset(copy) + span.start, buffer) {
                is_disputed[failed_at / page_size] = true;
            }
            if !is_primary {
                for (index, (ours, theirs)) in primary.chunks(page_size).zip(other.chunks(page_size)).enumerate() {
                    is_disputed[index] |= ours != theirs;
                }
            }
        }
        is_disputed
    }

    fn count_fragments(&self, pages: &[Option<Box<Page>>]) -> Result<()> {
        let more = pages.iter().flatten().map(|page| page.values().len()).sum();
        if self.fragments.fetch_add(more, Relaxed) + more > MAX_FRAGMENTS {
            let problem =
                format!("the FAT has more than {MAX_FRAGMENTS} jumps and invalid entries, which is the limit");
            return Err(Error::refused(problem, "fatdump extract, which reads only the chains that it needs"));
        }
        Ok(())
    }

    fn stop_others_on(&self, result: Result<()>) -> Result<()> {
        result.inspect_err(|_| self.failed.store(true, Relaxed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::fat::record::fat_type::{FatType, Link};

    #[test]
    fn the_first_copy_is_loaded_and_the_pages_that_differ_are_named() {
        let geometry = Geometry { fat_sectors: 40, clusters: 10_000, ..Geometry::blank(FatType::Fat16, 512) };
        let mut disk = vec![0; 81 * 512];
        FatType::Fat16.write(&mut disk[512..], 5000, 0xFFFF);
        let (table, disputed) = load(&disk, &geometry, 0..2, &()).unwrap();
        assert_eq!(table.get(5000), Link::End);
        assert_eq!(disputed, [1]);
    }
}
