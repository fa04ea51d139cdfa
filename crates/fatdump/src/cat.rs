//! `fatdump cat`.

use std::io::Read;

use anyhow::Result;
use fat_cli::refusal;
use serde_json::json;

use crate::session::{Session, shown};

/// With `--json` the whole file is held in memory, three times over.
const MAX_JSON_BYTES: u64 = 64 << 20;

pub fn show(session: &Session, path: &str, deleted: bool, past_valid_length: bool) -> Result<()> {
    let ((path, entry), console) = (session.volume.find(path, deleted)?, session.console);
    let entry = if past_valid_length { entry.with_all_data_valid() } else { entry };
    let mut contents = session.contents(&path, &entry);
    if entry.is_directory() {
        return Err(refusal(format!("{} is a directory", shown(&path)), "fatdump ls"));
    } else if console.args().json && contents.left() > MAX_JSON_BYTES {
        return Err(refusal(format!("{path} has more than the 64 MiB that --json gives"), "leaving out --json"));
    }
    session.unpack(&path, &entry)?;
    let (mut buffer, mut hex) = (vec![0; 1 << 18], String::new());
    while let length @ 1.. = contents.read(&mut buffer)?
        && !console.is_closed()
    {
        if console.args().json {
            hex += &crate::fields::hex(&buffer[..length], "")
        } else {
            console.write(&buffer[..length])
        }
    }
    contents.damage.iter().for_each(|damage| console.problem(&path, damage));
    console.json(json!({"target": session.name, "entry": session.entry_json(&path, &entry), "hex": hex}));
    Ok(())
}
