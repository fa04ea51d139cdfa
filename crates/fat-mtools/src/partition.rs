//! `mpartition`: one primary partition of an MBR.

use std::ops::Range;

use anyhow::Result;
use fat_cli::refusal;
use fat_core::{Storage, StorageMut};
use fat_disk::{Access, Disk, NewImage};

use super::Run;
use super::drive::Drive;
use super::format::read_boot_sector;
use super::geometry::guess_tracks;

const TABLE: usize = 446;
const ACTIVE: u8 = 0x80;
const SIGNATURE: [u8; 2] = [0x55, 0xAA];

type Entry = [u8; 16];

fn sectors_of(entry: &Entry) -> Range<u64> {
    let [start, length] =
        [8, 12].map(|at| u64::from(u32::from_le_bytes([entry[at], entry[at + 1], entry[at + 2], entry[at + 3]])));
    start..start + length
}

fn is_used(entry: &Entry) -> bool {
    entry[4] != 0
}

fn chs(sector: u64, heads: u64, sectors: u64) -> [u8; 3] {
    let cylinder = (sector / sectors / heads).min(1023);
    [(sector / sectors % heads) as u8, (sector % sectors + 1) as u8 | (cylinder >> 8 << 6) as u8, cylinder as u8]
}

fn new_entry(run: &Run, drive: &Drive, table: &[Entry], index: usize, disk_sectors: u64) -> Result<Entry> {
    let line = &run.line;
    let [_, usual_heads, usual_sectors] = guess_tracks(disk_sectors.min(u32::MAX.into()) as u32);
    let given = |letter, key| {
        Ok::<_, anyhow::Error>(line.number::<u32>(letter)?.or(drive.settings.number(key)?).map(u64::from))
    };
    let heads = given('h', "heads")?.unwrap_or(usual_heads.into()).clamp(1, 255);
    let sectors = given('s', "sectors")?.unwrap_or(usual_sectors.into()).clamp(1, 63);
    let previous_end = table[..index].iter().rfind(|entry| is_used(entry)).map(|entry| sectors_of(entry).end);
    let start = line.number::<u32>('b')?.map(u64::from).or(previous_end).unwrap_or(sectors);
    let next_start = table[index + 1..].iter().find(|entry| is_used(entry)).map(|entry| sectors_of(entry).start);
    // A table in a file of one sector describes a disk that does not exist yet.
    let disk_end = Some(disk_sectors / (heads * sectors))
        .filter(|cylinders| *cylinders > 0)
        .or(given('t', "cylinders")?)
        .unwrap_or(0)
        * heads
        * sectors;
    let end = line
        .number::<u32>('l')?
        .map(|length| start + u64::from(length))
        .or(next_start)
        .unwrap_or(disk_end)
        .min(u32::MAX.into());
    let overlaps = |entry: &Entry| is_used(entry) && sectors_of(entry).start < end && start < sectors_of(entry).end;
    if start == 0 || start >= end {
        return Err(refusal("Begin larger than end", "-b and -l"));
    }
    if let Some(other) = table.iter().position(overlaps)
        && !line.has('f')
    {
        return Err(refusal(format!("Partition would overlap with partition {}", other + 1), "another -b or -l"));
    }
    let usual_type = match drive.settings.number("fat_bits")?.unwrap_or(if end - start < 4096 { 12 } else { 16 }) {
        32 => 0x0C,
        12 if end < 65536 => 0x01,
        _ if end < 65536 => 0x04,
        _ if end < 1024 * heads * sectors => 0x06,
        _ => 0x0E,
    };
    let flag = if table.iter().any(|entry| is_used(entry) && entry[0] == ACTIVE) { 0 } else { ACTIVE };
    let numbers = [start, end - start].map(|number| (number as u32).to_le_bytes());
    let parts: [&[u8]; 5] = [
        &[flag],
        &chs(start, heads, sectors),
        &[line.number('T')?.unwrap_or(usual_type)],
        &chs(end - 1, heads, sectors),
        numbers.as_flattened(),
    ];
    Ok(std::array::from_fn(|at| parts.concat()[at]))
}

