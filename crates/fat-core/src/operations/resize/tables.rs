//! The FAT of the resized volume, and the tables that lie in its clusters.

use super::{Resize, Transfer, Visit, fill};
use crate::error::Result;
use crate::model::clusters::chain::Link;
use crate::model::clusters::set::{Run, single};
use crate::model::entry::node::EntryMetadata;
use crate::operations::rearrange::inventory::ROOT;

const ENTRIES_PER_WRITE: u32 = 1 << 16;

pub(super) fn write(resize: &Resize, visit: Visit) -> Result<()> {
    let (layout, remap, heap, links) = (&resize.layout, &resize.remap, resize.layout.heap(), links(resize));
    for fat in layout.fats() {
        let offset = |index: u32| (fat.start + u64::from(index) * u64::from(layout.link_bits()) / 8).min(fat.end);
        let (mut rest, mut done) = (&links[..], 0);
        while let Some((next, _)) = rest.first() {
            let from = done.max(next.start / ENTRIES_PER_WRITE * ENTRIES_PER_WRITE);
            visit(Transfer::Zero(offset(done)..offset(from)))?;
            done = from.saturating_add(ENTRIES_PER_WRITE);
            let mut bytes = vec![0; (offset(done) - offset(from)) as usize];
            for (run, last) in rest.iter().take_while(|(run, _)| run.start < done) {
                for cluster in run.start.max(from)..run.end.min(done) {
                    layout.store_link(
                        &mut bytes,
                        cluster - from,
                        if cluster + 1 == run.end { *last } else { Link::Next(cluster + 1) },
                    );
                }
            }
            visit(Transfer::Write(offset(from), &bytes))?;
            rest = &rest[rest.partition_point(|(run, _)| run.end <= done)..];
        }
        visit(Transfer::Zero(offset(done)..fat.end))?;
    }
    let contents = layout.table_contents(&resize.resizer.sizing.old, &remap.claimed);
    remap.tables.iter().zip(contents).try_for_each(|(run, bytes)| fill(&[heap.bytes_of(run)], &bytes, visit))
}

/// Each run that has entries in the FAT, with the link of its last cluster, in ascending order.
fn links(resize: &Resize) -> Vec<(Run, Link)> {
    let (remap, heap) = (&resize.remap, resize.layout.heap());
    let needs_chain = |(id, runs): &(usize, &[Run])| {
        let mut metadata = EntryMetadata::default();
        resize.codec.set_extents(&mut metadata, runs, heap);
        *id == ROOT || !metadata.is_contiguous
    };
    let mut links = vec![(0..1, Link::Invalid(resize.layout.media_entry())), (1..2, Link::End)];
    for runs in remap
        .runs
        .iter()
        .map(AsRef::as_ref)
        .enumerate()
        .filter(needs_chain)
        .map(|(_, runs)| runs)
        .chain(remap.tables.chunks(1))
    {
        links.extend(
            runs.iter().cloned().zip(runs.iter().skip(1).map(|next| Link::Next(next.start)).chain([Link::End])),
        );
    }
    links.extend(remap.bad.iter().cloned().flatten().map(|cluster| (single(cluster), Link::Bad)));
    links.sort_unstable_by_key(|(run, _)| run.start);
    links
}
