//! The FAT of the resized volume, and the tables that lie in its clusters.

use std::ops::Range;

use super::{Resize, Transfer, Visit, fill};
use crate::error::Result;
use crate::model::clusters::chain::Link;
use crate::model::clusters::set::{Run, single};
use crate::model::dialect::resize::NewLayout;
use crate::operations::rearrange::inventory::ROOT;

/// The FAT is built in parts of this many entries. A part in which all are free is not built, but zeroed.
const ENTRIES_PER_PART: u32 = 1 << 16;

/// Consecutive entries of the FAT. Each but the last links to the next.
struct LinkedRun {
    run: Run,
    last_link: Link,
}

impl LinkedRun {
    fn link_of(&self, cluster: u32) -> Link {
        if cluster + 1 == self.run.end { self.last_link } else { Link::Next(cluster + 1) }
    }
}

pub(super) fn write(resize: &Resize, visit: Visit) -> Result<()> {
    let links = links(resize);
    for fat in resize.layout.fats() {
        write_fat(&*resize.layout, fat, &links, visit)?;
    }
    let contents = resize.layout.table_contents(&resize.resizer.sizing.old, &resize.remap.claimed);
    for (run, bytes) in resize.remap.tables.iter().zip(contents) {
        fill(&[resize.layout.heap().bytes_of(run)], &bytes, visit)?;
    }
    Ok(())
}

/// Writes one copy of the FAT to the bytes `fat`.
fn write_fat(layout: &dyn NewLayout, fat: Range<u64>, mut links: &[LinkedRun], visit: Visit) -> Result<()> {
    let offset_of = |entry: u32| (fat.start + u64::from(entry) * u64::from(layout.link_bits()) / 8).min(fat.end);
    let mut entries_done = 0;
    while let Some(next) = links.first() {
        let start = entries_done.max(next.run.start / ENTRIES_PER_PART * ENTRIES_PER_PART);
        let end = start.saturating_add(ENTRIES_PER_PART);
        visit(Transfer::Zero(offset_of(entries_done)..offset_of(start)))?;

        let mut part = vec![0; (offset_of(end) - offset_of(start)) as usize];
        for linked in links.iter().take_while(|linked| linked.run.start < end) {
            for cluster in linked.run.start.max(start)..linked.run.end.min(end) {
                layout.store_link(&mut part, cluster - start, linked.link_of(cluster));
            }
        }
        visit(Transfer::Write(offset_of(start), &part))?;

        links = &links[links.partition_point(|linked| linked.run.end <= end)..];
        entries_done = end;
    }
    visit(Transfer::Zero(offset_of(entries_done)..fat.end))
}

/// Returns all the entries of the FAT that are not free, in ascending order.
fn links(resize: &Resize) -> Vec<LinkedRun> {
    let remap = &resize.remap;
    let heap = resize.layout.heap();
    // The first two entries are reserved.
    let mut links = vec![
        LinkedRun { run: single(0), last_link: Link::Invalid(resize.layout.media_entry()) },
        LinkedRun { run: single(1), last_link: Link::End },
    ];
    for (id, runs) in remap.runs.iter().enumerate() {
        if id == ROOT || resize.codec.needs_chain(runs, heap) {
            add_chain(&mut links, runs);
        }
    }
    for table in &remap.tables {
        add_chain(&mut links, std::slice::from_ref(table));
    }
    for cluster in remap.bad.iter().cloned().flatten() {
        links.push(LinkedRun { run: single(cluster), last_link: Link::Bad });
    }
    links.sort_unstable_by_key(|linked| linked.run.start);
    links
}

fn add_chain(links: &mut Vec<LinkedRun>, runs: &[Run]) {
    for (index, run) in runs.iter().enumerate() {
        let last_link = runs.get(index + 1).map_or(Link::End, |next| Link::Next(next.start));
        links.push(LinkedRun { run: run.clone(), last_link });
    }
}
