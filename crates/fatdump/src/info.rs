//! `fatdump TARGET`: the layout, the usage and the state.

use anyhow::Result;
use fat_cli::{Tone, volume_id_text, volume_layout_json, volume_layout_rows};
use fat_core::{Storage, System, counted, human_size};
use serde_json::json;

use crate::session::Session;

pub fn show(session: &Session) -> Result<()> {
    let Session { volume, console, name, disk, .. } = session;
    let (layout, heap, state, usage) = (volume.layout(), volume.heap(), volume.state(), volume.usage(*console)?);
    let (label, boot_label, volume_id) = (volume.label(), volume.boot_label(), volume.volume_id().map(volume_id_text));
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
    let troubles: Vec<&str> = troubles.into_iter().filter(|trouble| trouble.0).map(|trouble| trouble.1).collect();
    let mut rows = vec![("Label", or_none(&label) + &in_boot), ("Volume ID", or_none(&volume_id))];
    rows.extend(volume_layout_rows(layout, true));
    rows.extend([("Used", amount(usage.used)), ("Free", amount(usage.free))]);
    rows.extend((usage.bad > 0).then(|| ("Bad", amount(usage.bad))));
    rows.push(("State", if troubles.is_empty() { "clean".into() } else { troubles.join(", ") }));
    console.rows(&rows);
    console.json(json!({
        "target": name,
        "offset": disk.start(),
        "label": label,
        "boot_label": boot_label,
        "volume_id": volume_id,
        "layout": volume_layout_json(layout),
        "clusters": {"total": heap.clusters, "used": usage.used, "free": usage.free, "bad": usage.bad},
        "state": {"dirty": state.is_dirty, "io_error": state.had_io_error, "truncated": is_truncated, "cached_free_clusters": state.cached_free_clusters},
    }));
    Ok(())
}
