//! The output of exfatprogs' `dump.exfat`, from which GParted takes the free space.

use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;
use fat_cli::{Console, Tool, printable, refusal};
use fat_core::{Filesystem, Storage, System};
use fat_disk::{Access, Disk};
use fatkit::internal::open::Place;

/// Show the layout of an exFAT volume, as exfatprogs does
#[derive(Parser)]
#[command(name = "dump.exfat", version)]
pub struct Args {
    /// An image file or a block device
    device: PathBuf,
}

pub const TOOL: Tool = Tool { examples: &[("Show the layout.", "dump.exfat /dev/sdb1")], ..fat_cli::EXFATPROGS_TOOL };

/// The first cluster and the length that the root's entry of this type states (sections 7.1 and 7.2).
fn table_entry(disk: &Disk, volume: &Filesystem, kind: u8) -> Option<(u32, u64)> {
    let heap = volume.heap();
    let slots = volume
        .chain(&volume.root())
        .extents
        .into_iter()
        .flat_map(|run| (heap.cluster_offset(run.start)..heap.cluster_offset(run.end)).step_by(32));
    let read = |at| {
        let mut slot = [0; 32];
        disk.read_at(at, &mut slot).ok().map(|()| slot)
    };
    let slot = slots.map_while(read).take_while(|slot| slot[0] != 0).find(|slot| slot[0] == kind)?;
    Some((u32::from_le_bytes(*slot[20..].first_chunk()?), u64::from_le_bytes(*slot.last_chunk()?)))
}

pub fn run(args: Args, console: &Console) -> Result<u8> {
    console.line(fat_cli::exfatprogs_version());
    let disk = Place::default().open_volume(&args.device, Access::Read, console)?;
    let volume = Filesystem::open(&disk, Default::default())?;
    let layout = volume.layout();
    let heap = volume.heap();
    let label = volume.label().unwrap_or_default();
    if layout.system != System::ExFat {
        return Err(refusal(format!("failed to find exfat file system in {}", args.device.display()), "fatdump"));
    }
    let [bitmap, upcase] = [0x81, 0x82].map(|kind| table_entry(&disk, &volume, kind).unwrap_or_default());
    let lines = [
        "-------------- Dump Boot sector region --------------".into(),
        format!("Volume Length(sectors): \t\t{}", heap.total_sectors()),
        format!("FAT Offset(sector offset): \t\t{}", layout.reserved_sectors),
        format!("FAT Length(sectors): \t\t\t{}", layout.fat_sectors),
        format!("Cluster Heap Offset (sector offset): \t{}", heap.data_offset / u64::from(heap.sector_size)),
        format!("Cluster Count: \t\t\t\t{}", heap.clusters),
        format!("Root Cluster (cluster offset): \t\t{}", layout.root_cluster.unwrap_or(0)),
        format!("Volume Serial: \t\t\t\t{:#x}", volume.volume_id().unwrap_or(0)),
        format!("Sector Size Bits: \t\t\t{}", heap.sector_size.ilog2()),
        format!("Sector per Cluster bits: \t\t{}\n", (heap.cluster_size / heap.sector_size).ilog2()),
        "----------------- Dump Root entries -----------------".into(),
        "Volume entry type: \t\t\t0x83".into(),
        format!("Volume label: \t\t\t\t{}", printable(&label)),
        format!("Volume label character count: \t\t{}", label.encode_utf16().count()),
        "Bitmap entry type: \t\t\t0x81".into(),
        format!("Bitmap start cluster: \t\t\t{:x}", bitmap.0),
        format!("Bitmap size: \t\t\t\t{}", bitmap.1),
        "Upcase table entry type: \t\t0x82".into(),
        format!("Upcase table start cluster: \t\t{:x}", upcase.0),
        format!("Upcase table size: \t\t\t{}\n", upcase.1),
        "---------------- Show the statistics ----------------".into(),
        format!("Cluster size:  \t\t\t\t{}", heap.cluster_size),
        format!("Total Clusters: \t\t\t{}", heap.clusters),
        format!("Free Clusters: \t\t\t\t{}\n", volume.usage(console)?.free),
    ];
    console.write(lines.join("\n").as_bytes());
    Ok(0)
}
