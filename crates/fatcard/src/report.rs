//! Tells what was done to a card, to people and to programs.

use fat_cli::{Console, Tone};
use fat_core::human_size;
use fat_disk::Fault;
use fatkit::Written;
use fatkit::internal::card::{ProbeRequest, Probed, ReadRequest, Saved, WriteRequest};
use serde_json::json;

const MIB: u64 = 1 << 20;

pub fn written(request: &WriteRequest, written: &Written, console: &Console) {
    let name = request.card.display().to_string();
    if !console.args().quiet {
        let done = if request.dry_run { "would be written (dry run)" } else { "written and verified" };
        let skipped = human_size(written.skipped_bytes);
        console.line(&format!("{name}: {} {done}, {skipped} skipped", human_size(written.written_bytes)));
    }
    console.json(json!({
        "target": name,
        "image": request.image.display().to_string(),
        "written": !request.dry_run,
        "verified": !request.dry_run,
        "size": written.size,
        "written_bytes": written.written_bytes,
        "skipped_bytes": written.skipped_bytes,
        "moved_backup_gpt": written.moved_backup_gpt,
    }));
}

pub fn saved(request: &ReadRequest, saved: &Saved, console: &Console) {
    let name = request.image.display().to_string();
    if !console.args().quiet {
        let skipped = human_size(saved.skipped_bytes);
        console.line(&format!("{name}: {} saved, with zeros for {skipped} of free clusters", human_size(saved.size)));
    }
    console.json(json!({
        "target": request.card.display().to_string(),
        "image": name,
        "size": saved.size,
        "skipped_bytes": saved.skipped_bytes,
    }));
}

pub fn probed(request: &ProbeRequest, probed: &Probed, console: &Console) {
    let name = request.card.display().to_string();
    let claimed = human_size(probed.claimed_bytes);
    let usable_bytes = probed.capacity.usable_bytes;
    let print_verdict = |tone, verdict: &str, details: &str| {
        console.toned(&[(Tone::Plain, &name), (Tone::Plain, ": "), (tone, verdict), (Tone::Plain, details)]);
    };
    let mut command = None;
    if let Some(fault) = probed.capacity.fault {
        let effect = if fault == Fault::Wraps { "overwrite its start" } else { "are lost" };
        let details =
            format!(": it claims {claimed} and holds {}; writes beyond that {effect}", human_size(usable_bytes));
        print_verdict(Tone::Bad, "counterfeit", &details);
        if usable_bytes >= 2 * MIB {
            let format = format!("mkfat {name} --size {}M --partition-table mbr", usable_bytes / MIB);
            console.line(&format!("To use only the real part: {format}"));
            command = Some(format);
        }
    } else if !console.args().quiet {
        print_verdict(Tone::Good, "genuine", &format!(", {claimed}"));
    }
    console.json(json!({
        "target": name,
        "genuine": probed.capacity.fault.is_none(),
        "size": probed.claimed_bytes,
        "usable_bytes": usable_bytes,
        "fault": probed.capacity.fault.map(|fault| if fault == Fault::Wraps { "wraps" } else { "drops" }),
        "command": command,
        "restored_bytes": probed.restored_bytes,
    }));
}

pub fn restored(request: &ProbeRequest, restored: u64, console: &Console) {
    let name = request.card.display().to_string();
    if !console.args().quiet {
        console.line(&format!("{name}: restored"));
    }
    console.json(json!({"target": name, "restored_bytes": restored}));
}
