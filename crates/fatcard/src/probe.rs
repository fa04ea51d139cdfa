//! `fatcard probe`.

use anyhow::Result;
use fat_cli::{Console, Tone, describe_target, get_consent, refusal};
use fat_core::{Storage, human_size};
use fat_disk::{Access, Fault};
use serde_json::json;

use crate::args::Probe;

const MIB: u64 = 1 << 20;

pub fn run(request: &Probe, console: &Console) -> Result<u8> {
    let (mut card, name) =
        (crate::write::open_card(&request.device, Access::Write, console)?, request.device.display().to_string());
    if card.size() < MIB {
        return Err(refusal(format!("{name} has less than 1 MiB, which is too small to test"), "fatcard list"));
    } else if card.device().is_some_and(|device| device.partition_start.is_some()) {
        // On a counterfeit, its writes could land in another partition, which may be mounted.
        return Err(refusal(format!("{name} is a partition"), "the whole card, as fatcard list names it"));
    } else if !request.force && !crate::write::is_blank(&card) {
        let risk = "What is written is put back, but pulling the card out before that loses data.";
        get_consent(describe_target(&card), risk, "Test it", console)?;
    }
    fat_cli::stop_at_safe_points();
    let capacity = card.probe(u64::from_le_bytes(fat_cli::random()), console)?;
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
    }));
    Ok(fault.is_some().into())
}
