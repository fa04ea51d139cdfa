//! `mdu`, `mshowfat` and `mshortname`.

use std::collections::HashSet;

use anyhow::Result;
use fat_core::Filesystem;

use super::Run;
use super::drive::{Drive, Found};

/// Prints what is asked for, and returns the clusters at and below an entry.
fn count(run: &Run, drive: &Drive, volume: &Filesystem, found: &Found, is_top: bool, seen: &mut HashSet<u32>) -> u64 {
    let below: u64 =
        found.children(volume, seen).iter().map(|child| count(run, drive, volume, child, false, seen)).sum();
    // The mtools leave out the clusters of a directory that stands in the root of FAT12 or FAT16.
    let is_in_fixed_root = found.path.rfind('/') == Some(0) && volume.chain(&volume.root()).clusters() == 0;
    let own = if found.node.is_directory() && is_in_fixed_root { 0 } else { volume.chain(&found.node).clusters() };
    let total = below + u64::from(own);
    if is_top || !run.line.has('s') && (found.node.is_directory() || run.line.has('a')) {
        run.console.line(&format!("{} {total}", drive.shown(&found.spelling)));
    }
    total
}

pub fn mdu(run: &Run) -> Result<()> {
    if run.line.has('a') && run.line.has('s') {
        return Err(fat_cli::refusal("-a and -s options are mutually exclusive", "one of them"));
    }
    run.for_each_word(&run.line.words(), |drive, _, volume, word| {
        for found in drive.find_trees(volume, word) {
            count(run, drive, volume, &found, true, &mut HashSet::new());
        }
        Ok(())
    })
}

pub fn mshowfat(run: &Run) -> Result<()> {
    let offset = run.line.number::<u64>('o')?;
    run.for_each_word(&run.line.words(), |drive, _, volume, word| {
        for found in drive.find(volume, word, |_| true) {
            let extents = volume.chain(&found.node).extents;
            let is_empty = extents.is_empty();
            let show = |run: &std::ops::Range<u32>| {
                if run.len() == 1 { format!("<{}>", run.start) } else { format!("<{}-{}>", run.start, run.end - 1) }
            };
            let text = match offset.map(|offset| offset / volume.heap().bytes_in(1)) {
                _ if is_empty => "Root directory or empty file".into(),
                Some(index) => extents
                    .into_iter()
                    .flatten()
                    .nth(index as usize)
                    .map(|cluster| cluster.to_string())
                    .unwrap_or_default(),
                None => extents.iter().map(show).collect::<Vec<_>>().join(" "),
            };
            run.console.line(&format!("{} {text}", drive.shown(&found.spelling)));
            if is_empty {
                run.console.line("");
            }
        }
        Ok(())
    })
}

pub fn mshortname(run: &Run) -> Result<()> {
    run.for_each_word(&run.line.words(), |drive, _, volume, word| {
        for found in drive.find(volume, word, |_| true) {
            let short = |(start, _): (usize, &str)| {
                let name = found.path[start + 1..].split('/').next().unwrap_or_default();
                if matches!(name, "." | "..") {
                    return format!("/{name}");
                }
                let entry = volume.find(&found.path[..=start + name.len()], false).ok();
                format!("/{}", entry.as_ref().and_then(|(_, node)| node.short_name()).unwrap_or(name))
            };
            run.console.line(&drive.shown(&found.path.match_indices('/').map(short).collect::<String>()));
        }
        Ok(())
    })
}
