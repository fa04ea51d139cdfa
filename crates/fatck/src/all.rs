//! Disks with several volumes: `--all`, and what a run without it passes over.

use anyhow::Result;
use fat_cli::{Console, PartitionInfo, PlaceArgs};
use fat_core::Storage;
use fat_disk::{Disk, NewImage};
use serde_json::{Value, json};

use crate::run::{Outcome, Request};

/// The exit code of fsck(8) for a check that could not run.
const NOT_CHECKED: u8 = 8;

pub fn volumes_of(whole: &Disk) -> Vec<PartitionInfo> {
    PartitionInfo::of(whole).into_iter().filter(|info| info.is_volume).collect()
}

/// The other volumes on the disk that `volume` is a partition of.
pub fn passed_over(volume: &Disk) -> Vec<PartitionInfo> {
    let all = volume.whole().ok().filter(|_| volume.start() > 0).map(|whole| volumes_of(&whole)).unwrap_or_default();
    all.into_iter().filter(|info| info.partition.start != volume.start()).collect()
}

fn check_one(request: &Request, whole: &Disk, partition: Option<u32>, console: &Console) -> Result<Outcome> {
    let mut place = PlaceArgs::default();
    place.partition = partition;
    let mut outcome = request.run(place.find_volume(whole.clone(), console)?, console)?;
    outcome.name += &partition.map(|number| format!(", partition {number}")).unwrap_or_default();
    Ok(outcome)
}

/// Checks or repairs every volume, also after one has failed. Returns the worst exit code.
pub fn run(mut request: Request, mut whole: Disk, console: &Console) -> Result<u8> {
    let image = request.copy.take().map(|path| NewImage::create(&path, whole.size())).transpose()?;
    if let Some(mut copy) = image.as_ref().map(NewImage::disk) {
        let unreadable = whole.copy_sparsely(&mut copy, console)?;
        request.warn_of_unreadable(&copy, &unreadable, console);
        whole = copy;
    }
    let mut numbers: Vec<Option<u32>> = volumes_of(&whole).iter().map(|info| Some(info.partition.number)).collect();
    numbers.extend(numbers.is_empty().then_some(None));
    let (mut worst, mut documents) = (0, Vec::new());
    for number in numbers {
        let (code, mut document) = match (check_one(&request, &whole, number, console), number) {
            (Ok(outcome), _) => {
                crate::report::print(&outcome, console);
                (outcome.exit_code(), crate::json::document(&outcome))
            }
            (Err(error), Some(number)) if !fat_cli::is_cancellation(&error) => {
                console.problem(&format!("partition {number}"), &format!("{error:#}"));
                (NOT_CHECKED, json!({"result": crate::json::result(NOT_CHECKED), "exit_code": NOT_CHECKED}))
            }
            (Err(error), _) => return Err(error),
        };
        document["partition"] = number.into();
        documents.push(document);
        worst = worst.max(code);
    }
    image.map(|image| image.publish_packed(false, console)).transpose()?;
    let written = documents.iter().any(|document| document["written"] == true);
    console.json(json!({
        "target": whole.path().display().to_string(),
        "result": crate::json::result(worst),
        "exit_code": worst,
        "written": written,
        "volumes": Value::Array(documents),
    }));
    Ok(worst)
}
