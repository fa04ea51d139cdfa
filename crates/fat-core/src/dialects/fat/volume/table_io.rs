//! Reads the allocation table in large blocks, and compares its copies on the way.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use super::page::{PAGE_ENTRIES, Page};
use super::table::Table;
use crate::dialects::fat::record::geometry::Geometry;
use crate::error::{Error, Result};
use crate::model::observer::{Observer, tick};
use crate::model::storage::{Storage, is_zero, read_salvaging};

/// Pages in one read: 256 KiB of FAT32, which stays in the processor's cache while it is compared and decoded.
const PAGES_PER_READ: usize = 16;
/// A second thread pays from here on.
const PAGES_FOR_TWO_THREADS: usize = 128;
/// Each fragment costs four bytes of memory.
const MAX_FRAGMENTS: usize = 1 << 25;

/// Where a range of pages lies within a FAT.
pub(crate) fn page_bytes(geometry: &Geometry, pages: Range<u32>) -> Range<u64> {
    let at = |page: u32| geometry.fat_type.table_bytes((page * PAGE_ENTRIES).min(geometry.end()));
    at(pages.start)..at(pages.end)
}

/// One page of one FAT, with the offsets in it of the blocks that could not be read.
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
    let count = table.pages.len();
    let is_shared = count >= PAGES_FOR_TWO_THREADS && crate::model::ordered_parallel::has_second_processor();
    let disputed = if is_shared {
        let middle = (count / 2).next_multiple_of(PAGES_PER_READ);
        let (low, high) = table.pages.split_at_mut(middle);
        std::thread::scope(|scope| {
            let helper = scope.spawn(|| loader.fill(high, middle as u32, &()));
            let low = loader.fill(low, 0, observer);
            let high = helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            Ok::<_, Error>([low?, high?].concat())
        })?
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
    fn fill(&self, pages: &mut [Option<Box<Page>>], first_page: u32, observer: &dyn Observer) -> Result<Vec<u32>> {
        let geometry = self.geometry;
        let page_size = geometry.fat_type.table_bytes(PAGE_ENTRIES) as usize;
        let (mut primary, mut other, mut disputed) = (Vec::new(), Vec::new(), Vec::new());
        let (total, mut after_zeros) = (pages.len() as u64, false);
        for (batch, pages) in pages.chunks_mut(PAGES_PER_READ).enumerate() {
            let done = batch * PAGES_PER_READ;
            self.stop_others_on(tick(observer, "Reading the FAT", done as u64, total))?;
            if self.failed.load(Relaxed) {
                break;
            }
            let first = first_page + done as u32;
            let span = page_bytes(geometry, first..first + pages.len() as u32);
            let start = |copy| geometry.fat_offset(copy) + span.start;
            let length = span.end - span.start;
            if after_zeros
                && self.copies.clone().all(|copy| self.storage.next_data(start(copy)) >= start(copy) + length)
            {
                continue;
            }
            let mut is_disputed = [false; PAGES_PER_READ];
            for copy in self.copies.clone() {
                let buffer = if copy == self.copies.start { &mut primary } else { &mut other };
                buffer.resize(length as usize, 0);
                read_salvaging(self.storage, start(copy), buffer)
                    .iter()
                    .for_each(|at| is_disputed[at / page_size] = true);
                if copy != self.copies.start {
                    let pairs = primary.chunks(page_size).zip(other.chunks(page_size));
                    is_disputed.iter_mut().zip(pairs).for_each(|(flag, (ours, theirs))| *flag |= ours != theirs);
                }
            }
            disputed.extend((first..).zip(is_disputed).filter(|(_, flag)| *flag).map(|(page, _)| page));
            for ((index, page), bytes) in (first..).zip(pages.iter_mut()).zip(primary.chunks(page_size)) {
                *page = Page::decode(geometry.fat_type, bytes, index * PAGE_ENTRIES, geometry.end());
            }
            after_zeros = is_zero(&primary[primary.len().saturating_sub(64)..]);
            self.stop_others_on(self.count_fragments(pages))?;
        }
        Ok(disputed)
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
