//! Reads text as people save it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::Result;
use crate::internal::{Code, Context, refusal};

const MAX_BYTES: u64 = 64 << 20;
const BYTE_ORDER_MARK: char = '\u{FEFF}';
/// DOS ends a text file with this character.
const END_OF_FILE: char = '\x1A';

/// The text of a file that a person may have saved: in UTF-8 or UTF-16, with or without a byte-order mark.
pub fn read_text(input: impl Read, name: &str) -> Result<String> {
    let mut bytes = Vec::new();
    input.take(MAX_BYTES + 1).read_to_end(&mut bytes).with_context(|| format!("cannot read {name}"))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(refusal(format!("{name} has more than 64 MiB"), "a text file"));
    }
    let text = match bytes.as_slice() {
        [0xFF, 0xFE, ..] | [1..=0xFF, 0, ..] => decode_utf16(&bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0xFF, ..] => decode_utf16(&bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(&bytes).into(),
    };
    let text = text.trim_start_matches(BYTE_ORDER_MARK).trim_end_matches(END_OF_FILE);
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn decode_utf16(bytes: &[u8], to_unit: fn([u8; 2]) -> u16) -> String {
    let (pairs, _) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(to_unit).collect();
    String::from_utf16_lossy(&units)
}

pub(crate) fn read_text_file(path: &Path) -> Result<String> {
    let name = path.display().to_string();
    let file = File::open(path).with_context(|| format!("cannot read {name}"))?;
    read_text(file, &name)
}

/// Reads the file that says what a job is to do. If it cannot be opened, the advice is to check its path.
pub fn read_given_file(path: &Path) -> Result<String> {
    let name = path.display().to_string();
    match File::open(path) {
        Ok(file) => read_text(file, &name),
        Err(cause) => Err(Code::of_io(&cause).refusal(format!("cannot read {name}: {cause}"), "another path")),
    }
}
