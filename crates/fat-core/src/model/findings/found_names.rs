//! Names for what a repair salvages.

use crate::model::clusters::heap::Heap;
use crate::model::storage::{Storage, read_salvaging};

/// The type of a file is judged from this many bytes at its start.
const SNIFF_BYTES: usize = 4096;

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
    fat_content::guess_extension(&bytes).unwrap_or("chk").to_uppercase()
}
