//! A volume's layout and identity as all tools show them.

use std::ops::Range;

use fat_core::{BootInfo, Geometry, System, VolumeLayout, counted, human_size};
use serde_json::{Value, json};

/// A volume ID as blkid prints it.
pub fn volume_id_text(id: u32) -> String {
    format!("{:04X}-{:04X}", id >> 16, id & 0xFFFF)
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
pub fn volume_layout_json(layout: &VolumeLayout) -> Value {
    let region = |(name, bytes): (String, Range<u64>)| json!({"name": name, "offset": bytes.start, "size": bytes.end - bytes.start});
    json!({
        "type": layout.system.to_string(),
        "size": layout.heap.size,
        "sector_size": layout.heap.sector_size,
        "total_sectors": layout.heap.total_sectors(),
        "sectors_per_cluster": layout.heap.cluster_size / layout.heap.sector_size,
        "cluster_size": layout.heap.cluster_size,
        "clusters": layout.heap.clusters,
        "reserved_sectors": layout.reserved_sectors,
        "fats": layout.fats,
        "fat_sectors": layout.fat_sectors,
        "active_fat": layout.active_fat.map(|fat| fat + 1),
        "root_entries": layout.root_entries,
        "root_cluster": layout.root_cluster,
        "fs_info_sector": layout.fs_info_sector,
        "backup_sector": layout.backup_sector,
        "media": layout.media,
        "hidden_sectors": layout.hidden_sectors,
        "heads": layout.tracks.map(|track| track.0),
        "sectors_per_track": layout.tracks.map(|track| track.1),
        "drive_number": layout.drive_number,
        "oem_name": layout.oem_name,
        "regions": layout.regions().into_iter().map(region).collect::<Value>(),
    })
}

/// The layout as rows for [`Console::rows`](crate::Console::rows): the main figures, or with `in_full` all.
pub fn volume_layout_rows(layout: &VolumeLayout, in_full: bool) -> Vec<(&'static str, String)> {
    let sector = u64::from(layout.heap.sector_size);
    let mirroring = layout.active_fat.map_or(String::new(), |fat| format!("; only FAT {} is in use", fat + 1));
    let mut rows = vec![
        ("Sectors", format!("{} of {sector} bytes, {} reserved", layout.heap.total_sectors(), layout.reserved_sectors)),
        ("Clusters", format!("{} of {}", layout.heap.clusters, human_size(layout.heap.bytes_in(1)))),
        ("FATs", format!("{} of {}{mirroring}", layout.fats, counted(layout.fat_sectors, "sector"))),
        (
            "Root",
            layout
                .root_cluster
                .map_or(format!("{} entries", layout.root_entries), |cluster| format!("at cluster {cluster}")),
        ),
    ];
    if in_full {
        let place = |sector: Option<u32>| sector.map_or("none".to_owned(), |sector| format!("sector {sector}"));
        let drive = layout.drive_number.map_or(String::new(), |byte| format!(", drive {byte:#04X}"));
        let tracks = layout
            .tracks
            .map_or(String::new(), |(heads, sectors)| format!("{heads} heads, {sectors} sectors per track, "));
        if layout.system == System::Fat32 {
            rows.push((
                "FSInfo",
                format!("{}; backup boot sector: {}", place(layout.fs_info_sector), place(layout.backup_sector)),
            ));
        }
        rows.push(("Media", format!("{:#04X}{drive}", layout.media)));
        rows.push(("Geometry", format!("{tracks}{} hidden sectors", layout.hidden_sectors)));
        rows.push(("OEM name", layout.oem_name.clone()));
        for (index, (name, bytes)) in layout.regions().into_iter().enumerate() {
            let first = bytes.start / sector;
            let last = bytes.end / sector - 1;
            let text = format!("{name}: sectors {first} to {last} ({})", human_size(bytes.end - bytes.start));
            rows.push((if index == 0 { "Regions" } else { "" }, text));
        }
    }
    rows
}
