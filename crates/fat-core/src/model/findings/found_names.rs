//! Names for what a repair salvages.

use crate::model::clusters::heap::Heap;
use crate::model::storage::{Storage, read_salvaging};

const SNIFF_BYTES: usize = 4096;

pub(crate) fn lost_directory_name(number: u32) -> String {
    format!("DIR{number:04}.CHK")
}

/// A dialect with very short names gets only the number.
pub(crate) fn lost_file_name(number: u32, extension: &str, longest_name: usize) -> String {
    Some(format!("FILE{number:04}.{extension}"))
        .filter(|name| name.len() <= longest_name)
        .unwrap_or(format!("F{number:04}"))
}

/// An extension for the file that starts in this cluster.
pub(crate) fn sniff(storage: &dyn Storage, heap: Heap, first: u32) -> String {
    let mut bytes = vec![0; SNIFF_BYTES.min(heap.cluster_size as usize)];
    read_salvaging(storage, heap.cluster_offset(first), &mut bytes);
    let text = &bytes[..bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)];
    let is_utf8 = std::str::from_utf8(text).err().is_none_or(|error| error.error_len().is_none());
    let is_text = text.len() >= 4 && is_utf8 && text.iter().all(|&byte| byte >= b' ' || byte.is_ascii_whitespace());
    infer::get(&bytes).map_or(if is_text { "txt" } else { "chk" }, |kind| kind.extension()).to_uppercase()
}
