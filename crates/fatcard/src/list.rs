//! `fatcard list`.

use std::path::Path;

use anyhow::Result;
use fat_cli::{Console, Tone, refusal};
use fat_core::{Filesystem, holds_volume, human_size};
use fat_disk::{Access, BlockDevice, Disk, block_devices};
use serde_json::{Value, json};

use crate::args::List;

/// Without udev, only the device itself tells what it holds. That takes the right to read it.
fn read_missing_labels(device: &mut BlockDevice, root: &Path) {
    device.partitions.iter_mut().for_each(|partition| read_missing_labels(partition, root));
    if device.filesystem.is_none()
        && device.size > 0
        && device.partitions.is_empty()
        && let Ok(disk) = Disk::open(&root.join(device.path.strip_prefix("/").unwrap_or(&device.path)), Access::Read)
        && let Some(Ok(volume)) = holds_volume(&disk).then(|| Filesystem::open(&disk, Default::default()))
    {
        let system = volume.layout().system.to_string().to_lowercase();
        let is_vfat = system.ends_with(|last: char| last.is_ascii_digit());
        (device.filesystem, device.label) = (Some(if is_vfat { "vfat".into() } else { system }), volume.label());
    }
}

fn print(device: &BlockDevice, indent: &str, console: &Console) {
    let size = if device.size == 0 { "no card".into() } else { human_size(device.size) };
    let label = device.label.as_ref().map(|label| format!("\"{label}\""));
    let mounts = device.mounts.iter().map(|point| format!("on {}", point.display()));
    let details = [
        device.model.clone(),
        device.filesystem.clone(),
        label,
        device.is_read_only.then(|| "(write-protected)".into()),
    ];
    let details: Vec<String> = details.into_iter().flatten().chain(mounts).collect();
    let name = format!("{:18}", format!("{indent}{}", device.path.display()));
    let tone = if indent.is_empty() { Tone::Strong } else { Tone::Plain };
    console.toned(&[(tone, &name), (Tone::Plain, format!(" {size:>9}  {}", details.join(" ")).trim_end())]);
    device.partitions.iter().for_each(|partition| print(partition, "  ", console));
}

fn to_json(device: &BlockDevice) -> Value {
    json!({
        "path": device.path.to_string_lossy(),
        "size": device.size,
        "model": device.model,
        "removable": device.is_removable,
        "read_only": device.is_read_only,
        "filesystem": device.filesystem,
        "label": device.label,
        "mounts": device.mounts.iter().map(|point| point.to_string_lossy()).collect::<Value>(),
        "partitions": device.partitions.iter().map(to_json).collect::<Value>(),
    })
}

pub fn run(request: &List, console: &Console) -> Result<()> {
    let mut devices = block_devices(&request.sysroot);
    if let Some(given) = &request.device {
        let real = given.canonicalize().unwrap_or_else(|_| Path::new("/dev").join(given));
        devices.retain(|disk| disk.path == real || disk.partitions.iter().any(|partition| partition.path == real));
        if devices.is_empty() {
            return Err(refusal(
                format!("{} is no block device", given.display()),
                "fatcard list, to see which there are",
            ));
        }
    } else {
        devices.retain(|disk| disk.is_removable);
    }
    if devices.is_empty() {
        console.inform("no removable device was found");
    }
    for device in &mut devices {
        read_missing_labels(device, &request.sysroot);
        print(device, "", console);
    }
    console.json(json!({"devices": devices.iter().map(to_json).collect::<Value>()}));
    Ok(())
}
