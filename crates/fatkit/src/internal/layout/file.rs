//! Reads a layout file. docs/layouts.md describes the format.

use std::path::{Path, PathBuf};

use fat_disk::Guid;
use toml::de::DeTable;

use super::section::{Parsed, Section, Source};
use super::volume_keys::{self, VOLUME_KEYS};
use crate::Result;
use crate::internal::format::{Settings, Size, Table};
use crate::internal::text::{parse_number, parse_size, parse_volume_id, read_given_file};
use crate::internal::{Code, refusal};

const MAX_BYTES: usize = 1 << 20;
/// A GPT entry holds so many UTF-16 units.
const MAX_NAME_UNITS: usize = 36;
const DISK_KEYS: &str = "table size align sector_size guid id raw partition";
const RAW_KEYS: &str = "offset image";
const PARTITION_KEYS: &str = "name type size offset align guid bootable image";
/// The names of partition types, each with its code in an MBR and its GUID in a GPT.
const TYPES: [(&str, u8, &str); 8] = [
    ("linux", 0x83, "0FC63DAF-8483-4772-8E79-3D69D8477DE4"),
    ("swap", 0x82, "0657FD6D-A4AB-43C4-84E5-0933C84B4F4F"),
    ("lvm", 0x8E, "E6D6D379-F507-44C2-A23C-238F2A3DF928"),
    ("raid", 0xFD, "A19D880F-05FC-4D3B-A006-743F0F84911E"),
    ("esp", 0xEF, "C12A7328-F81F-11D2-BA4B-00A0C93EC93B"),
    ("xbootldr", 0xEA, "BC13C2FF-59E6-4262-A352-B275FD6F7172"),
    ("bios", 0xDA, "21686148-6449-6E6F-744E-656564454649"),
    ("data", 0x07, "EBD0A0A2-B9E5-4433-87C0-68B6B72699C7"),
];
/// These codes mean no partition, an extended one, or a GPT.
const RESERVED_TYPE_CODES: [u8; 5] = [0x00, 0x05, 0x0F, 0x85, 0xEE];

/// A whole disk, as a layout file describes it.
#[derive(Clone, Debug)]
pub struct Description {
    pub table: Table,
    pub size: Option<u64>,
    pub sector_size: u32,
    pub guid: Option<Guid>,
    pub id: Option<u32>,
    pub raws: Vec<Raw>,
    pub partitions: Vec<Partition>,
}

/// Bytes outside of any partition, such as a boot loader.
#[derive(Clone, Debug)]
pub struct Raw {
    /// The file and the line, for messages.
    pub place: String,
    pub offset: u64,
    pub image: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    /// The least that holds the contents.
    Auto,
    Rest,
    Bytes(u64),
}

#[derive(Clone, Debug)]
pub enum Filling {
    Nothing,
    Image(PathBuf),
    Volume(Box<Settings>),
}

/// The type of a partition in an MBR, and in a GPT. Only the one for the disk's table counts.
#[derive(Clone, Copy, Debug)]
pub struct PartitionType {
    pub code: u8,
    pub guid: Guid,
}

#[derive(Clone, Debug)]
pub struct Partition {
    /// The file and the line, for messages.
    pub place: String,
    pub name: String,
    pub kind: Option<PartitionType>,
    pub length: Length,
    pub offset: Option<u64>,
    pub align: u64,
    pub guid: Option<Guid>,
    pub is_bootable: bool,
    pub filling: Filling,
}

impl Description {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &read_given_file(path)?)
    }

    /// Parses the text of the file at `path`. The paths in it are relative to that file's folder.
    pub fn parse(path: &Path, text: &str) -> Result<Self> {
        check_text(path, text)?;
        let source = Source { path, text };
        let document = DeTable::parse(text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            source.mistake(offset, error.message(), "TOML, with texts and sizes in straight quotes")
        })?;
        let disk = Section::new(source, 0, document.get_ref(), DISK_KEYS)?;
        let table = disk.require("table", parse_table)?;
        let sector_size = disk.get("sector_size", parse_sector_size)?.unwrap_or(512);
        let align = disk.get("align", |text| parse_sectors(text, sector_size))?.unwrap_or(1 << 20);
        let partition_sections = disk.sections("partition", &format!("{PARTITION_KEYS} {VOLUME_KEYS}"))?;
        if partition_sections.is_empty() {
            return Err(disk.mistake("partition", "there is no partition", "a [[partition]] section"));
        }
        let read_partition = |section| read_partition(section, table, sector_size, align);
        Ok(Self {
            table,
            size: disk.get("size", Size::parse)?.and_then(Size::bytes),
            sector_size,
            guid: disk.get("guid", |text| parse_guid(text, table))?,
            id: disk.get("id", |text| parse_disk_id(text, table))?,
            raws: disk.sections("raw", RAW_KEYS)?.iter().map(read_raw).collect::<Result<_>>()?,
            partitions: partition_sections.iter().map(read_partition).collect::<Result<_>>()?,
        })
    }

    /// Whether the partition with this index is a logical one. An MBR itself has only four entries.
    pub(super) fn is_logical(&self, index: usize) -> bool {
        self.table == Table::Mbr && self.partitions.len() > 4 && index >= 3
    }
}

