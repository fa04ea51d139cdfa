//! `mformat`.

use std::io::Read;

use anyhow::{Context, Result};
use fat_cli::refusal;
use fat_core::{Alignment, FatType, FormatRequest, Label, Request, Storage, StorageMut, Tree, VolumeLayout};
use fat_disk::{Access, Disk, NewImage};
use fatkit::internal::{Clock, random};

use super::Run;
use super::drive::Drive;
use super::geometry::{FLOPPIES, Given, guess_tracks};
use super::label::given_id;

pub fn read_boot_sector(path: &str) -> Result<[u8; 512]> {
    let mut sector = [0; 512];
    let read = std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut sector));
    read.map(|()| sector).with_context(|| format!("cannot read a boot sector from {path}"))
}

/// Cylinders, heads and sectors per track, as far as the options or the drive give them.
fn given_tracks(run: &Run, drive: &Drive) -> Result<[Option<u32>; 3]> {
    let line = &run.line;
    let settings = &drive.settings;
    let of_size = |kib: u32| {
        let floppy = FLOPPIES[..8].iter().find(|floppy| floppy.0.iter().product::<u32>() == kib.saturating_mul(2));
        floppy
            .map(|floppy| floppy.0)
            .ok_or_else(|| refusal(format!("Bad size {kib}"), "160, 180, 320, 360, 720, 1200, 1440 or 2880; or -T"))
    };
    let [cylinders, heads, sectors] =
        line.number('f')?.map(of_size).transpose()?.map_or([None; 3], |tracks| tracks.map(Some));
    let short = [('8', 8), ('4', 9)].into_iter().find(|(flag, _)| line.has(*flag)).map(|(_, sectors)| sectors);
    let small = |letter| Ok::<_, anyhow::Error>(line.number::<u16>(letter)?.map(u32::from));
    let all = [
        line.number('t')?.or(short.map(|_| 40)).or(cylinders).or(settings.number("cylinders")?),
        small('h')?.or(line.has('1').then_some(1)).or(heads).or(settings.number("heads")?).or(short.map(|_| 2)),
        small('s')?.or(small('n')?).or(short).or(sectors).or(settings.number("sectors")?),
    ];
    Ok([all[0], all[1].filter(|heads| *heads < 1 << 16), all[2].filter(|sectors| *sectors < 1 << 16)]
        .map(|number| number.filter(|number| *number > 0)))
}

/// The request, and the size of the volume in bytes. `room` is what the target has, if it is kept.
fn request(run: &Run, drive: &Drive, room: Option<&Disk>) -> Result<(FormatRequest, u64)> {
    let line = &run.line;
    let globals = &run.config.globals;
    let sector_size =
        line.number('M')?.or(line.number::<u8>('S')?.map(|code| 128 << code.min(9))).unwrap_or(512u32).max(1);
    let in_partition = if drive.target.place.partition.is_some() { room } else { None };
    let hidden = line
        .number('H')?
        .or(in_partition.map(|disk| (disk.start() / 512) as u32))
        .or(drive.settings.number("hidden")?)
        .unwrap_or(0);
    let tracks = given_tracks(run, drive)?;
    let by_tracks = match tracks {
        [Some(cylinders), Some(heads), Some(sectors)] => {
            Some(u64::from(cylinders) * u64::from(heads * sectors) - u64::from(hidden % (heads * sectors)))
        }
        _ => None,
    };
    let total = line
        .number::<u64>('T')?
        .or(by_tracks)
        .or(room.map(|disk| disk.size() / u64::from(sector_size)))
        .filter(|total| *total > 0);
    let total = total.ok_or_else(|| refusal("Number of sectors not known", "-f, -T, or all of -t, -h and -s"))?;
    let total =
        u32::try_from(total).map_err(|_| refusal("a FAT volume cannot have so many sectors", "-T 4294967295"))?;
    let given = Given {
        total,
        tracks: match tracks {
            [cylinders, Some(heads), Some(sectors)] => {
                [cylinders.unwrap_or(total.div_ceil(heads * sectors)), heads, sectors]
            }
            _ => guess_tracks(total),
        },
        sector_size,
        is_fat32: line.has('F') || drive.settings.number("fat_bits")? == Some(32),
        cluster: line.number('c')?,
        root: line
            .number::<u16>('r')?
            .map(u32::from)
            .or(globals.number("mtools_dir_len")?)
            .filter(|sectors| *sectors > 0),
        fat: line.number('L')?,
        fats: line.number('d')?.or(globals.number("mtools_nfats")?),
        reserved: line.number('R')?,
    };
    let solved = given.solve()?;
    let is_fat32 = solved.fat_type == FatType::Fat32;
    let [_, heads, sectors] = given.tracks;
    let mut request = FormatRequest::default();
    request.fat_type = Some(solved.fat_type);
    request.sector_size = Some(sector_size);
    request.sectors_per_cluster = Some(solved.cluster);
    request.fats = Some(solved.fats);
    request.fat_sectors = Some(solved.fat);
    request.reserved_sectors = Some(solved.reserved);
    request.media = line.number('m')?.or(Some(solved.media));
    request.drive_number = line.number('D')?.or(Some(0));
    request.tracks = Some((heads as u16, sectors as u16));
    request.hidden_sectors = hidden;
    request.alignment = Alignment::None;
    request.permissive = true;
    let backup_sector = line.number('K')?;
    if is_fat32 {
        request.backup_sector = backup_sector;
    } else {
        request.root_entries = Some(solved.root.saturating_mul(sector_size / 32));
    }
    request.label =
        Label::new(&line.value('v').or(line.value('l')).unwrap_or_default().to_uppercase(), drive.target.page)?;
    Ok((request, u64::from(total) * u64::from(sector_size)))
}

