//! Compares the names and contents of two volumes or directories. Times, attributes and order do not count.

mod omissions;
mod side;

use std::collections::BTreeSet;
use std::io::{self, Read};

pub use self::omissions::{Omission, Part, omissions};
pub use self::side::{Item, Side};
use super::Supervisor;
use crate::{Notice, Result};

const BYTES_PER_READ: u64 = 256 << 10;

/// A path at which the two sides differ. At least one of them has it.
pub struct Difference<'a> {
    pub path: &'a str,
    pub old: Option<&'a Item<'a>>,
    pub new: Option<&'a Item<'a>>,
}

/// Passes each difference to `report`, in the order of the paths. A file that cannot be read is a problem.
pub fn compare(old: Side, new: Side, report: &mut dyn FnMut(Difference), supervisor: &dyn Supervisor) -> Result<()> {
    let old_items = old.items()?;
    let new_items = new.items()?;
    let paths: BTreeSet<&String> = old_items.keys().chain(new_items.keys()).collect();
    for (done, &path) in (0..).zip(&paths) {
        supervisor.progress("Comparing", done, paths.len() as u64);
        let old = old_items.get(path);
        let new = new_items.get(path);
        match old.zip(new).map_or(Ok(false), |(old, new)| are_equal(old, new)) {
            Ok(true) => {}
            Ok(false) => report(Difference { path, old, new }),
            Err(cause) => supervisor.notice(Notice::problem("file-damaged", path, cause.to_string())),
        }
    }
    Ok(())
}

fn are_equal(old: &Item, new: &Item) -> io::Result<bool> {
    if old.size() != new.size() {
        return Ok(false);
    }
    let Some(mut left) = old.size() else { return Ok(true) };
    let mut old = old.open()?;
    let mut new = new.open()?;
    let mut old_bytes = vec![0; left.min(BYTES_PER_READ) as usize];
    let mut new_bytes = old_bytes.clone();
    while left > 0 {
        let length = left.min(BYTES_PER_READ) as usize;
        old.read_exact(&mut old_bytes[..length])?;
        new.read_exact(&mut new_bytes[..length])?;
        if old_bytes[..length] != new_bytes[..length] {
            return Ok(false);
        }
        left -= length as u64;
    }
    Ok(true)
}
