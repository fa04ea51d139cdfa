//! Finds out whether a card is as large as it claims. Every block that is written is saved first, and put back.

use std::path::PathBuf;

use fat_core::Storage;
use fat_disk::{Access, Capacity, Disk, Probe, ProbeBackup};

use super::{backups, confirm_unless_blank, open_card};
use crate::Result;
use crate::internal::{Advice, Code, Risk, Supervisor, kernel_table, random, refusal};

const LEAST_SIZE: u64 = 1 << 20;

pub struct ProbeRequest {
    pub card: PathBuf,
    /// Whether a card that is not blank is tested without consent.
    pub force: bool,
    /// Where the card's old bytes are kept meanwhile, if not in the user's folder for state.
    pub backup_folder: Option<PathBuf>,
}

pub struct Probed {
    pub claimed_bytes: u64,
    pub capacity: Capacity,
    /// What an earlier probe had left overwritten.
    pub restored_bytes: u64,
}

/// Returns the card, and the folder for its backups.
fn open(request: &ProbeRequest, supervisor: &dyn Supervisor) -> Result<(Disk, PathBuf)> {
    let card = open_card(&request.card, Access::Write, supervisor)?;
    let name = request.card.display();
    let folder = backups::folder(request.backup_folder.as_deref())?;
    if card.size() < LEAST_SIZE {
        return Err(refusal(format!("{name} has less than 1 MiB, which is too small to test"), Advice::ListCards));
    }
    if kernel_table::is_partition(&card) {
        // On a counterfeit, its writes could land in another partition, which may be mounted.
        return Err(refusal(format!("{name} is a partition"), Advice::WholeCard));
    }
    Ok((card, folder))
}

pub fn probe(request: &ProbeRequest, supervisor: &dyn Supervisor) -> Result<Probed> {
    let (mut card, folder) = open(request, supervisor)?;
    if !request.force {
        confirm_unless_blank(&card, Risk::Probed, supervisor)?;
    }
    backups::prepare(&folder, &card, supervisor)?;
    supervisor.before_temporary_writes();
    let restored_bytes = backups::restore_all(&folder, &mut card, supervisor)?;
    let earlier_backups = ProbeBackup::list(&folder);
    let probe = Probe::new(u64::from_le_bytes(random())).with_backup_in(&folder);
    let error = match probe.run(&mut card, supervisor) {
        Ok(capacity) => return Ok(Probed { claimed_bytes: card.size(), capacity, restored_bytes }),
        Err(error) => error,
    };
    // A backup stays only if its bytes could not be put back.
    if ProbeBackup::list(&folder).iter().all(|path| earlier_backups.contains(path)) {
        return Err(error.into());
    }
    let card = request.card.display().to_string();
    let advice = Advice::RestoreProbe { card, has_own_folder: request.backup_folder.is_some() };
    Err(Code::Incomplete.refusal(error.to_string(), advice))
}

/// Only puts back what an earlier probe has left overwritten. Returns how many bytes those were.
pub fn restore(request: &ProbeRequest, supervisor: &dyn Supervisor) -> Result<u64> {
    let (mut card, folder) = open(request, supervisor)?;
    supervisor.before_temporary_writes();
    let restored = backups::restore_all(&folder, &mut card, supervisor)?;
    if restored == 0 {
        let name = request.card.display();
        let problem =
            format!("no backup in {} has anything to put back on {name}; nothing was written", folder.display());
        return Err(Code::NotFound.refusal(problem, Advice::SameProbe));
    }
    Ok(restored)
}
