//! The FAT of the resized volume, and exFAT's bitmap and up-case table.

use super::shape::Shape;
use super::{Resize, Transfer, Visit, fill};
use crate::dialects::exfat::format::blueprint::bitmap_of;
use crate::dialects::exfat::volume::table::{BAD, END, MEDIA_ENTRY};
use crate::error::Result;
use crate::model::clusters::chain::Link;
use crate::model::clusters::set::{Run, single};

const ENTRIES_PER_WRITE: u32 = 1 << 16;

pub(super) fn write(resize: &Resize, visit: Visit) -> Result<()> {
    let (shape, remap, heap) = (&resize.shape, &resize.remap, resize.shape.heap());
    let (fat_type, [media, end, bad], size) = match shape {
        Shape::Fat(it) => (
            Some(it.fat_type),
            [it.fat_type.media_entry(it.media), it.fat_type.encode(Link::End), it.fat_type.encode(Link::Bad)],
            it.fat_size(),
        ),
        Shape::ExFat(it) => (None, [MEDIA_ENTRY, END, BAD], u64::from(it.fat_sectors) * u64::from(heap.sector_size)),
    };
    // Each run, and the value of its last entry.
    let mut links: Vec<(Run, u32)> = vec![(0..1, media), (1..2, end)];
    let chained = remap
        .runs
        .iter()
        .enumerate()
        .filter(|(id, runs)| fat_type.is_some() || *id == 0 || runs.len() > 1)
        .map(|it| &it.1[..]);
    for runs in chained.chain([&remap.bitmap[..], &remap.upcase]) {
        links.extend(runs.iter().cloned().zip(runs.iter().skip(1).map(|it| it.start).chain([end])));
    }
    links.extend(remap.bad.iter().cloned().flatten().map(|it| (single(it), bad)));
    links.sort_unstable_by_key(|it| it.0.start);
    let place = |index: u64| (index * fat_type.map_or(32, |it| it.bits().into()) / 8).min(size);
    for start in shape.fat_offsets() {
        let (mut rest, mut first) = (&links[..], 0);
        while let Some((next, _)) = rest.first() {
            let from = first.max(next.start / ENTRIES_PER_WRITE * ENTRIES_PER_WRITE);
            visit(Transfer::Zero(start + place(first.into())..start + place(from.into())))?;
            first = from.saturating_add(ENTRIES_PER_WRITE);
            let mut bytes = vec![0; (place(first.into()) - place(from.into())) as usize];
            for (run, last) in rest.iter().take_while(|it| it.0.start < first) {
                for cluster in run.start.max(from)..run.end.min(first) {
                    let (index, value) = (cluster - from, if cluster + 1 == run.end { *last } else { cluster + 1 });
                    match fat_type {
                        Some(it) => it.write(&mut bytes, index, value),
                        None => bytes.as_chunks_mut().0[index as usize] = value.to_le_bytes(),
                    }
                }
            }
            visit(Transfer::Write(start + place(from.into()), &bytes))?;
            rest = &rest[rest.partition_point(|it| it.0.end <= first)..];
        }
        visit(Transfer::Zero(start + place(first.into())..start + size))?;
    }
    if fat_type.is_none() {
        let all = remap.runs.iter().flatten().chain(&remap.bitmap).chain(&remap.upcase).chain(&remap.bad).cloned();
        fill(&heap.byte_ranges(&remap.bitmap, u64::MAX), &bitmap_of(all), visit)?;
        fill(&heap.byte_ranges(&remap.upcase, u64::MAX), &resize.resizer.upcase, visit)?;
    }
    Ok(())
}
