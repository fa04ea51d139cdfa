//! `fatdump ls`.

use anyhow::Result;
use fat_cli::Tone;
use fat_core::Node;
use serde_json::{Value, json};

use crate::session::Session;

pub fn show(session: &Session, path: &str, recursive: bool, long: bool, deleted: bool) -> Result<()> {
    let console = session.console;
    let tops = session.reader.find_all(path, deleted)?;
    let is_literal = session.volume.find(path, deleted).is_ok();
    let mut entries = Vec::new();
    let mut show = |path: &str, entry: &Node| {
        if entry.is_deleted() != deleted {
            return;
        } else if console.args().json {
            return entries.push(session.entry_json(path, entry));
        }
        let time = || entry.modified().map_or("-".to_owned(), |moment| moment.to_string());
        let details =
            if long { format!("{} {:>10} {:19} ", entry.attributes(), entry.size(), time()) } else { String::new() };
        let recovery = session.recovery(entry).map_or(String::new(), |text| format!("{text} "));
        let (tone, slash) = if entry.is_directory() { (Tone::Accent, "/") } else { (Tone::Plain, "") };
        let mark = if recovery.starts_with('r') { Tone::Good } else { Tone::Bad };
        let name = if recursive || !is_literal { path } else { entry.name() };
        console.toned(&[
            (if deleted { mark } else { Tone::Plain }, &recovery),
            (Tone::Plain, &details),
            (tone, name),
            (Tone::Plain, slash),
        ]);
    };
    for (path, top) in tops {
        if !is_literal || !top.is_directory() {
            show(&path, &top);
        }
        if top.is_directory() && (is_literal || recursive) {
            session.reader.walk(&path, &top, deleted, |path, entry| {
                show(path, entry);
                Ok(recursive)
            })?;
        }
    }
    console.json(json!({"target": session.name, "entries": Value::Array(entries)}));
    Ok(())
}
