//! `fatedit defrag` and `fatedit sort`.

use anyhow::{Error, Result};
use fat_cli::{Console, refusal};
use fat_core::{Defrag, DefragOptions, Sort, SortOrder, human_size};
use serde_json::json;

use crate::args::Order;
use crate::target::Target;

fn stopped(target: &Target, error: fat_core::Error) -> Error {
    match error {
        fat_core::Error::Cancelled => {
            target.explain(Error::from(error).context("the volume is consistent, and another run goes on from here"))
        }
        _ => refusal(
            format!("{}: it stopped part-way, and no file is lost: {error}", target.name()),
            "fatck -p, which cleans up",
        ),
    }
}

pub fn defrag(target: &Target, paths: &[String], move_system: bool, console: &Console) -> Result<()> {
    let (mut disk, mut options) = (target.open(console)?, DefragOptions::default());
    (options.code_page, options.paths, options.move_system) = (target.page, paths.into(), move_system);
    let plan = Defrag::plan(&disk, &options, console).map_err(|error| target.explain(error))?;
    let Defrag { entries, fragmented, left_fragmented, misplaced_bytes, .. } = plan;
    if !target.dry_run {
        fat_cli::stop_at_safe_points();
        plan.run(&mut disk, console).map_err(|error| stopped(target, error))?;
    }
    target.save_copy(&disk, console)?;
    if left_fragmented > 0 {
        console.warn(&format!("{left_fragmented} will stay in pieces: system files stay put without --system, and what cannot move may leave no gap that is large enough"));
    }
    let verbs = if target.dry_run { ["are", "would move"] } else { ["were", "moved"] };
    target.summarise(
        &format!(
            "{fragmented} of {entries} files and directories {} in pieces; {} {}",
            verbs[0],
            human_size(misplaced_bytes),
            verbs[1]
        ),
        console,
    );
    console.json(json!({
        "target": target.name(), "written": misplaced_bytes > 0 && !target.dry_run,
        "files": entries, "fragmented_files": fragmented, "left_fragmented_files": left_fragmented, "moved_bytes": misplaced_bytes,
    }));
    Ok(())
}

pub fn sort(target: &Target, path: &str, order: Order, console: &Console) -> Result<()> {
    let (mut disk, order) =
        (target.open(console)?, if let Order::Time = order { SortOrder::Time } else { SortOrder::Name });
    let utc_offset = fat_cli::Clock::new(false)?.present().utc_offset.unwrap_or(0);
    let plan = Sort::plan_in_zone(&disk, target.page, path, order, utc_offset, console)
        .map_err(|error| target.explain(error))?;
    let count = plan.directories();
    if !target.dry_run {
        fat_cli::stop_at_safe_points();
        plan.run(&mut disk, console).map_err(|error| stopped(target, error))?;
    }
    target.save_copy(&disk, console)?;
    target.summarise(&format!("{count} {} sorted", if count == 1 { "directory" } else { "directories" }), console);
    console.json(json!({"target": target.name(), "written": count > 0 && !target.dry_run, "directories": count}));
    Ok(())
}
