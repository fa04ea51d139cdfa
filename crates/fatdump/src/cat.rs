//! `fatdump cat`.

use std::io::Read;

use anyhow::Result;
use fat_cli::refusal;
use fatkit::internal::Code;
use serde_json::json;

use crate::session::{Session, shown};

/// With `--json` the whole file is held in memory, three times over.
const MAX_JSON_BYTES: u64 = 64 << 20;

pub fn show(session: &Session, path: &str, deleted: bool, past_valid_length: bool) -> Result<()> {
    let console = session.console;
    let (path, entry) = session.volume.find(path, deleted)?;
    let entry = if past_valid_length { entry.with_all_data_valid() } else { entry };
    if entry.is_directory() {
        return Err(Code::IsADirectory.refusal(format!("{} is a directory", shown(&path)), "fatdump ls").into());
    }
    let mut contents = session.reader.contents(&path, &entry);
    if console.args().json && contents.left() > MAX_JSON_BYTES {
        return Err(refusal(format!("{path} has more than the 64 MiB that --json gives"), "leaving out --json"));
    }
    session.reader.verify(&path, &entry)?;
    let mut buffer = vec![0; 1 << 18];
    let mut hex = String::new();
    while let length @ 1.. = contents.read(&mut buffer)?
        && !console.is_closed()
    {
        if console.args().json {
            hex += &crate::fields::hex(&buffer[..length], "")
        } else {
            console.write(&buffer[..length])
        }
    }
    if let Some(damage) = &contents.damage {
        console.problem(&path, damage);
    }
    console.json(json!({"target": session.name, "entry": session.entry_json(&path, &entry), "hex": hex}));
    Ok(())
}
