//! Tells what was made.

use fat_cli::{Console, Tone, volume_id_text, volume_layout_json, volume_layout_rows};
use fat_core::{counted, human_size};
use fatkit::internal::format::{Family, Formatted, Settings, Table, XboxDisk};
use fatkit::internal::layout::{BuiltDisk, BuiltPartition};
use serde_json::{Value, json};

fn dry_run_note(settings: &Settings) -> &'static str {
    if settings.safety.dry_run { " (dry run: nothing was written)" } else { "" }
}

fn label_of(settings: &Settings) -> Option<String> {
    match settings.family {
        Family::Fat => settings.request.label.map(|label| label.display(settings.code_page)),
        _ => settings.label.clone().filter(|label| !label.is_empty()),
    }
}

pub fn print_volume(settings: &Settings, formatted: &Formatted, console: &Console) {
    let layout = &formatted.arrangement.design.layout();
    let name = settings.target.display().to_string();
    let label = label_of(settings);
    let id = formatted.volume_id.map(volume_id_text);
    console.json(json!({
        "target": name,
        "written": !settings.safety.dry_run,
        "size": formatted.arrangement.size,
        "partition_table": settings.table.map(Table::name),
        "offset": formatted.offset,
        "label": label,
        "volume_id": id,
        "files": formatted.files,
        "free_clusters": formatted.free_clusters,
        "bad_bytes": formatted.bad_bytes,
        "layout": volume_layout_json(layout),
    }));
    if console.args().quiet {
        return;
    }
    let mut summary = format!(", {}", human_size(layout.heap.size));
    if let Some(label) = label {
        summary += &format!(", label \"{label}\"");
    }
    if let Some(id) = id {
        summary += &format!(", ID {id}");
    }
    summary += dry_run_note(settings);
    let system = layout.system.to_string();
    console.toned(&[(Tone::Plain, &name), (Tone::Plain, ": "), (Tone::Strong, &system), (Tone::Plain, &summary)]);

    let mut rows = Vec::new();
    if let Some(table) = settings.table {
        let first_sector = formatted.arrangement.start / u64::from(layout.heap.sector_size);
        rows.push(("Table", format!("{}, partition 1 from sector {first_sector}", table.name().to_uppercase())));
    }
    rows.extend(volume_layout_rows(layout, console.args().verbose));
    if formatted.bad_bytes > 0 {
        rows.push(("Bad", human_size(formatted.bad_bytes)));
    }
    if !settings.sources.is_empty() {
        let free = human_size(layout.heap.bytes_in(formatted.free_clusters));
        rows.push(("Contents", format!("{}, {free} free", counted(formatted.files as u64, "entry"))));
    }
    console.rows(&rows);
}

pub fn print_disk(settings: &Settings, disk: &BuiltDisk, console: &Console) {
    let name = settings.target.display().to_string();
    if !console.args().quiet {
        let table = disk.table.name().to_uppercase();
        let partitions = counted(disk.partitions.len() as u64, "partition");
        console.line(&format!("{name}: {table}, {}, {partitions}{}", human_size(disk.size), dry_run_note(settings)));
        for partition in &disk.partitions {
            console.line(&partition_line(partition, disk.sector_size));
        }
    }
    console.json(json!({
        "target": name,
        "written": !settings.safety.dry_run,
        "size": disk.size,
        "partition_table": disk.table.name(),
        "partitions": disk.partitions.iter().map(partition_json).collect::<Value>(),
    }));
}

fn partition_line(partition: &BuiltPartition, sector_size: u32) -> String {
    let BuiltPartition { number, name, bytes, .. } = partition;
    let contents = match (partition.system, &partition.image) {
        (Some(system), _) => system.to_string(),
        (None, Some(image)) => image.display().to_string(),
        (None, None) => "empty".into(),
    };
    let size = human_size(bytes.end - bytes.start);
    let sector = bytes.start / u64::from(sector_size);
    let named = if name.is_empty() { String::new() } else { format!(" ({name})") };
    format!("{number:>3}  {size:>9} at sector {sector:<10} {contents}{named}")
}

fn partition_json(partition: &BuiltPartition) -> Value {
    json!({
        "number": partition.number,
        "name": Some(&partition.name).filter(|name| !name.is_empty()),
        "offset": partition.bytes.start,
        "size": partition.bytes.end - partition.bytes.start,
        "type": partition.system.map(|system| system.to_string()),
        "volume_id": partition.volume_id.map(volume_id_text),
    })
}

pub fn print_xbox_disk(settings: &Settings, disk: &XboxDisk, console: &Console) {
    let name = settings.target.display().to_string();
    let partition_json = |partition: &fat_disk::Partition| {
        json!({
            "number": partition.number,
            "name": partition.name(),
            "offset": partition.start,
            "size": partition.size,
            "type": "FATX",
        })
    };
    console.json(json!({
        "target": name,
        "written": !settings.safety.dry_run,
        "size": disk.size,
        "partition_table": "xbox",
        "partitions": disk.partitions.iter().map(partition_json).collect::<Value>(),
    }));
    if console.args().quiet {
        return;
    }
    console.line(&format!("{name}: an Xbox disk, {}{}", human_size(disk.size), dry_run_note(settings)));
    for partition in &disk.partitions {
        console.line(&format!("  {}  {:>9} FATX", partition.name().unwrap_or_default(), human_size(partition.size)));
    }
}
