//! A volume's layout and identity as all tools show them.

use std::ops::Range;

use fat_core::{BootInfo, Geometry, System, VolumeLayout, counted, human_size};
use serde_json::{Value, json};

use crate::Console;

/// A volume ID as blkid prints it.
pub fn volume_id_text(id: u32) -> String {
    format!("{:04X}-{:04X}", id >> 16, id & 0xFFFF)
}

/// Warns if a FAT label has lower case.
pub fn warn_of_lower_case(label: &str, console: &Console) {
    if label.chars().any(char::is_lowercase) {
        console.warn("some systems do not expect lower case in a label");
    }
}

/// [`volume_layout_json`] for a FAT volume.
pub fn layout_json(geometry: &Geometry, boot: &BootInfo) -> Value {
    volume_layout_json(&VolumeLayout::of_fat(geometry, boot))
}

/// [`volume_layout_rows`] for a FAT volume.
pub fn layout_rows(geometry: &Geometry, boot: &BootInfo, in_full: bool) -> Vec<(&'static str, String)> {
    volume_layout_rows(&VolumeLayout::of_fat(geometry, boot), in_full)
}

/// The layout as a JSON object.
pub fn volume_layout_json(it: &VolumeLayout) -> Value {
    let region = |(name, bytes): (String, Range<u64>)| json!({"name": name, "offset": bytes.start, "size": bytes.end - bytes.start});
    json!({
        "type": it.system.to_string(),
        "size": it.heap.size,
        "sector_size": it.heap.sector_size,
        "total_sectors": it.heap.total_sectors(),
        "sectors_per_cluster": it.heap.cluster_size / it.heap.sector_size,
        "cluster_size": it.heap.cluster_size,
        "clusters": it.heap.clusters,
        "reserved_sectors": it.reserved_sectors,
        "fats": it.fats,
        "fat_sectors": it.fat_sectors,
        "active_fat": it.active_fat.map(|it| it + 1),
        "root_entries": it.root_entries,
        "root_cluster": it.root_cluster,
        "fs_info_sector": it.fs_info_sector,
        "backup_sector": it.backup_sector,
        "media": it.media,
        "hidden_sectors": it.hidden_sectors,
        "heads": it.tracks.map(|it| it.0),
        "sectors_per_track": it.tracks.map(|it| it.1),
        "drive_number": it.drive_number,
        "oem_name": it.oem_name,
        "regions": it.regions().into_iter().map(region).collect::<Value>(),
    })
}

/// The layout as rows for [`Console::rows`]: the main figures, or with `in_full` all.
pub fn volume_layout_rows(it: &VolumeLayout, in_full: bool) -> Vec<(&'static str, String)> {
    let sector = u64::from(it.heap.sector_size);
    let mirroring = it.active_fat.map_or(String::new(), |it| format!("; only FAT {} is in use", it + 1));
    let mut rows = vec![
        ("Sectors", format!("{} of {sector} bytes, {} reserved", it.heap.total_sectors(), it.reserved_sectors)),
        ("Clusters", format!("{} of {}", it.heap.clusters, human_size(it.heap.bytes_in(1)))),
        ("FATs", format!("{} of {}{mirroring}", it.fats, counted(it.fat_sectors, "sector"))),
        ("Root", it.root_cluster.map_or(format!("{} entries", it.root_entries), |it| format!("at cluster {it}"))),
    ];
    if in_full {
        let place = |sector: Option<u32>| sector.map_or("none".to_owned(), |it| format!("sector {it}"));
        let drive = it.drive_number.map_or(String::new(), |it| format!(", drive {it:#04X}"));
        let tracks =
            it.tracks.map_or(String::new(), |(heads, sectors)| format!("{heads} heads, {sectors} sectors per track, "));
        if it.system == System::Fat32 {
            rows.push((
                "FSInfo",
                format!("{}; backup boot sector: {}", place(it.fs_info_sector), place(it.backup_sector)),
            ));
        }
        rows.push(("Media", format!("{:#04X}{drive}", it.media)));
        rows.push(("Geometry", format!("{tracks}{} hidden sectors", it.hidden_sectors)));
        rows.push(("OEM name", it.oem_name.clone()));
        for (index, (name, bytes)) in it.regions().into_iter().enumerate() {
            let (first, last) = (bytes.start / sector, bytes.end / sector - 1);
            let text = format!("{name}: sectors {first} to {last} ({})", human_size(bytes.end - bytes.start));
            rows.push((if index == 0 { "Regions" } else { "" }, text));
        }
    }
    rows
}
