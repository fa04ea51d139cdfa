//! `mformat` and `mlabel`.

use std::io::Read;

use anyhow::{Context, Result};
use fat_cli::{Clock, Console, parse_volume_id, refusal};
use fat_core::{
    Alignment, FatType, Filesystem, FormatRequest, Label, Request, Storage, StorageMut, System, Tree, plan_relabel,
    plan_serial,
};
use fat_disk::{Access, Disk, NewImage};

use super::drive::Drive;
use super::line::Line;

fn given_id(line: &Line) -> Result<Option<u32>> {
    line.value('N')
        .map(|text| parse_volume_id(text).map_err(|why| refusal(format!("{text:?} is no volume ID"), why)))
        .transpose()
}

pub fn mlabel(line: &Line, console: &Console) -> Result<()> {
    let (drive, paths) = Drive::of(line, &line.words())?;
    let (text, page) = (paths.join(" "), drive.target.page);
    let id = given_id(line)?.or_else(|| line.has('n').then(|| u32::from_le_bytes(fat_cli::random())));
    if line.has('s') {
        let label = Filesystem::open(&drive.read(console)?, page)?.label();
        console.line(&label.map_or(" Volume has no label".into(), |label| format!(" Volume label is {label:11}")));
    }
    if text.is_empty() && !line.has('c') && id.is_none() {
        return if line.has('s') {
            Ok(())
        } else {
            Err(refusal("asking for the label is not supported", "::LABEL, -c or -s"))
        };
    }
    let mut disk = drive.target.open(console)?;
    fat_cli::stop_at_safe_points();
    if !text.is_empty() || line.has('c') {
        let text =
            if Filesystem::open(&disk, page)?.layout().system == System::ExFat { text } else { text.to_uppercase() };
        plan_relabel(&disk, &text, page, Clock::new(false)?.now())?.apply(&mut disk, &())?;
    }
    id.map(|id| plan_serial(&disk, id)?.apply(&mut disk, &())).transpose()?;
    Ok(())
}

fn request(line: &Line, label: Option<Label>) -> Result<FormatRequest> {
    let mut format_request = FormatRequest::default();
    (format_request.fat_type, format_request.sector_size, format_request.sectors_per_cluster) =
        (line.has('F').then_some(FatType::Fat32), line.number('M')?, line.number('c')?);
    (format_request.fats, format_request.fat_sectors, format_request.reserved_sectors, format_request.media) =
        (line.number('d')?, line.number('L')?, line.number('R')?, line.number('m')?);
    format_request.root_entries = line
        .number::<u16>('r')?
        .map(|sectors| u32::from(sectors) * (format_request.sector_size.unwrap_or(512).min(4096) / 32));
    let (heads, sectors) = (line.number('h')?, line.number('s')?.or(line.number('n')?));
    format_request.tracks = heads.or(sectors).map(|_| (heads.unwrap_or(16), sectors.unwrap_or(63)));
    (format_request.hidden_sectors, format_request.label, format_request.permissive) =
        (line.number('H')?.unwrap_or(0), label, true);
    if format_request.fat_sectors.or(format_request.reserved_sectors).or(format_request.root_entries).is_some() {
        format_request.alignment = Alignment::None;
    }
    Ok(format_request)
}

pub fn mformat(line: &Line) -> Result<()> {
    let (Drive { target, .. }, _) = Drive::of(line, &line.words())?;
    let request = request(line, Label::new(&line.value('v').unwrap_or_default().to_uppercase(), target.page)?)?;
    let (sector, clock) = (u64::from(request.sector_size.unwrap_or(512)), Clock::new(false)?);
    let by_tracks = line
        .number::<u32>('t')?
        .zip(request.tracks)
        .map(|(cylinders, pair)| u64::from(cylinders) * u64::from(pair.0) * u64::from(pair.1));
    if line.value('t').is_some() && (line.value('h').is_none() || line.value('s').or(line.value('n')).is_none()) {
        return Err(refusal("-t needs -h and -s", "all three, or -T"));
    }
    let sectors = line.number::<u32>('T')?.map(u64::from).or(by_tracks);
    let size = sectors
        .map(|value| value.saturating_mul(sector))
        .or(line.number::<u32>('f')?.map(|number| u64::from(number) << 10));
    let mut template = [0; 512];
    if let Some(path) = line.value('B') {
        std::fs::File::open(path)
            .and_then(|mut file| file.read_exact(&mut template))
            .with_context(|| format!("cannot read a boot sector from {path}"))?;
    }
    let existing =
        (target.path.exists() || !line.has('C')).then(|| Disk::open(&target.path, Access::Write)).transpose()?;
    let is_whole = target.place.partition.is_none() && target.place.offset.is_none_or(|offset| offset.bytes(512) == 0);
    let is_new =
        line.has('C') && is_whole && size.is_some() && existing.as_ref().is_none_or(|disk| disk.device().is_none());
    let image = size.filter(|_| is_new).map(|size| NewImage::create(&target.path, size)).transpose()?;
    let whole = image
        .as_ref()
        .map(NewImage::disk)
        .or(existing)
        .ok_or_else(|| refusal("-C needs a size, and no offset", "-f or -T"))?;
    let mut disk = target.place.select(&whole, whole.sector_size())?;
    let (size, tree) = (size.unwrap_or(disk.size()), Tree::new(target.page));
    let design = Request::Fat(request).design(&tree, size)?;
    let (build, id) = (design.place(&tree, &[])?, given_id(line)?);
    if size > disk.size() {
        disk.resize(size)
            .map_err(|_| refusal(format!("{} has less than {size} bytes there", target.name()), "a smaller size"))?;
    }
    let mut volume = disk.stretch(0, Some(size))?;
    let ((_, month, day), (hour, minute, second)) = (clock.now().date(), clock.now().time());
    let drawn = if clock.is_reproducible() {
        month << 28 | day << 20 | hour << 12 | minute << 6 | second
    } else {
        u32::from_le_bytes(fat_cli::random())
    };
    volume.erase(false, &[])?;
    build.write_tables(&mut volume, clock.now(), &())?;
    build.write_boot_sector(&mut volume, id.unwrap_or(drawn))?;
    if line.value('B').is_some() {
        let layout = design.layout();
        let code = if layout.system == System::Fat32 { 90 } else { 62 };
        for start in [Some(0), layout.backup_sector].into_iter().flatten().map(|number| u64::from(number) * sector) {
            volume.write_at(start, &template[..3])?;
            volume.write_at(start + code as u64, &template[code..510])?;
        }
        volume.flush()?;
    }
    Ok(image.map_or(Ok(()), |image| image.publish(true))?)
}
