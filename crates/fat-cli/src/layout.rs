//! A volume's layout as `mkfat` and `fatdump` both show it.

use std::ops::Range;

use fat_core::{BootInfo, Geometry, counted, human_size};
use serde_json::{Value, json};

/// A volume ID as blkid prints it.
pub fn volume_id_text(id: u32) -> String {
    format!("{:04X}-{:04X}", id >> 16, id & 0xFFFF)
}

/// The parts of a volume, each with its bytes.
fn regions(geometry: &Geometry) -> Vec<(String, Range<u64>)> {
    let mut regions = vec![("reserved".to_owned(), 0..geometry.fat_offset(0))];
    regions.extend(
        (0..geometry.fats)
            .map(|copy| (format!("FAT {}", copy + 1), geometry.fat_offset(copy)..geometry.fat_offset(copy + 1))),
    );
    regions.push(("root directory".into(), geometry.root_offset()..geometry.data_offset()));
    regions
        .push(("data".into(), geometry.data_offset()..geometry.data_offset() + geometry.bytes_in(geometry.clusters)));
    regions.retain(|(_, bytes)| !bytes.is_empty());
    regions
}

/// The layout as a JSON object.
pub fn layout_json(geometry: &Geometry, boot: &BootInfo) -> Value {
    let region = |(name, bytes): (String, Range<u64>)| json!({"name": name, "offset": bytes.start, "size": bytes.end - bytes.start});
    json!({
        "type": geometry.fat_type.to_string(),
        "size": geometry.size(),
        "sector_size": geometry.sector_size,
        "total_sectors": geometry.total_sectors,
        "sectors_per_cluster": geometry.sectors_per_cluster,
        "cluster_size": geometry.cluster_size(),
        "clusters": geometry.clusters,
        "reserved_sectors": geometry.reserved_sectors,
        "fats": geometry.fats,
        "fat_sectors": geometry.fat_sectors,
        "active_fat": geometry.active_fat.map(|it| it + 1),
        "root_entries": geometry.root_entries,
        "root_cluster": Some(geometry.root_cluster).filter(|it| *it != 0),
        "fs_info_sector": geometry.fs_info_sector,
        "backup_sector": geometry.backup_sector,
        "media": geometry.media,
        "hidden_sectors": boot.hidden_sectors,
        "heads": boot.heads,
        "sectors_per_track": boot.sectors_per_track,
        "drive_number": boot.drive_number,
        "oem_name": boot.oem_name,
        "regions": regions(geometry).into_iter().map(region).collect::<Value>(),
    })
}

/// The layout as rows for [`Console::rows`](crate::Console::rows): the main figures, or with `in_full` all.
pub fn layout_rows(geometry: &Geometry, boot: &BootInfo, in_full: bool) -> Vec<(&'static str, String)> {
    let sector = u64::from(geometry.sector_size);
    let mirroring = geometry.active_fat.map_or(String::new(), |it| format!("; only FAT {} is in use", it + 1));
    let root = if geometry.root_cluster == 0 {
        format!("{} entries", geometry.root_entries)
    } else {
        format!("at cluster {}", geometry.root_cluster)
    };
    let mut rows = vec![
        ("Sectors", format!("{} of {sector} bytes, {} reserved", geometry.total_sectors, geometry.reserved_sectors)),
        ("Clusters", format!("{} of {}", geometry.clusters, human_size(geometry.bytes_in(1)))),
        ("FATs", format!("{} of {}{mirroring}", geometry.fats, counted(geometry.fat_sectors, "sector"))),
        ("Root", root),
    ];
    if in_full {
        let place = |sector: Option<u32>| sector.map_or("none".to_owned(), |it| format!("sector {it}"));
        rows.extend((geometry.root_cluster != 0).then(|| {
            (
                "FSInfo",
                format!("{}; backup boot sector: {}", place(geometry.fs_info_sector), place(geometry.backup_sector)),
            )
        }));
        rows.push((
            "Media",
            format!(
                "{:#04X}{}",
                geometry.media,
                boot.drive_number.map_or(String::new(), |it| format!(", drive {it:#04X}"))
            ),
        ));
        rows.push((
            "Geometry",
            format!(
                "{} heads, {} sectors per track, {} hidden sectors",
                boot.heads, boot.sectors_per_track, boot.hidden_sectors
            ),
        ));
        rows.push(("OEM name", boot.oem_name.clone()));
        for (index, (name, bytes)) in regions(geometry).into_iter().enumerate() {
            let text = format!(
                "{name}: sectors {} to {} ({})",
                bytes.start / sector,
                bytes.end / sector - 1,
                human_size(bytes.end - bytes.start)
            );
            rows.push((if index == 0 { "Regions" } else { "" }, text));
        }
    }
    rows
}
