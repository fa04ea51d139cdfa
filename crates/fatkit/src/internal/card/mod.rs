//! Writes, saves and tests memory cards.

mod backups;
mod bmap;
mod checksum;
mod probe;
mod read;
mod write;

use std::path::Path;

use fat_core::Storage;
use fat_disk::{Access, Disk};

pub use self::bmap::unmapped_ranges;
pub use self::checksum::expected_hash;
pub use self::probe::{ProbeRequest, Probed, probe, restore};
pub use self::read::{ReadRequest, Saved, read};
pub use self::write::{WriteRequest, write};
use super::guards::describe_target;
use super::{Advice, Risk, Supervisor, refusal};
use crate::Result;

/// A card that is mounted cannot be opened for writing.
fn open_card(path: &Path, access: Access, supervisor: &dyn Supervisor) -> Result<Disk> {
    let card = Disk::open(path, access)?;
    supervisor.admit(&card)?;
    if card.size() == 0 {
        return Err(refusal(format!("{} is empty: there is no card in it", path.display()), Advice::ListCards));
    }
    Ok(card)
}

fn confirm_unless_blank(card: &Disk, risk: Risk, supervisor: &dyn Supervisor) -> Result<()> {
    if card.identify().is_none() && card.looks_blank() {
        return Ok(());
    }
    supervisor.confirm(describe_target(card), risk)
}
