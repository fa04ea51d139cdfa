//! Tells what was done, to people and to programs.

use fat_cli::{Console, volume_layout_json, volume_layout_rows};
use fat_core::{Action, VolumeLayout, human_size};
use fatkit::internal::edit::Edited;
use fatkit::internal::open::Target;
use fatkit::internal::rearrange::Defragmented;
use fatkit::internal::resize::Resized;
use serde_json::json;

const ACTIONS: [(Action, &str); 5] = [
    (Action::Added, "added"),
    (Action::Replaced, "replaced"),
    (Action::Removed, "removed"),
    (Action::Moved, "moved"),
    (Action::Changed, "changed"),
];

/// Prints the one line that says what was done.
fn summarise(target: &Target, text: &str, console: &Console) {
    if !console.args().quiet {
        let name = target.output.as_ref().unwrap_or(&target.path).display();
        let note = if target.dry_run { " (dry run: nothing was written)" } else { "" };
        console.line(&format!("{name}: {text}{note}"));
    }
}

pub fn edited(target: &Target, edited: &Edited, console: &Console) {
    let args = console.args();
    let mut changes = Vec::new();
    for (action, path) in &edited.actions {
        let Some((_, word)) = ACTIONS.iter().find(|(known, _)| known == action) else { continue };
        if args.json {
            changes.push(json!({"action": word, "path": path}));
        } else if (target.dry_run || args.verbose) && !args.quiet {
            console.line(&format!("{word:8} {path}"));
        }
    }
    let mut counts = Vec::new();
    for (kind, word) in ACTIONS {
        let count = edited.actions.iter().filter(|(action, _)| *action == kind).count();
        if count > 0 {
            counts.push(format!("{count} {word}"));
        }
    }
    summarise(target, &if edited.has_changes { counts.join(", ") } else { "nothing to do".into() }, console);
    console
        .json(json!({"target": target.name(), "written": edited.has_changes && !target.dry_run, "changes": changes}));
}

pub fn undone(target: &Target, restored: u64, console: &Console) {
    summarise(target, &format!("the change is undone ({} put back)", human_size(restored)), console);
    console.json(json!({"target": target.name(), "restored_bytes": restored}));
}

pub fn defragmented(target: &Target, outcome: &Defragmented, console: &Console) {
    let Defragmented { entries, fragmented, left_fragmented, moved_bytes } = *outcome;
    if left_fragmented > 0 {
        let reason =
            "system files stay put without --system, and what cannot move may leave no gap that is large enough";
        console.warn(&format!("{left_fragmented} will stay in pieces: {reason}"));
    }
    let size = human_size(moved_bytes);
    let state = if target.dry_run {
        format!("are in pieces; {size} would move")
    } else {
        format!("were in pieces; {size} moved")
    };
    summarise(target, &format!("{fragmented} of {entries} files and directories {state}"), console);
    console.json(json!({
        "target": target.name(),
        "written": moved_bytes > 0 && !target.dry_run,
        "files": entries,
        "fragmented_files": fragmented,
        "left_fragmented_files": left_fragmented,
        "moved_bytes": moved_bytes,
    }));
}

pub fn sorted(target: &Target, directories: u64, console: &Console) {
    let noun = if directories == 1 { "directory" } else { "directories" };
    summarise(target, &format!("{directories} {noun} sorted"), console);
    let is_written = directories > 0 && !target.dry_run;
    console.json(json!({"target": target.name(), "written": is_written, "directories": directories}));
}

fn describe(layout: &VolumeLayout) -> String {
    let cluster_size = human_size(layout.heap.cluster_size.into());
    format!("{}, {} with clusters of {cluster_size}", layout.system, human_size(layout.heap.size))
}

pub fn resized(target: &Target, resized: &Resized, console: &Console) {
    let old = &resized.old;
    let summary = match &resized.new {
        Some(new) => format!("from {} to {}", describe(old), describe(new)),
        None if resized.has_resumed => describe(old),
        None => format!("{}; nothing to do", describe(old)),
    };
    summarise(target, &summary, console);
    let layout = resized.new.as_ref().unwrap_or(old);
    if (target.dry_run || console.args().verbose) && !console.args().quiet {
        let exact = |size: u64| format!("{} ({size} bytes)", human_size(size));
        let mut rows = volume_layout_rows(layout, console.args().verbose);
        if let Some(least) = resized.least_size {
            rows.push(("Least size", exact(least)));
        }
        rows.push(("Greatest size", exact(resized.greatest_size)));
        if resized.new.is_some() {
            let moved = human_size(resized.moved_bytes);
            rows.push(("To move", format!("{moved} of {} in files", human_size(resized.file_bytes))));
        }
        console.rows(&rows);
    }
    console.json(json!({
        "target": target.name(),
        "written": (resized.new.is_some() || resized.has_resumed) && !target.dry_run,
        "layout": volume_layout_json(layout),
        "old_layout": volume_layout_json(old),
        "least_size": resized.least_size,
        "greatest_size": resized.greatest_size,
        "moved_bytes": resized.moved_bytes,
    }));
}
