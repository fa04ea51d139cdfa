//! Names for what a repair salvages.

use crate::model::clusters::heap::Heap;
use crate::model::storage::{Storage, read_salvaging};

/// The type of a file is judged from this many bytes at its start.
const SNIFF_BYTES: usize = 4096;
/// Fewer printable characters than this do not show that a file is text.
const LEAST_TEXT: usize = 4;

pub(crate) fn lost_directory_name(number: u32) -> String {
    format!("DIR{number:04}.CHK")
}

/// A dialect with very short names gets only the number.
pub(crate) fn lost_file_name(number: u32, extension: &str, longest_name: usize) -> String {
    let name = format!("FILE{number:04}.{extension}");
    if name.len() <= longest_name { name } else { format!("F{number:04}") }
}

/// Returns an extension, in upper case, for the file that starts in this cluster.
pub(crate) fn sniff(storage: &dyn Storage, heap: Heap, first: u32) -> String {
    let mut bytes = vec![0; SNIFF_BYTES.min(heap.cluster_size as usize)];
    read_salvaging(storage, heap.cluster_offset(first), &mut bytes);
    let extension = match infer::get(&bytes) {
        Some(kind) => kind.extension(),
        None if is_text(&bytes) => "txt",
        None => "chk",
    };
    extension.to_uppercase()
}

/// Whether the bytes are printable UTF-8, which zeros may follow.
fn is_text(bytes: &[u8]) -> bool {
    let length = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    let text = &bytes[..length];
    let is_utf8 = match std::str::from_utf8(text) {
        Ok(_) => true,
        // The sample may end in the middle of a character.
        Err(error) => error.error_len().is_none(),
    };
    length >= LEAST_TEXT && is_utf8 && text.iter().all(|&byte| byte >= b' ' || byte.is_ascii_whitespace())
}