fn print(run: &Run, letter: char, index: usize, entry: &Entry, disk_sectors: u64) {
    let console = run.console;
    let Range { start, end } = sectors_of(entry);
    let [_, heads, sectors] = guess_tracks(disk_sectors.min(u32::MAX.into()) as u32);
    let address = |at: usize| {
        format!(
            "h={} s={} c={}",
            entry[at],
            entry[at + 1] & 63,
            u32::from(entry[at + 1] >> 6) << 8 | u32::from(entry[at + 2])
        )
    };
    let length = end - start;
    if run.line.has('v') {
        let active = entry[0];
        let first = address(1);
        let last = address(5);
        let text = format!(
            "*Partition {}\n  active={active:x}\n  start: {first}\n  type={:#x}\n  end: {last}\n  start={start}\n  nr={length}\n",
            index + 1,
            entry[4]
        );
        text.split('\n').for_each(|line| console.line(line));
    }
    console.line(&format!("The following command will recreate the partition for drive {letter}:"));
    let cylinders = length / u64::from(heads * sectors);
    console.line(&format!(
        "mpartition -c -b {start} -l {length} -t {cylinders} -h {heads} -s {sectors} -b {start} {letter}:"
    ));
}

pub fn mpartition(run: &Run) -> Result<()> {
    let drive = run.only_drive()?;
    let line = &run.line;
    let letter = drive.letter;
    let path = &drive.target.path;
    let changes = line.has_any("Icrad");
    let index =
        drive.settings.number("partition")?.filter(|number| (1..=4).contains(number)).map(|number| number as usize - 1);
    let index = index
        .ok_or_else(|| refusal(format!("Drive '{letter}:' is not a partition"), "partition=1 in its description"))?;
    let image = (line.has('I') && !path.exists()).then(|| NewImage::create(path, 512)).transpose()?;
    let mut disk = image.as_ref().map_or_else(
        || Disk::open(path, if changes { Access::Write } else { Access::Read }),
        |image| Ok(image.disk()),
    )?;
    let mut sector = [0; 512];
    let disk_sectors = disk.size() / 512;
    disk.read_at(0, &mut sector[..disk.size().min(512) as usize])?;
    if line.has('I') {
        sector = line.value('B').map_or(Ok(sector), read_boot_sector)?;
        sector[TABLE..510].fill(0);
        sector[510..].copy_from_slice(&SIGNATURE);
    } else if !sector.ends_with(&SIGNATURE) {
        return Err(refusal("Boot signature not set", "-I, to make a partition table"));
    }
    let table: &mut [Entry] = sector[TABLE..510].as_chunks_mut().0;
    let missing = format!("Partition for drive {letter}: does not exist");
    if line.has('r') && !is_used(&std::mem::take(&mut table[index])) {
        run.console.remark(&missing);
    }
    if line.has('c') && is_used(&table[index]) {
        return Err(refusal(format!("Partition for drive {letter}: already exists"), "-r first"));
    } else if line.has('c') {
        table[index] = new_entry(run, &drive, table, index, disk_sectors)?;
    }
    if line.has_any("ad") && !is_used(&table[index]) {
        run.console.remark(&missing);
    } else if line.has('a') {
        table[index][0] = ACTIVE;
    } else if line.has('d') {
        table[index][0] = 0;
    }
    if (line.has('p') || !changes) && is_used(&table[index]) {
        print(run, letter, index, &table[index], disk_sectors);
    }
    if changes {
        if disk_sectors == 0 {
            disk.resize(512)?;
        }
        disk.write_at(0, &sector).and_then(|()| disk.flush())?;
    }
    if let Some(image) = image {
        image.publish(false)?;
    }
    Ok(())
}
