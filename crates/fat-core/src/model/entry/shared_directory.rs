//! Two entries that lead to one directory, where the directory does not say whose it is.

use crate::model::storage::{BLOCK, Storage, read_array};

/// Returns the reason to leave both entries alone, if nothing shows which of them is right.
///
/// An interrupted move leaves two entries, and either may be deleted. But if a directory is lost, one of the entries
/// may really belong to that one. And if the two lie in equal sectors, one sector was written to the wrong place.
pub(crate) fn why_undecidable(
    medium: &dyn Storage,
    entries: [u64; 2],
    has_lost_directory: bool,
) -> Option<&'static str> {
    let [one, other] = entries.map(|offset| offset - offset % BLOCK as u64);
    let is_copy = one != other && read_array::<BLOCK>(medium, one) == read_array(medium, other);
    if has_lost_directory || is_copy { Some(UNDECIDABLE) } else { None }
}

pub(crate) const UNDECIDABLE: &str = "nothing shows which of the two entries is right; fatdump extract saves the files";
