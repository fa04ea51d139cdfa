//! `fatdump TARGET`: the layout, the usage and the state.

use anyhow::Result;
use fat_cli::{Console, PartitionInfo, Tone, volume_id_text, volume_layout_json, volume_layout_rows};
use fat_core::{Storage, System, counted, human_size};
use serde_json::json;

use crate::session::Session;

fn list_partitions(name: &str, partitions: &[PartitionInfo], console: &Console) {
    console.line(&format!(
        "{name} has {}; --partition picks one by its number, name or label",
        counted(partitions.len() as u64, "partition")
    ));
    partitions.iter().for_each(|info| console.line(&info.line()));
}

/// For a disk on which no volume is the obvious one.
pub fn show_disk(name: &str, partitions: &[PartitionInfo], console: &Console) {
    list_partitions(name, partitions, console);
    console.json(json!({"target": name, "partitions": partitions.iter().map(PartitionInfo::json).collect::<Vec<_>>()}));
}

pub fn show(session: &Session, partitions: &[PartitionInfo]) -> Result<()> {
    let Session { volume, console, name, disk, .. } = session;
    let layout = volume.layout();
    let heap = volume.heap();
    let state = volume.state();
    let usage = volume.usage(*console)?;
    let label = volume.label();
    let boot_label = volume.boot_label();
    let volume_id = volume.volume_id().map(volume_id_text);
    let is_truncated = heap.size > disk.size();
    console.toned(&[
        (Tone::Plain, name),
        (Tone::Plain, ": "),
        (Tone::Strong, &layout.system.to_string()),
        (Tone::Plain, &format!(", {}", human_size(heap.size))),
    ]);
    let or_none = |text: &Option<String>| text.clone().unwrap_or_else(|| "none".into());
    let in_boot = if boot_label == label || layout.system == System::ExFat {
        String::new()
    } else {
        format!(" (in the boot sector: {})", or_none(&boot_label))
    };
    let amount = |clusters: u32| format!("{} ({})", counted(clusters, "cluster"), human_size(heap.bytes_in(clusters)));
    let troubles = [
        (state.is_dirty, "not unmounted cleanly"),
        (state.had_io_error, "had I/O errors"),
        (is_truncated, "larger than its medium"),
    ];
    let troubles: Vec<&str> = troubles.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| text).collect();
    let mut rows = vec![("Label", or_none(&label) + &in_boot), ("Volume ID", or_none(&volume_id))];
    rows.extend(volume_layout_rows(layout, true));
    rows.extend([("Used", amount(usage.used)), ("Free", amount(usage.free))]);
    rows.extend((usage.bad > 0).then(|| ("Bad", amount(usage.bad))));
    rows.push(("State", if troubles.is_empty() { "clean".into() } else { troubles.join(", ") }));
    console.rows(&rows);
    if partitions.len() > 1 {
        list_partitions(name, partitions, console);
    }
    console.json(json!({
        "target": name,
        "offset": disk.start(),
        "label": label,
        "boot_label": boot_label,
        "volume_id": volume_id,
        "layout": volume_layout_json(layout),
        "clusters": {"total": heap.clusters, "used": usage.used, "free": usage.free, "bad": usage.bad},
        "state": {"dirty": state.is_dirty, "io_error": state.had_io_error, "truncated": is_truncated, "cached_free_clusters": state.cached_free_clusters},
        "partitions": partitions.iter().map(PartitionInfo::json).collect::<Vec<_>>(),
    }));
    Ok(())
}
