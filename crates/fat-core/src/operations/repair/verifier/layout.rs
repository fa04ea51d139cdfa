//! Rule 2: a layout under which files read whole changes only if more of them read whole afterwards, and none is lost.

use std::cmp::Ordering;

use foldhash::HashMap;

use super::tree::Tree;
use super::view::{File, View};
use crate::error::Result;
use crate::model::clusters::chain::End;
use crate::model::dialect::plain::{PlainDriver, PlainName, RootPlace};
use crate::model::storage::{is_zero, read_vec};

/// One chain that is too long shows only a stale size. This many that all fit another size of cluster are no accident.
const CHAINS_THAT_PROVE_A_LAYOUT: u32 = 3;

/// A file's start is blank if this many bytes are zeros.
const START_BYTES: usize = 32;

/// Whether the two would read a file, or the root, from different places.
pub(super) fn differs(old: &dyn PlainDriver, new: &dyn PlainDriver) -> bool {
    old.heap().cluster_size != new.heap().cluster_size
        || old.heap().data_offset != new.heap().data_offset
        || old.root() != new.root()
        || link_width(old) != link_width(new)
}

/// Returns the number of bytes that two links take.
fn link_width(driver: &dyn PlainDriver) -> u64 {
    let bytes = driver.link_bytes(2..4);
    bytes.end - bytes.start
}

/// Whether the layout after the plan may replace the one before it.
pub(super) fn is_better(before: &View, after: &View) -> Result<bool> {
    // A directory that starts with `.` is not the root, so no path under this layout is right.
    if let RootPlace::Cluster(root) = before.driver.root()
        && before.names_itself(root, &before.read_cluster(root))
    {
        return Ok(true);
    }
    // Under a wrong layout, other bytes pass for entries. Hardly one of those has a legal name.
    let old_files = whole_files(before, |name| !name.is_damaged)?;
    if old_files.is_empty() {
        return Ok(!before.is_exhausted());
    }
    let new_files = whole_files(after, |_| true)?;
    let mut gains_file = new_files.keys().any(|key| !old_files.contains_key(key));
    let mut chains_that_come_to_fit = 0;
    for (key, old) in &old_files {
        let Some(new) = new_files.get(key) else { return Ok(false) };
        if old.end != End::Proper && new.end == End::Proper {
            chains_that_come_to_fit += 1;
        }
        // A wrong layout can have the right chains. Then only the contents show where the file really is.
        match agreement(after, new).cmp(&agreement(before, old)) {
            Ordering::Less if before.ends_at_its_size(old) => return Ok(false),
            Ordering::Greater => gains_file = true,
            _ => {}
        }
    }
    Ok(gains_file || chains_that_come_to_fit >= CHAINS_THAT_PROVE_A_LAYOUT)
}

/// Returns the files that are not empty and whose name `counts`, by their first cluster and their size.
fn whole_files(view: &View, counts: fn(PlainName) -> bool) -> Result<HashMap<(u32, u64), File>> {
    let mut files = HashMap::default();
    Tree::walk(view, |visit| {
        for (index, file) in visit.files {
            if !file.runs.is_empty() && counts(view.name(visit.listing, index)) {
                files.insert((file.metadata.first, file.metadata.size), file);
            }
        }
    })?;
    Ok(files)
}

/// Counts the ways in which the bytes agree with the entry: they are not blank at the start, and they end at the size.
fn agreement(view: &View, file: &File) -> u8 {
    let start = read_vec(view.storage, view.heap.cluster_offset(file.metadata.first), START_BYTES);
    let starts_with_data = start.is_ok_and(|bytes| !is_zero(&bytes));
    u8::from(starts_with_data) + u8::from(view.ends_at_its_size(file))
}
