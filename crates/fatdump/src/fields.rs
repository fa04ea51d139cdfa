//! `fatdump boot` and `fatdump stat`: records as annotated hex.

use anyhow::Result;
use fat_cli::{Console, Tone};
use fat_core::{Field, Record};
use serde_json::{Value, json};

use crate::session::{Session, shown};

const BYTES_PER_LINE: usize = 12;

pub fn hex(bytes: &[u8], separator: &str) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(separator)
}

/// Text for names, and a number for what has the width of one.
fn value(field: &Field) -> Value {
    let bytes = &field.bytes;
    let units = || {
        bytes
            .as_chunks()
            .0
            .iter()
            .map(|bytes| u16::from_le_bytes(*bytes))
            .take_while(|unit| ![0, 0xFFFF].contains(unit))
    };
    match (field.name, bytes.len()) {
        (name, _) if name.starts_with("LDIR_Name") || name == "FileName" => {
            String::from_utf16_lossy(&units().collect::<Vec<_>>()).into()
        }
        (_, 1 | 2 | 4) => bytes.iter().rev().fold(0u32, |value, &byte| value << 8 | u32::from(byte)).into(),
        (name, 8) if name.ends_with("Length") || name.ends_with("Offset") => {
            bytes.iter().rev().fold(0u64, |value, &byte| value << 8 | u64::from(byte)).into()
        }
        (_, 8 | 11) => bytes.escape_ascii().to_string().into(),
        _ => Value::Null,
    }
}

fn show_field(field: &Field, console: &Console) {
    let is_blank = field.bytes.len() > BYTES_PER_LINE && field.bytes.iter().all(|&byte| byte == 0);
    let note = match value(field) {
        _ if is_blank => format!("{} zeros", field.bytes.len()),
        Value::String(text) => format!("\"{text}\""),
        Value::Null => String::new(),
        number => number.to_string(),
    };
    let mut previous = None;
    for (index, line) in field.bytes.chunks(BYTES_PER_LINE).enumerate() {
        let (name, note) = if index == 0 { (field.name, note.as_str()) } else { ("", "") };
        // Lines of zeros after a line of zeros say nothing that the offsets do not.
        let is_zero = line.iter().all(|&byte| byte == 0);
        if !(previous.replace(is_zero) == Some(true) && is_zero) {
            console.line(
                format!(
                    "  {:08x}  {:35}  {name:16} {note}",
                    field.offset + (index * BYTES_PER_LINE) as u64,
                    hex(line, " ")
                )
                .trim_end(),
            );
        }
    }
}

fn show_records(records: &[Record], console: &Console) -> Value {
    let show = |record: &Record| {
        console.toned(&[(Tone::Strong, &format!("{} at byte {}", record.name, record.offset))]);
        record.fields.iter().for_each(|field| show_field(field, console));
        let field = |field: &Field| json!({"name": field.name, "offset": field.offset, "hex": hex(&field.bytes, ""), "value": value(field)});
        json!({"name": record.name, "offset": record.offset, "fields": record.fields.iter().map(field).collect::<Value>()})
    };
    records.iter().map(show).collect()
}

pub fn show_boot(session: &Session) -> Result<()> {
    let records = show_records(&session.volume.boot_records(), session.console);
    session.console.json(json!({"target": session.name, "records": records}));
    Ok(())
}

pub fn show_entry(session: &Session, path: &str, deleted: bool) -> Result<()> {
    let console = session.console;
    let (path, entry) = session.volume.find(path, deleted)?;
    let summary = session.entry_json(&path, &entry);
    let text = |key: &str| summary[key].as_str().map_or_else(|| summary[key].to_string(), String::from);
    let names = [
        ("Type", "type"),
        ("Short name", "short_name"),
        ("Size", "size"),
        ("Attributes", "attributes"),
        ("Modified", "modified"),
        ("Created", "created"),
        ("Accessed", "accessed"),
        ("Deleted", "deleted"),
    ];
    console.toned(&[(Tone::Strong, shown(&path))]);
    console.rows(
        &names
            .into_iter()
            .filter(|(_, key)| !summary[key].is_null())
            .map(|(name, key)| (name, text(key)))
            .collect::<Vec<_>>(),
    );
    let records = show_records(&session.volume.records(&entry), console);
    console.toned(&[(Tone::Strong, "extents")]);
    let extents = session.show_extents(&path, &session.volume.chain(&entry));
    console.json(json!({"target": session.name, "entry": summary, "records": records, "extents": extents}));
    Ok(())
}
