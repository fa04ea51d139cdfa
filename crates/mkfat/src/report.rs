//! Tells what was made.

use fat_cli::{Console, Tone, volume_id_text, volume_layout_json, volume_layout_rows};
use fat_core::{counted, human_size};
use serde_json::json;

use crate::format::Outcome;
use crate::order::{Family, Order, Table};

pub fn print(order: &Order, outcome: &Outcome, console: &Console) {
    let (layout, name) = (&outcome.arrangement.design.layout(), order.target.display().to_string());
    let other_label = Some(order.label.clone()).filter(|text| order.family != Family::Fat && !text.is_empty());
    let (label, id) = (
        order.request.label.map(|label| label.display(order.code_page)).or(other_label),
        outcome.volume_id.map(volume_id_text),
    );
    let table = order.table.map(|table| if table == Table::Gpt { "gpt" } else { "mbr" });
    console.json(json!({
        "target": name,
        "written": !order.care.dry_run,
        "size": outcome.arrangement.size,
        "partition_table": table,
        "offset": outcome.offset,
        "label": label,
        "volume_id": id,
        "files": outcome.files,
        "free_clusters": outcome.free_clusters,
        "bad_bytes": outcome.bad_bytes,
        "layout": volume_layout_json(layout),
    }));
    if console.args().quiet {
        return;
    }
    let identity = [
        label.map(|label| format!(", label \"{label}\"")),
        id.map(|id| format!(", ID {id}")),
        order.care.dry_run.then(|| " (dry run: nothing was written)".into()),
    ];
    let summary = format!(", {}{}", human_size(layout.heap.size), identity.into_iter().flatten().collect::<String>());
    console.toned(&[
        (Tone::Plain, &name),
        (Tone::Plain, ": "),
        (Tone::Strong, &layout.system.to_string()),
        (Tone::Plain, &summary),
    ]);
    let place = |table: &str| {
        format!(
            "{}, partition 1 from sector {}",
            table.to_uppercase(),
            outcome.arrangement.start / u64::from(layout.heap.sector_size)
        )
    };
    let mut rows = Vec::from_iter(table.map(|table| ("Table", place(table))));
    rows.extend(volume_layout_rows(layout, console.args().verbose));
    rows.extend((outcome.bad_bytes > 0).then(|| ("Bad", human_size(outcome.bad_bytes))));
    let free = human_size(layout.heap.bytes_in(outcome.free_clusters));
    rows.extend(
        (!order.from.is_empty())
            .then(|| ("Contents", format!("{}, {free} free", counted(outcome.files as u64, "entry")))),
    );
    console.rows(&rows);
}
