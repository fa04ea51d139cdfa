//! `fatdump owner`: whose a cluster, sector or byte is.

use anyhow::Result;
use fat_cli::refusal;
use fat_core::{Link, VolumeLayout};
use serde_json::{Value, json};

use crate::args::Spot;
use crate::session::{Session, shown};

/// A consistent volume has one owner. Damage can give any number.
const MAX_OWNERS: usize = 100;

pub fn show(session: &Session, spot: &Spot) -> Result<()> {
    let heap = session.volume.heap();
    let console = session.console;
    let numbers = heap.cluster_numbers();
    if spot.cluster.is_some_and(|cluster| !numbers.contains(&cluster)) {
        return Err(refusal("the volume has no such cluster", format!("{} to {}", numbers.start, numbers.end - 1)));
    }
    let offset = spot
        .cluster
        .map(|cluster| heap.cluster_offset(cluster))
        .or(spot.sector.map(|sector| sector.saturating_mul(heap.sector_size.into())))
        .or(spot.byte)
        .unwrap_or(0);
    if offset >= heap.size {
        return Err(refusal(
            "that lies beyond the end of the volume",
            format!("a sector below {}", heap.total_sectors()),
        ));
    }
    let sector = offset / u64::from(heap.sector_size);
    let cluster = heap.cluster_at(offset);
    let owners =
        cluster.map_or_else(Vec::new, |cluster| owners(session, cluster, offset - heap.cluster_offset(cluster)));
    let kind = match cluster.and_then(|cluster| session.volume.link(cluster)) {
        None => structure(session.volume.layout(), offset),
        Some(_) if !owners.is_empty() => owners[0].1.into(),
        Some(Link::Free) => "free".into(),
        Some(Link::Bad) => "bad".into(),
        Some(_) => cluster.and_then(|cluster| session.structure_at(cluster)).unwrap_or("lost").into(),
    };
    console.line(&format!(
        "byte {offset}, sector {sector}{}: {kind}",
        cluster.map_or(String::new(), |cluster| format!(", cluster {cluster}"))
    ));
    owners.iter().for_each(|(path, _, within)| console.line(&format!("  {path}, at byte {within}")));
    let owners: Value =
        owners.iter().map(|(path, kind, within)| json!({"path": path, "type": kind, "offset": within})).collect();
    console.json(json!({"target": session.name, "offset": offset, "sector": sector, "cluster": cluster, "kind": kind, "owners": owners}));
    Ok(())
}

fn structure(layout: &VolumeLayout, offset: u64) -> String {
    let sector = u32::try_from(offset / u64::from(layout.heap.sector_size)).ok();
    let sectors =
        [(Some(0), "boot sector"), (layout.fs_info_sector, "FSInfo"), (layout.backup_sector, "backup boot sector")];
    if let Some((_, name)) = sectors.into_iter().find(|(place, _)| sector.is_some() && *place == sector) {
        return name.into();
    }
    let region = layout.regions().into_iter().find(|(_, bytes)| bytes.contains(&offset));
    region.map_or("unused".into(), |(name, _)| name)
}

/// The path and type of each entry that has the cluster, and how far into it the byte lies.
fn owners(session: &Session, cluster: u32, within: u64) -> Vec<(String, &'static str, u64)> {
    let mut owners = Vec::new();
    session.visit_chains(|path, entry, chain| {
        let index = chain.extents.iter().position(|run| run.contains(&cluster));
        if let Some(index) = index
            && owners.len() < MAX_OWNERS
        {
            let before = chain.extents[..index].iter().map(|run| run.end - run.start).sum::<u32>()
                + (cluster - chain.extents[index].start);
            let kind = if entry.is_directory() { "directory" } else { "file" };
            owners.push((shown(path).to_owned(), kind, session.volume.heap().bytes_in(before) + within));
        }
    });
    owners
}