/// What the options put into the boot sector beside its parameters, as offsets and bytes.
fn boot_patches(run: &Run, layout: &VolumeLayout, old: Option<&Disk>, id: u32) -> Result<Vec<(u64, Vec<u8>)>> {
    // These are offsets in the boot sector.
    const ATARI_SERIAL: u64 = 8;
    const PARAMETERS: usize = 11;
    const FAT32_VERSION: u64 = 42;
    const SIGNATURE: usize = 510;
    let is_fat32 = layout.root_cluster.is_some();
    let code_start = if is_fat32 { 90 } else { 62 };

    let mut template = [0; 512];
    if let Some(path) = run.line.value('B') {
        template = read_boot_sector(path)?;
    } else if let Some(old) = old
        && run.line.has('k')
    {
        old.read_at(0, &mut template).context("cannot read the boot sector that is to be kept")?;
    }
    let mut patches = Vec::new();
    if template != [0; 512] {
        patches.push((0, template[..PARAMETERS].into()));
        patches.push((code_start as u64, template[code_start..SIGNATURE].into()));
    }
    if run.line.has('a') {
        patches.push((ATARI_SERIAL, id.to_le_bytes()[..3].into()));
    }
    if let Some(version) = run.line.number::<u16>('I')?
        && is_fat32
    {
        patches.push((FAT32_VERSION, version.to_le_bytes().into()));
    }
    Ok(patches)
}

/// The volume ID that is used unless one is given.
fn draw_id(clock: Clock) -> u32 {
    if !clock.is_reproducible() {
        return u32::from_le_bytes(random());
    }
    let (_, month, day) = clock.now().date();
    let (hour, minute, second) = clock.now().time();
    month << 28 | day << 20 | hour << 12 | minute << 6 | second
}

pub fn mformat(run: &Run) -> Result<()> {
    let drive = run.only_drive()?;
    let line = &run.line;
    let clock = Clock::from_environment()?;
    let target = &drive.target;
    let existing =
        (target.path.exists() || !line.has('C')).then(|| Disk::open(&target.path, Access::Write)).transpose()?;
    let is_whole = target.place.partition.is_none() && target.place.offset.is_none_or(|offset| offset.bytes(512) == 0);
    let old = existing.map(|whole| target.place.select(&whole, whole.sector_size())).transpose()?;
    let (request, size) = request(run, &drive, old.as_ref())?;
    let tree = Tree::new(target.page);
    let design = Request::Fat(request).design(&tree, size)?;
    let build = design.place(&tree, &[])?;
    let layout = design.layout();
    let id = given_id(line)?.unwrap_or_else(|| draw_id(clock));
    let patches = boot_patches(run, &layout, old.as_ref(), id)?;

    let offset = target.place.offset.map_or(0, |offset| offset.bytes(512));
    let is_new = line.has('C') && old.as_ref().is_none_or(|disk| is_whole && disk.device().is_none());
    let image = is_new.then(|| NewImage::create(&target.path, offset + size)).transpose()?;
    let mut disk = image
        .as_ref()
        .map(|image| image.disk().stretch(offset, None))
        .transpose()?
        // The old image stays open, and so locked, until it is replaced.
        .or(old.clone())
        .context("there is no target")?;
    if size > disk.size() {
        disk.resize(size)
            .map_err(|_| refusal(format!("{} has less than {size} bytes there", target.name()), "a smaller size"))?;
    }
    let mut volume = disk.stretch(0, Some(size))?;
    volume.erase(false, &[])?;
    build.write_tables(&mut volume, clock.now(), &())?;
    build.write_boot_sector(&mut volume, id)?;
    for sector in [Some(0), layout.backup_sector].into_iter().flatten() {
        let start = u64::from(sector) * u64::from(layout.heap.sector_size);
        for (offset, bytes) in &patches {
            volume.write_at(start + offset, bytes)?;
        }
    }
    volume.flush()?;
    if let Some(image) = image {
        image.publish(true)?;
    }
    Ok(())
}
