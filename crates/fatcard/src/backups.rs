//! The folder in which `fatcard probe` keeps a card's old bytes, and what earlier runs have left there.

use std::path::{Path, PathBuf};

use anyhow::Result;
use fat_cli::{Console, refusal};
use fat_core::human_size;
use fat_disk::{Disk, ProbeBackup};

const ADVICE: &str = "--backup-dir with a folder on another disk";

/// The folder that was given, or else the place that the XDG Base Directory Specification has for state.
pub fn folder(given: Option<&Path>) -> Result<PathBuf> {
    if let Some(folder) = given {
        return Ok(folder.into());
    }
    let state = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let state = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")));
    Ok(state.ok_or_else(|| refusal("there is no home folder for the card's backup", ADVICE))?.join("fatkit"))
}

/// Makes sure that a backup in `folder` outlasts what can happen to the card.
pub fn prepare(folder: &Path, card: &Disk, console: &Console) -> Result<()> {
    if card.holds_folder(folder) {
        return Err(refusal(format!("the backup in {} would lie on the card itself", folder.display()), ADVICE));
    }
    ProbeBackup::create_folder(folder).map_err(|error| refusal(format!("{error}; nothing was written"), ADVICE))?;
    if ProbeBackup::is_volatile(folder) {
        console.warn(&format!("{} is in memory, so a power cut would lose the backup; try {ADVICE}", folder.display()));
    }
    Ok(())
}

/// Puts back what earlier probes have left overwritten on this card. Returns how many bytes those were.
pub fn restore(folder: &Path, card: &mut Disk, console: &Console) -> Result<u64> {
    let mut total = 0;
    for path in ProbeBackup::list(folder) {
        let backup = match ProbeBackup::read(&path, card) {
            Ok(Some(backup)) => backup,
            Ok(None) => continue,
            Err(error) => {
                console.warn(&error.to_string());
                continue;
            }
        };
        let name = path.display();
        let restored = backup
            .restore(card)
            .map_err(|error| refusal(format!("{error}; the bytes stay in {name}"), "again, or another card reader"))?;
        total += restored;
        if restored == 0 {
            console.inform(&format!("{name} is not used: this card has nothing of that probe"));
            continue;
        }
        console.inform(&format!("{} that an earlier probe had overwritten are put back", human_size(restored)));
        if !backup.names(card) {
            console.warn(&format!("{name} is kept, as it is of {}; delete it if that was this card", backup.card_name));
        } else if let Err(cause) = std::fs::remove_file(&path) {
            console.warn(&format!("cannot remove {name}: {cause}"));
        }
    }
    Ok(total)
}
