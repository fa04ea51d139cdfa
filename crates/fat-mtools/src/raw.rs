//! `mcat` and `mbadblocks`, which work on sectors and not on files.

use std::io::Read;
use std::ops::Range;

use anyhow::{Context, Result};
use fat_cli::{parse_c_number, read_text, refusal};
use fat_core::{CheckOptions, Edit, Filesystem, Link, Storage, StorageMut, check_volume};
use fat_disk::{Access, Disk, Footprint, NewImage};

use super::Run;

const PIECE: u64 = 1 << 20;

pub fn mcat(run: &Run) -> Result<()> {
    let target = run.only_drive()?.target;
    let mut buffer = Vec::new();
    if !run.line.has('w') {
        let disk = target.place.select(&Disk::open(&target.path, Access::Read)?, 512)?;
        run.console.check_stdout_is_not(&disk)?;
        for at in (0..disk.size()).step_by(PIECE as usize).take_while(|_| !run.console.is_closed()) {
            buffer.resize(PIECE.min(disk.size() - at) as usize, 0);
            disk.read_at(at, &mut buffer).with_context(|| format!("cannot read {}", target.name()))?;
            run.console.write(&buffer);
        }
        return Ok(());
    }
    let image = (!target.path.exists()).then(|| NewImage::create(&target.path, 0)).transpose()?;
    let whole = image.as_ref().map_or_else(|| Disk::open(&target.path, Access::Write), |image| Ok(image.disk()))?;
    let mut disk = target.place.select(&whole, 512)?;
    let mut at = 0;
    if whole.footprint().shares_bytes(&Footprint::of_stdin()) {
        return Err(refusal(format!("the standard input comes from {} itself", target.name()), "a copy of it"));
    }
    while let length @ 1.. = std::io::stdin().take(PIECE).read_to_end(&mut buffer)? as u64 {
        if at + length > disk.size() {
            disk.resize(at + length)
                .map_err(|_| refusal(format!("the input is larger than {}", target.name()), "a larger disk"))?;
        }
        disk.write_at(at, &std::mem::take(&mut buffer))?;
        at += length;
    }
    disk.flush()?;
    if let Some(image) = image {
        image.publish(false)?;
    }
    Ok(())
}

/// The byte ranges of the free clusters that a list names.
fn listed_ranges(run: &Run, volume: &Filesystem, path: &str) -> Result<Vec<Range<u64>>> {
    let heap = volume.heap();
    let file = std::fs::File::open(path).with_context(|| format!("cannot read {path}"))?;
    let text = read_text(file, path)?;
    let mut clusters = std::collections::BTreeSet::new();
    for word in text.lines().filter_map(|line| line.split('#').next()?.split_whitespace().next()) {
        let number: u32 = parse_c_number(word).map_err(|why| refusal(format!("{path}: {word:?} is no number"), why))?;
        let of_sector = (u64::from(number) * u64::from(heap.sector_size))
            .checked_sub(heap.data_offset)
            .map(|into| (into / heap.bytes_in(1) + 2) as u32);
        let cluster = if run.line.value('s').is_some() { of_sector.unwrap_or(0) } else { number };
        match volume.link(cluster) {
            Some(Link::Free) => drop(clusters.insert(cluster)),
            Some(Link::Bad) => run.console.remark(&format!("Cluster {cluster} already marked")),
            Some(_) => run.console.remark(&format!("Cluster {cluster} is busy")),
            None => run.fail(&format!("{number} lies outside the clusters")),
        }
    }
    Ok(clusters.into_iter().map(|cluster| heap.cluster_offset(cluster)..heap.cluster_offset(cluster + 1)).collect())
}

/// A listed cluster counts as unreadable, and the checker's scan marks it.
pub fn mbadblocks(run: &Run) -> Result<()> {
    let drive = run.only_drive()?;
    let page = drive.target.page;
    let mut disk = drive.open_for_writing()?;
    // A damaged volume is refused.
    Edit::open(&disk, page, Default::default(), run.console).map_err(|error| drive.target.explain(error))?;
    let mut scanned = disk.clone();
    let start = disk.start();
    if let Some(path) = run.line.value('s').or(run.line.value('c')) {
        let listed = listed_ranges(run, &Filesystem::open(&disk, page)?, path)?;
        scanned.mark_unread(listed.into_iter().map(|range| start + range.start..start + range.end).collect());
    }
    let mut options = CheckOptions::default();
    options.code_page = page;
    options.scan_surface = true;
    let report = check_volume(&scanned, &options, &mut |finding| finding.path.is_none(), run.console)?;
    fat_cli::stop_at_safe_points();
    Ok(report.plan.apply(&mut disk, &()).map(drop)?)
}
