//! Whole disks: `--all`, and what a run without it passes over.
//!
//! The table and every volume are checked before the first write, so that one undo file can cover them all.

use anyhow::Result;
use fat_cli::{Console, PartitionInfo, PlaceArgs};
use fat_core::{Plan, Storage};
use fat_disk::{Disk, NewImage};
use serde_json::{Value, json};

use crate::run::{Mode, Outcome, Request};
use crate::table::TableOutcome;
use crate::unchecked::Unchecked;

/// The exit code of fsck(8) for a check that could not run.
const NOT_CHECKED: u8 = 8;
const PLACE_IN_DOUBT: &str = "the partition's place is in doubt; correct the table first, or name it with --partition";

pub fn volumes_of(whole: &Disk) -> Vec<PartitionInfo> {
    PartitionInfo::of(whole).into_iter().filter(|info| info.is_volume).collect()
}

/// The other volumes on the disk that `volume` is a partition of.
pub fn passed_over(volume: &Disk) -> Vec<PartitionInfo> {
    let all = volume.whole().ok().filter(|_| volume.start() > 0).map(|whole| volumes_of(&whole)).unwrap_or_default();
    all.into_iter().filter(|info| info.partition.start != volume.start()).collect()
}

/// What has become of a disk.
#[derive(Default)]
struct Summary {
    exit_code: u8,
    is_written: bool,
    table: Option<Value>,
    volumes: Vec<Value>,
    unchecked: Vec<Unchecked>,
}

impl Summary {
    fn add_volume(&mut self, partition: Option<u32>, outcome: &Outcome, console: &Console) {
        crate::report::print(outcome, console);
        let mut document = crate::json::document(outcome);
        document["partition"] = partition.into();
        self.volumes.push(document);
        self.exit_code = self.exit_code.max(outcome.exit_code());
        self.is_written |= outcome.is_written();
    }

    fn add_failure(&mut self, partition: u32, error: &anyhow::Error, console: &Console) {
        console.problem(&format!("partition {partition}"), &format!("{error:#}"));
        let result = crate::json::result(NOT_CHECKED);
        self.volumes.push(json!({"result": result, "exit_code": NOT_CHECKED, "partition": partition}));
        self.exit_code = NOT_CHECKED;
    }
}

/// Checks or repairs the table and every volume, also after one has failed. Returns the worst exit code.
pub fn run(mut request: Request, mut whole: Disk, console: &Console) -> Result<u8> {
    let image = request.copy.take().map(|path| NewImage::create(&path, whole.size())).transpose()?;
    if let Some(mut copy) = image.as_ref().map(NewImage::disk) {
        let unreadable = whole.copy_sparsely(&mut copy, console)?;
        request.warn_of_unreadable(&copy, &unreadable, console);
        whole = copy;
    }
    let summary = match TableOutcome::check(&whole, request.mode, console)? {
        Some(table) => run_on_table(&request, &mut whole, &table, console)?,
        None => run_on_only_volume(&request, &whole, console)?,
    };
    if let Some(image) = image {
        image.publish_packed(false, console)?;
    }
    console.json(json!({
        "target": whole.path().display().to_string(),
        "result": crate::json::result(summary.exit_code),
        "exit_code": summary.exit_code,
        "written": summary.is_written,
        "table": summary.table,
        "volumes": summary.volumes,
        "not_checked": summary.unchecked.iter().map(Unchecked::json).collect::<Value>(),
    }));
    Ok(summary.exit_code)
}

fn run_on_only_volume(request: &Request, whole: &Disk, console: &Console) -> Result<Summary> {
    let outcome = request.run(PlaceArgs::default().find_volume(whole.clone(), console)?, console)?;
    let mut summary = Summary::default();
    summary.add_volume(None, &outcome, console);
    Ok(summary)
}

fn run_on_table(request: &Request, whole: &mut Disk, table: &TableOutcome, console: &Console) -> Result<Summary> {
    let mut summary = Summary::default();
    let mut volumes = Vec::new();
    for partition in &table.report.partitions {
        let info = PartitionInfo::describe(whole, *partition);
        match crate::unchecked::reason_to_skip(whole, &info) {
            Some(reason) => summary.unchecked.push(Unchecked { info, reason }),
            None => volumes.push(info),
        }
    }
    if volumes.is_empty() && table.exit_code() == 0 {
        // With nothing to check, the disk cannot be called clean. The search for a volume says what is there.
        for unchecked in &summary.unchecked {
            console.warn(&unchecked.line());
        }
        return run_on_only_volume(request, whole, console);
    }

    fat_cli::warn_if_mounted(whole, console);
    fat_cli::stop_at_safe_points();
    let mut checked = Vec::new();
    for info in &volumes {
        match check_volume(request, whole, info, table, console) {
            Err(error) if fat_cli::is_cancellation(&error) => return Err(error),
            result => checked.push((info.partition.number, result)),
        }
    }
    if let Some(path) = &request.undo_file {
        let succeeded = checked.iter().filter_map(|(_, result)| result.as_ref().ok());
        let plans: Vec<(&Disk, &Plan)> = succeeded
            .filter(|(_, outcome)| outcome.is_written())
            .map(|(volume, outcome)| (volume, &outcome.report.plan))
            .collect();
        fat_disk::save_disk_undo(path, whole, &table.report, &plans)?;
    }

    if table.is_written() {
        table.report.apply(whole)?;
    }
    table.print(console);
    summary.exit_code = table.exit_code();
    summary.is_written = table.is_written();
    summary.table = Some(table.json());
    for (number, result) in checked {
        let written = result.and_then(|(mut volume, outcome)| {
            request.write(&mut volume, &outcome, console)?;
            Ok(outcome)
        });
        match written {
            Ok(outcome) => summary.add_volume(Some(number), &outcome, console),
            Err(error) if fat_cli::is_cancellation(&error) => return Err(error),
            Err(error) => summary.add_failure(number, &error, console),
        }
    }
    if !console.args().quiet {
        for unchecked in &summary.unchecked {
            console.line(&unchecked.line());
        }
    }
    Ok(summary)
}

fn check_volume(
    request: &Request,
    whole: &Disk,
    info: &PartitionInfo,
    table: &TableOutcome,
    console: &Console,
) -> Result<(Disk, Outcome)> {
    let volume = info.open_volume(whole, console)?;
    let number = info.partition.number;
    if request.mode == Mode::Ask {
        console.inform(&format!("checking partition {number}"));
    }
    let mut outcome = if table.report.is_place_in_doubt(&info.partition) {
        request.check_without_repair(&volume, PLACE_IN_DOUBT, console)?
    } else {
        request.check(&volume, console)?
    };
    outcome.name += &format!(", partition {number}");
    Ok((volume, outcome))
}
