//! `fatdump owner`: whose a cluster, sector or byte is.

use anyhow::Result;
use fat_cli::refusal;
use fat_core::{Geometry, Link};
use serde_json::{Value, json};

use crate::args::Spot;
use crate::session::{Session, shown};

/// A sound volume has one owner. Damage can give any number.
const MAX_OWNERS: usize = 100;

pub fn show(session: &Session, spot: &Spot) -> Result<()> {
    let (geometry, console) = (session.volume.geometry(), session.console);
    let numbers = geometry.cluster_numbers();
    if spot.cluster.is_some_and(|cluster| !numbers.contains(&cluster)) {
        return Err(refusal("the volume has no such cluster", format!("{} to {}", numbers.start, numbers.end - 1)));
    }
    let offset = spot
        .cluster
        .map(|it| geometry.cluster_offset(it))
        .or(spot.sector.map(|it| geometry.sector_offset(it)))
        .or(spot.byte)
        .unwrap_or(0);
    if offset >= geometry.size() {
        return Err(refusal(
            "that lies beyond the end of the volume",
            format!("a sector below {}", geometry.total_sectors),
        ));
    }
    let (sector, cluster) = (offset / u64::from(geometry.sector_size), geometry.cluster_at(offset));
    let owners =
        cluster.map_or_else(Vec::new, |cluster| owners(session, cluster, offset - geometry.cluster_offset(cluster)));
    let kind = match cluster.and_then(|it| session.volume.link(it)) {
        None => structure(geometry, offset),
        Some(_) if !owners.is_empty() => owners[0].1.into(),
        Some(Link::Free) => "free".into(),
        Some(Link::Bad) => "bad".into(),
        Some(_) => "lost".into(),
    };
    console.line(&format!(
        "byte {offset}, sector {sector}{}: {kind}",
        cluster.map_or(String::new(), |it| format!(", cluster {it}"))
    ));
    owners.iter().for_each(|(path, _, within)| console.line(&format!("  {path}, at byte {within}")));
    let owners: Value =
        owners.iter().map(|(path, kind, within)| json!({"path": path, "type": kind, "offset": within})).collect();
    console.json(json!({"target": session.name, "offset": offset, "sector": sector, "cluster": cluster, "kind": kind, "owners": owners}));
    Ok(())
}

fn structure(geometry: &Geometry, offset: u64) -> String {
    let sector = (offset / u64::from(geometry.sector_size)) as u32;
    let name = match () {
        () if sector == 0 => "boot sector",
        () if Some(sector) == geometry.fs_info_sector => "FSInfo",
        () if Some(sector) == geometry.backup_sector => "backup boot sector",
        () if offset < geometry.fat_offset(0) => "reserved",
        () if offset < geometry.root_offset() => {
            return format!("FAT {}", (offset - geometry.fat_offset(0)) / geometry.fat_size() + 1);
        }
        () if offset < geometry.data_offset() => "root directory",
        () => "unused",
    };
    name.into()
}

/// The path and type of each entry that has the cluster, and how far into it the byte lies.
fn owners(session: &Session, cluster: u32, within: u64) -> Vec<(String, &'static str, u64)> {
    let mut owners = Vec::new();
    session.visit_chains(|path, entry, chain| {
        let index = chain.extents.iter().position(|run| run.contains(&cluster));
        if let Some(index) = index.filter(|_| owners.len() < MAX_OWNERS) {
            let before = chain.extents[..index].iter().map(|run| run.end - run.start).sum::<u32>()
                + (cluster - chain.extents[index].start);
            let kind = if entry.is_directory() { "directory" } else { "file" };
            owners.push((shown(path).to_owned(), kind, session.volume.geometry().bytes_in(before) + within));
        }
    });
    owners
}
