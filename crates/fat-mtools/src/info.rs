//! `minfo`. GParted reads its lines.

use anyhow::Result;
use fat_core::{FatType, Geometry, Storage, Volume};

use super::Run;
use super::drive::Drive;
use super::geometry::Given;

/// A sector whose fields are printed as they are stored.
struct Sector([u8; 512]);

impl Sector {
    fn number(&self, at: usize, width: usize) -> u32 {
        self.0[at..at + width].iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte))
    }

    fn text(&self, at: usize, width: usize) -> String {
        self.0[at..at + width].iter().take_while(|byte| **byte != 0).map(|&byte| char::from(byte)).collect()
    }
}

/// The options with which `mformat` makes this layout.
fn format_options(geometry: &Geometry, tracks @ [cylinders, heads, sectors]: [u32; 3], hidden: u32) -> String {
    let total = geometry.total_sectors;
    let sector_size = geometry.sector_size;
    let has_whole_tracks =
        (u64::from(total) + u64::from(hidden % (heads * sectors))).is_multiple_of((heads * sectors).into());
    let mut options = vec![
        if has_whole_tracks { format!("-t {cylinders}") } else { format!("-T {total}") },
        format!("-h {heads} -s {sectors}"),
    ];
    options.extend((hidden > 0 || !has_whole_tracks).then(|| format!("-H {hidden}")));
    options.extend((sector_size != 512).then(|| format!("-M {sector_size}")));
    let mut given = Given { total, tracks, sector_size, ..Given::default() };
    given.is_fat32 =
        geometry.fat_type == FatType::Fat32 && !given.solve().is_ok_and(|usual| usual.fat_type == FatType::Fat32);
    options.extend(given.is_fat32.then(|| "-F".into()));
    type Field = (char, u32, fn(&mut Given) -> &mut Option<u32>, fn(super::geometry::Solved) -> u32);
    let fields: [Field; 5] = [
        ('d', geometry.fats, |given| &mut given.fats, |solved| solved.fats),
        ('R', geometry.reserved_sectors, |given| &mut given.reserved, |solved| solved.reserved),
        ('r', geometry.root_entries * 32 / sector_size, |given| &mut given.root, |solved| solved.root),
        ('c', geometry.cluster_size() / sector_size, |given| &mut given.cluster, |solved| solved.cluster),
        ('L', geometry.fat_sectors, |given| &mut given.fat, |solved| solved.fat),
    ];
    for (letter, actual, fixed, usual) in fields {
        if given.solve().ok().map(usual) != Some(actual) {
            *fixed(&mut given) = Some(actual);
            options.push(format!("-{letter} {actual}"));
        }
    }
    options.extend(
        (!given.solve().is_ok_and(|usual| usual.media == geometry.media)).then(|| format!("-m {}", geometry.media)),
    );
    options.join(" ")
}

fn device_lines(drive: &Drive, volume: &Volume) -> String {
    let geometry = volume.geometry();
    let boot = volume.boot_info();
    let file = drive.target.name();
    let heads = u32::from(boot.heads).max(1);
    let sectors = u32::from(boot.sectors_per_track).max(1);
    let cylinders = geometry.total_sectors.div_ceil(heads * sectors);
    let options = format_options(geometry, [cylinders, heads, sectors], boot.hidden_sectors);
    let image = if drive.letter == ':' { format!("-i \"{file}\" ") } else { String::new() };
    format!(
        "device information:\n===================\nfilename=\"{file}\"\nsectors per track: {sectors}\nheads: {heads}\n\
         cylinders: {cylinders}\n\nmedia byte: {:02x}\n\nmformat command line:\n  mformat {options} {image}{}:\n",
        geometry.media,
        drive.letter.to_ascii_lowercase()
    )
}

fn boot_lines(boot: &Sector, is_fat32: bool) -> Vec<String> {
    let mut lines = vec![
        "bootsector information".into(),
        "======================".into(),
        format!("banner:\"{}\"", boot.text(3, 8)),
        format!("sector size: {} bytes", boot.number(11, 2)),
        format!("cluster size: {} sectors", boot.0[13]),
        format!("reserved (boot) sectors: {}", boot.number(14, 2)),
        format!("fats: {}", boot.0[16]),
        format!("max available root directory slots: {}", boot.number(17, 2)),
        format!("small size: {} sectors", boot.number(19, 2)),
        format!("media descriptor byte: {:#x}", boot.0[21]),
        format!("sectors per fat: {}", boot.number(22, 2)),
        format!("sectors per track: {}", boot.number(24, 2)),
        format!("heads: {}", boot.number(26, 2)),
        format!("hidden sectors: {}", boot.number(28, 4)),
    ];
    lines.extend((boot.number(19, 2) == 0).then(|| format!("big size: {} sectors", boot.number(32, 4))));
    let identity = if is_fat32 { 64 } else { 36 };
    if matches!(boot.0[identity + 2], 0x28 | 0x29) {
        lines.extend([
            format!("physical drive id: {:#x}", boot.0[identity]),
            format!("reserved={:#x}", boot.0[identity + 1]),
            format!("dos4={:#x}", boot.0[identity + 2]),
            format!("serial number: {:08X}", boot.number(identity + 3, 4)),
            format!("disk label=\"{:>11}\"", boot.text(identity + 7, 11)),
            format!("disk type=\"{:>8}\"", boot.text(identity + 18, 8)),
        ]);
    }
    if is_fat32 {
        lines.extend([
            format!("Big fatlen={}", boot.number(36, 4)),
            format!("Extended flags={:#06x}", boot.number(40, 2)),
            format!("FS version={:#06x}", boot.number(42, 2)),
            format!("rootCluster={}", boot.number(44, 4)),
            format!("infoSector location={}", boot.number(48, 2)),
            format!("backup boot sector={}", boot.number(50, 2)),
        ]);
    }
    lines
}

pub fn minfo(run: &Run) -> Result<()> {
    let drive = run.only_drive()?;
    let disk = drive.read()?;
    let volume = Volume::open(&disk, drive.target.page)?;
    let read = |sector: u32| {
        let mut bytes = [0; 512];
        disk.read_at(u64::from(sector) * u64::from(volume.geometry().sector_size), &mut bytes).map(|()| Sector(bytes))
    };
    let boot = read(0)?;
    let mut lines: Vec<String> = device_lines(&drive, &volume).split('\n').map(String::from).collect();
    lines.extend(boot_lines(&boot, volume.geometry().fat_type == FatType::Fat32));
    if let Some(info) = volume.geometry().fs_info_sector.map(read).transpose()? {
        lines.extend(["".into(), "Infosector:".into(), format!("signature={:#010x}", info.number(0, 4))]);
        let known = [("free clusters", 488), ("last allocated cluster", 492)]
            .into_iter()
            .filter(|(_, at)| info.number(*at, 4) != u32::MAX);
        lines.extend(known.map(|(name, at)| format!("{name}={}", info.number(at, 4))));
    }
    if run.line.has('v') {
        lines.extend(["".into(), "Boot sector hexdump:".into()]);
        lines.extend(boot.0.chunks(16).enumerate().map(|(row, bytes)| {
            let hex: String = bytes.iter().map(|byte| format!("{byte:02x} ")).collect();
            let text: String =
                bytes.iter().map(|&byte| if (b' '..0x7F).contains(&byte) { char::from(byte) } else { '.' }).collect();
            format!("{:03x}  {hex}{text}", 16 * row)
        }));
    }
    lines.iter().for_each(|line| run.console.line(line));
    Ok(())
}
