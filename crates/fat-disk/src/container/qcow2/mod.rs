//! qcow2, versions 2 and 3 (QEMU's docs/interop/qcow2).
//!
//! The imago crate makes new images. They are read and changed here: imago knows neither zstd nor the dirty flag, it
//! reads a file that is cut short as zeros, and it links a table before that table's refcount is written.

mod header;
mod refcounts;
mod references;
#[cfg(test)]
mod tests;
mod writer;

use std::collections::HashSet;
use std::fs::File;
use std::io;

use imago::qcow2::Qcow2;
use imago::{DenyImplicitOpenGate, FormatAccess, FormatCreateBuilder, FormatDriverBuilder};

use self::header::{DISK_SIZE, ENTRY_BYTES, Header, L1_ENTRIES, L1_OFFSET, OFFSET};
use self::writer::Writer;
use super::extents::Extents;
use super::failure::corrupt;
use super::packing::Source;
use super::{Driver, OpenContext};
use crate::Disk;
use crate::medium::Medium;

pub(super) const DRIVER: Driver = Driver { open, pack, is_writable: true };

/// This is QEMU's own limit.
const MAX_L1_BYTES: u64 = 32 << 20;

fn open(file: Disk, context: OpenContext) -> io::Result<Box<dyn Medium>> {
    let header = Header::read(&file)?;
    let data = match header.data_file_name() {
        Some(name) => context.open_raw_file(&file, &name)?,
        None => file.clone(),
    };
    let mut extents = Extents::new(data, header.field(DISK_SIZE))?;
    extents.backing = open_backing_file(&file, &header, context)?;
    if header.uses_zstd() {
        extents.decompress =
            |bytes| Ok(Box::new(ruzstd::decoding::StreamingDecoder::new(bytes).map_err(io::Error::other)?));
    } else {
        extents.decompress = |bytes| Ok(Box::new(flate2::bufread::DeflateDecoder::new(bytes)));
    }
    map_clusters(&file, &header, &mut extents)?;

    match file.plain_file() {
        Some(plain) if file.is_writable() => {
            header.check_writable()?;
            Ok(Box::new(Writer::open(&file, plain.try_clone()?, header, extents)?))
        }
        _ => Ok(Box::new(extents)),
    }
}

fn open_backing_file(file: &Disk, header: &Header, context: OpenContext) -> io::Result<Option<Disk>> {
    let Some(name) = header.backing_file_name()? else { return Ok(None) };
    if header.is_backing_file_raw() {
        context.open_raw_file(file, &name).map(Some)
    } else {
        context.open_image_file(file, &name).map(Some)
    }
}

/// The L1 table names the L2 tables, and those name the clusters of the disk.
fn map_clusters(file: &Disk, header: &Header, extents: &mut Extents) -> io::Result<()> {
    let cluster_size = header.cluster_size();
    if header.field(L1_ENTRIES) * ENTRY_BYTES > MAX_L1_BYTES {
        return Err(corrupt("its first table is too large"));
    }
    let mut seen_tables = HashSet::new();
    for (l1_index, l1_entry) in (0u64..).zip(read_l1_table(file, header)?) {
        let l2_offset = l1_entry & OFFSET;
        if l2_offset == 0 {
            continue;
        }
        if !seen_tables.insert(l2_offset) || !l2_offset.is_multiple_of(cluster_size) {
            return Err(corrupt("its tables overlap"));
        }
        let first_cluster = l1_index * header.l2_entries();
        for (cluster, entry) in (first_cluster..).zip(read_table(file, l2_offset, header.l2_entries())?) {
            if let Some(stored) = header.stored(entry) {
                extents.push(cluster * cluster_size, cluster_size, stored)?;
            }
        }
    }
    Ok(())
}

fn read_l1_table(file: &Disk, header: &Header) -> io::Result<Vec<u64>> {
    read_table(file, header.field(L1_OFFSET), header.field(L1_ENTRIES))
}

fn read_table(file: &Disk, offset: u64, entries: u64) -> io::Result<Vec<u64>> {
    let bytes = file.read_bytes(offset, entries * ENTRY_BYTES)?;
    let (entries, _) = bytes.as_chunks();
    Ok(entries.iter().map(|entry| u64::from_be_bytes(*entry)).collect())
}

fn table_bytes(table: &[u64]) -> Vec<u8> {
    table.iter().flat_map(|entry| entry.to_be_bytes()).collect()
}

fn pack(source: &mut Source, file: &File) -> io::Result<()> {
    type Image = Qcow2<imago::file::File>;
    const CLUSTER: usize = 64 << 10;
    let storage = || imago::file::File::try_from(file.try_clone()?);
    let size = source.size().next_multiple_of(512);
    Image::create_builder(storage()?).size(size).cluster_size(CLUSTER).create()?;
    let image = FormatAccess::new(Image::builder(storage()?).write(true).open(DenyImplicitOpenGate::default())?);
    source.for_each_used_block(CLUSTER, |number, block| {
        let offset = number * CLUSTER as u64;
        let length = (size - offset).min(CLUSTER as u64) as usize;
        image.write(&block[..length], offset)
    })?;
    image.flush()
}