fn check_text(path: &Path, text: &str) -> Result<()> {
    if text.len() > MAX_BYTES {
        return Err(refusal(format!("{} has more than 1 MiB", path.display()), "a layout file"));
    }
    let is_garbled = |line: &str| line.contains('\u{FFFD}') && !line.trim_start().starts_with('#');
    if let Some(index) = text.lines().position(is_garbled) {
        let problem = format!("{}, line {}: it is neither UTF-8 nor UTF-16", path.display(), index + 1);
        return Err(Code::Syntax.refusal(problem, "saving the file as UTF-8"));
    }
    Ok(())
}

fn read_raw(section: &Section) -> Result<Raw> {
    Ok(Raw {
        place: section.place(),
        offset: section.require("offset", parse_bytes)?,
        image: section.require("image", |text| Ok(section.host_path(text)))?,
    })
}

fn read_partition(section: &Section, table: Table, sector_size: u32, disk_align: u64) -> Result<Partition> {
    let image = section.get("image", |text| Ok(section.host_path(text)))?;
    let filling = match (image, volume_keys::read(section, sector_size)?) {
        (Some(_), Some(_)) => {
            return Err(section.mistake(
                "image",
                "a partition has an image or a new volume, not both",
                "leaving one out",
            ));
        }
        (Some(image), None) => Filling::Image(image),
        (None, Some(settings)) => Filling::Volume(settings.into()),
        (None, None) => Filling::Nothing,
    };
    Ok(Partition {
        place: section.place(),
        length: section.get("size", |text| parse_length(text, sector_size))?.unwrap_or(Length::Auto),
        name: section.get("name", parse_name)?.unwrap_or_default(),
        kind: section.get("type", |text| parse_type(text, table))?,
        offset: section.get("offset", |text| parse_sectors(text, sector_size))?,
        align: section.get("align", |text| parse_sectors(text, sector_size))?.unwrap_or(disk_align),
        guid: section.get("guid", |text| parse_guid(text, table))?,
        is_bootable: section.flag("bootable")?,
        filling,
    })
}

fn parse_table(text: &str) -> Parsed<Table> {
    let table = [Table::Mbr, Table::Gpt].into_iter().find(|table| table.name().eq_ignore_ascii_case(text));
    table.ok_or("gpt or mbr".into())
}

fn parse_sector_size(text: &str) -> Parsed<u32> {
    match parse_number(text) {
        Ok(size @ (512 | 1024 | 2048 | 4096)) => Ok(size),
        _ => Err("512 or 4096".into()),
    }
}

fn parse_name(text: &str) -> Parsed<String> {
    if text.encode_utf16().count() > MAX_NAME_UNITS {
        return Err(format!("up to {MAX_NAME_UNITS} characters"));
    }
    Ok(text.into())
}

fn parse_length(text: &str, sector_size: u32) -> Parsed<Length> {
    match text.to_lowercase().trim() {
        "auto" => Ok(Length::Auto),
        "rest" => Ok(Length::Rest),
        _ => match parse_bytes(text)? {
            size if size < sector_size.into() => Err("a size with a unit, such as 40M".into()),
            size => Ok(Length::Bytes(size.next_multiple_of(sector_size.into()))),
        },
    }
}

pub(super) fn parse_bytes(text: &str) -> Parsed<u64> {
    let bytes = parse_number(text).or_else(|_| parse_size(text))?;
    if bytes > 1 << 50 { Err("at most 1024T".into()) } else { Ok(bytes) }
}

fn parse_sectors(text: &str, sector_size: u32) -> Parsed<u64> {
    let bytes = parse_bytes(text)?;
    if bytes == 0 || !bytes.is_multiple_of(sector_size.into()) {
        return Err(format!("a multiple of {sector_size} bytes, such as 4M"));
    }
    Ok(bytes)
}

fn parse_guid(text: &str, table: Table) -> Parsed<Guid> {
    let guid = Guid::parse(text).ok_or("a GUID such as 0FC63DAF-8483-4772-8E79-3D69D8477DE4")?;
    if table == Table::Gpt { Ok(guid) } else { Err("leaving it out: an MBR has no GUIDs".into()) }
}

fn parse_disk_id(text: &str, table: Table) -> Parsed<u32> {
    if table == Table::Mbr { parse_volume_id(text) } else { Err("guid, in a GPT".into()) }
}

pub(super) fn named_type(text: &str) -> Option<PartitionType> {
    let (_, code, guid) = TYPES.iter().find(|(name, ..)| name.eq_ignore_ascii_case(text))?;
    Some(PartitionType { code: *code, guid: Guid::parse(guid)? })
}

fn parse_type(text: &str, table: Table) -> Parsed<PartitionType> {
    if let Some(known) = named_type(text) {
        return Ok(known);
    }
    let names = TYPES.map(|(name, ..)| name).join(", ");
    match table {
        Table::Gpt => match Guid::parse(text) {
            Some(guid) => Ok(PartitionType { code: 0, guid }),
            None => Err(format!("{names}, or a GUID")),
        },
        Table::Mbr => match u8::from_str_radix(text.trim_start_matches("0x"), 16) {
            Ok(code) if !RESERVED_TYPE_CODES.contains(&code) => Ok(PartitionType { code, guid: Guid::BASIC_DATA }),
            _ => Err(format!("{names}, or a code such as 0x83")),
        },
    }
}
