//! `fatcard probe`.

use std::path::Path;

use anyhow::Result;
use fat_cli::{Console, Tone, describe_target, get_consent, refusal};
use fat_core::{Storage, human_size};
use fat_disk::{Access, Disk, Fault, ProbeBackup};
use serde_json::json;

use crate::args::Probe;
use crate::backups;

const MIB: u64 = 1 << 20;

pub fn run(request: &Probe, console: &Console) -> Result<u8> {
    let mut card = crate::write::open_card(&request.device, Access::Write, console)?;
    let name = request.device.display().to_string();
    let folder = backups::folder(request.backup_dir.as_deref())?;
    if card.size() < MIB {
        return Err(refusal(format!("{name} has less than 1 MiB, which is too small to test"), "fatcard list"));
    } else if card.device().is_some_and(|device| device.partition_start.is_some()) {
        // On a counterfeit, its writes could land in another partition, which may be mounted.
        return Err(refusal(format!("{name} is a partition"), "the whole card, as fatcard list names it"));
    } else if request.restore {
        return restore_only(&folder, &mut card, console).map(|()| 0);
    } else if !request.force && !crate::write::is_blank(&card) {
        let risk = "What is written is saved first, and put back. Do not pull the card out before that.";
        get_consent(describe_target(&card), risk, "Test it", console)?;
    }
    backups::prepare(&folder, &card, console)?;
    fat_cli::stop_at_safe_points_even_on_quit();
    let restored = backups::restore(&folder, &mut card, console)?;
    let earlier_backups = ProbeBackup::list(&folder);
    let capacity =
        card.probe_with_backup(u64::from_le_bytes(fat_cli::random()), &folder, console).map_err(|error| {
            if ProbeBackup::list(&folder).iter().all(|path| earlier_backups.contains(path)) {
                return error.into();
            }
            let option = if request.backup_dir.is_some() { " with the same --backup-dir" } else { "" };
            refusal(error.to_string(), format!("fatcard probe --restore {name}{option}, before the card is used again"))
        })?;
    let (claimed, usable) = (human_size(card.size()), human_size(capacity.usable_bytes));
    let fault = capacity.fault.map(|fault| match fault {
        Fault::Wraps => ("wraps", "overwrite its start"),
        _ => ("drops", "are lost"),
    });
    let command = fault
        .filter(|_| capacity.usable_bytes >= 2 * MIB)
        .map(|_| format!("mkfat {name} --size {}M --partition-table mbr", capacity.usable_bytes / MIB));
    match fault {
        Some((_, effect)) => {
            let text = format!(": it claims {claimed} and holds {usable}; writes beyond that {effect}");
            console.toned(&[
                (Tone::Plain, &name),
                (Tone::Plain, ": "),
                (Tone::Bad, "counterfeit"),
                (Tone::Plain, &text),
            ]);
            command.iter().for_each(|command| console.line(&format!("To use only the real part: {command}")));
        }
        None if console.args().quiet => {}
        None => console.toned(&[
            (Tone::Plain, &name),
            (Tone::Plain, ": "),
            (Tone::Good, "genuine"),
            (Tone::Plain, &format!(", {claimed}")),
        ]),
    }
    console.json(json!({
        "target": name,
        "genuine": fault.is_none(),
        "size": card.size(),
        "usable_bytes": capacity.usable_bytes,
        "fault": fault.map(|(word, _)| word),
        "command": command,
        "restored_bytes": restored,
    }));
    Ok(fault.is_some().into())
}

fn restore_only(folder: &Path, card: &mut Disk, console: &Console) -> Result<()> {
    let name = card.path().display().to_string();
    fat_cli::stop_at_safe_points_even_on_quit();
    let restored = backups::restore(folder, card, console)?;
    if restored == 0 {
        let problem =
            format!("no backup in {} has anything to put back on {name}; nothing was written", folder.display());
        return Err(refusal(problem, "the card, the user and the --backup-dir of the probe that did not finish"));
    } else if !console.args().quiet {
        console.line(&format!("{name}: restored"));
    }
    console.json(json!({"target": name, "restored_bytes": restored}));
    Ok(())
}
