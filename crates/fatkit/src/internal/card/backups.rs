//! The folder in which a probe keeps a card's old bytes, and what earlier probes have left there.

use std::path::{Path, PathBuf};

use fat_core::human_size;
use fat_disk::{Disk, ProbeBackup};

use crate::internal::{Advice, Code, Hint, Supervisor, refusal};
use crate::{Notice, Result};

/// The folder that was given, or else the place that the XDG Base Directory Specification has for state.
pub(super) fn folder(given: Option<&Path>) -> Result<PathBuf> {
    if let Some(folder) = given {
        return Ok(folder.into());
    }
    let state = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    match state.or_else(|| Some(std::env::home_dir()?.join(".local/state"))) {
        Some(state) => Ok(state.join("fatkit")),
        None => Err(refusal("there is no home folder for the card's backup", Advice::BackupElsewhere)),
    }
}

/// Makes sure that a backup in `folder` outlasts what can happen to the card.
pub(super) fn prepare(folder: &Path, card: &Disk, supervisor: &dyn Supervisor) -> Result<()> {
    if card.holds_folder(folder) {
        let problem = format!("the backup in {} would lie on the card itself", folder.display());
        return Err(Code::SameStorage.refusal(problem, Advice::BackupElsewhere));
    }
    if let Err(error) = ProbeBackup::create_folder(folder) {
        return Err(Code::Io.refusal(format!("{error}; nothing was written"), Advice::BackupElsewhere));
    }
    if ProbeBackup::is_volatile(folder) {
        let message = format!("{} is in memory, so a power cut would lose the backup", folder.display());
        supervisor.notice(Notice::warning("backup-volatile", message).with_hint(Hint::BackupElsewhere));
    }
    Ok(())
}

/// Puts back what earlier probes have left overwritten on this card. Returns how many bytes those were.
pub(super) fn restore_all(folder: &Path, card: &mut Disk, supervisor: &dyn Supervisor) -> Result<u64> {
    let mut total = 0;
    for path in ProbeBackup::list(folder) {
        match ProbeBackup::read(&path, card) {
            Ok(Some(backup)) => total += restore_one(&backup, &path, card, supervisor)?,
            Ok(None) => {}
            Err(error) => supervisor.notice(Notice::warning("backup-unreadable", error.to_string())),
        }
    }
    Ok(total)
}

fn restore_one(backup: &ProbeBackup, path: &Path, card: &mut Disk, supervisor: &dyn Supervisor) -> Result<u64> {
    let name = path.display();
    let restored = backup.restore(card).map_err(|error| {
        Code::Incomplete.refusal(format!("{error}; the bytes stay in {name}"), "again, or another card reader")
    })?;
    if restored == 0 {
        let message = format!("{name} is not used: this card has nothing of that probe");
        supervisor.notice(Notice::info("backup-not-used", message));
        return Ok(0);
    }
    let message = format!("{} that an earlier probe had overwritten are put back", human_size(restored));
    supervisor.notice(Notice::info("backup-restored", message));
    if !backup.names(card) {
        let message = format!("{name} is kept, as it is of {}; delete it if that was this card", backup.card_name);
        supervisor.notice(Notice::warning("backup-kept", message));
    } else if let Err(cause) = std::fs::remove_file(path) {
        supervisor.notice(Notice::warning("backup-kept", format!("cannot remove {name}: {cause}")));
    }
    Ok(restored)
}
