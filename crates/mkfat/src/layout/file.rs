//! Reads a layout file. docs/layouts.md describes the format.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Error, Result};
use clap::Parser;
use fat_cli::{parse_number, parse_size, parse_volume_id, read_text, refusal};
use fat_disk::Guid;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::args::Args;
use crate::order::{Size, Table};

const MAX_BYTES: usize = 1 << 20;
const MAX_PARTITIONS: usize = 128;
const DISK_KEYS: &str = "table size align sector_size guid id raw partition";
const RAW_KEYS: &str = "offset image";
const PARTITION_KEYS: &str = "name type size offset align guid bootable image filesystem";
/// The options of mkfat that a partition takes.
const VOLUME_KEYS: &str = "preset label from exclude free skip_unsupported cluster_size sectors_per_cluster fats \
    root_entries reserved_sectors backup_sector no_align volume_id media drive_number geometry hidden oem_name codepage";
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

pub struct Layout {
    pub table: Table,
    pub size: Option<u64>,
    pub sector_size: u32,
    pub guid: Option<Guid>,
    pub id: Option<u32>,
    pub raws: Vec<Raw>,
    pub partitions: Vec<Partition>,
}

/// Bytes outside of any partition, such as a boot loader.
pub struct Raw {
    /// The file and the line, for messages.
    pub place: String,
    pub offset: u64,
    pub image: PathBuf,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Length {
    /// The least that holds the contents.
    Auto,
    Rest,
    Bytes(u64),
}

pub enum Filling {
    Nothing,
    Image(PathBuf),
    Volume(Box<Args>),
}

pub struct Partition {
    pub place: String,
    pub name: String,
    /// For an MBR and for a GPT. Only the one for this table counts.
    pub kind: Option<(u8, Guid)>,
    pub length: Length,
    pub offset: Option<u64>,
    pub align: u64,
    pub guid: Option<Guid>,
    pub is_bootable: bool,
    pub filling: Filling,
}

type Value<'a> = Spanned<DeValue<'a>>;

#[derive(Clone, Copy)]
struct Source<'a> {
    path: &'a Path,
    text: &'a str,
}

/// One table of the file. A dash in a key is the same as an underscore.
struct Section<'a> {
    source: Source<'a>,
    start: usize,
    entries: Vec<(String, &'a Value<'a>)>,
}

impl Source<'_> {
    fn place(self, offset: usize) -> String {
        let line = self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1;
        format!("{}, line {line}", self.path.display())
    }

    fn mistake(self, offset: usize, problem: &str, advice: impl Into<String>) -> Error {
        refusal(format!("{}: {problem}", self.place(offset)), advice)
    }

    /// A single value as a command line would have it.
    fn word(self, key: &str, value: &Value) -> Result<String> {
        match value.get_ref() {
            DeValue::String(text) => Ok(text.to_string()),
            DeValue::Boolean(flag) => Ok(flag.to_string()),
            DeValue::Integer(number) if number.radix() == 10 => Ok(number.as_str().into()),
            DeValue::Integer(number) if number.radix() == 16 => Ok(format!("0x{}", number.as_str())),
            other => Err(self.mistake(
                value.span().start,
                &format!("{key} cannot be this {}", other.type_str()),
                "a text in quotes",
            )),
        }
    }

    fn host_path(self, text: &str) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(if text == "-" { "./-" } else { text })
    }
}

impl<'a> Section<'a> {
    fn new(source: Source<'a>, start: usize, table: &'a DeTable<'a>, known: &str) -> Result<Self> {
        let mut entries: Vec<(String, &Value)> = Vec::new();
        for (written, value) in table {
            let key = written.get_ref().replace('-', "_");
            if !known.split(' ').any(|name| name == key) || entries.iter().any(|(other, _)| *other == key) {
                let problem = format!("the key {:?} is unknown here, or given twice", written.get_ref());
                return Err(source.mistake(
                    written.span().start,
                    &problem,
                    format!("one of {}", known.replace(' ', ", ")),
                ));
            }
            entries.push((key, value));
        }
        Ok(Self { source, start, entries })
    }

    fn value(&self, key: &str) -> Option<&'a Value<'a>> {
        self.entries.iter().find(|(name, _)| name == key).map(|(_, value)| *value)
    }

    fn mistake(&self, key: &str, problem: &str, advice: impl Into<String>) -> Error {
        self.source.mistake(self.value(key).map_or(self.start, |value| value.span().start), problem, advice)
    }

    fn get<T>(&self, key: &str, parse: impl Fn(&str) -> Result<T, String>) -> Result<Option<T>> {
        let Some(text) = self.value(key).map(|value| self.source.word(key, value)).transpose()? else {
            return Ok(None);
        };
        let wrong =
            |why: String| self.mistake(key, &format!("{key} cannot be {text:?}"), why.trim_start_matches("expected "));
        parse(&text).map(Some).map_err(wrong)
    }

    fn require<T>(&self, key: &str, parse: impl Fn(&str) -> Result<T, String>) -> Result<T> {
        self.get(key, parse)?
            .ok_or_else(|| self.mistake(key, &format!("{key} is missing"), "docs/layouts.md, for an example"))
    }

    fn sections(&self, key: &str, known: &str) -> Result<Vec<Self>> {
        let Some(value) = self.value(key) else { return Ok(Vec::new()) };
        let wrong =
            || self.mistake(key, &format!("{key} is no list of up to {MAX_PARTITIONS} tables"), format!("[[{key}]]"));
        let section = |item: &'a Value| {
            Self::new(self.source, item.span().start, item.get_ref().as_table().ok_or_else(wrong)?, known)
        };
        value
            .get_ref()
            .as_array()
            .filter(|list| list.len() <= MAX_PARTITIONS)
            .ok_or_else(wrong)?
            .iter()
            .map(section)
            .collect()
    }

    /// The command line that formats this partition; `None` if it has no option for a volume.
    fn volume_args(&self, sector_size: u32) -> Result<Option<Box<Args>>> {
        let is_option = |key: &str| key == "filesystem" || VOLUME_KEYS.split(' ').any(|known| known == key);
        if !self.entries.iter().any(|(key, _)| is_option(key)) {
            return Ok(None);
        }
        self.get("preset", |text| Some(()).filter(|()| text.eq_ignore_ascii_case("esp")).ok_or("esp".into()))?;
        let mut words: Vec<OsString> =
            ["mkfat", "", "--invariant", "-S", &sector_size.to_string()].map(Into::into).into();
        words[1] = self.source.path.into();
        // These two need `from` to have come before them.
        let mut options: Vec<_> = self.entries.iter().filter(|(key, _)| is_option(key) || key == "align").collect();
        options.sort_by_key(|(key, _)| matches!(&**key, "exclude" | "skip_unsupported"));
        for (key, value) in options {
            let flag = if key == "filesystem" { "--fat".into() } else { format!("--{}", key.replace('_', "-")) };
            let list = value.get_ref().as_array().filter(|_| matches!(&**key, "from" | "exclude"));
            for item in list.map_or(vec![*value], |list| list.iter().collect()) {
                match (item.get_ref().as_bool(), self.source.word(key, item)?) {
                    (Some(is_set), _) => words.extend(is_set.then(|| flag.clone().into())),
                    (_, text) if key == "from" => {
                        words.extend([flag.clone().into(), self.source.host_path(&text).into()])
                    }
                    (_, text) if key == "filesystem" && matches!(&*text.to_lowercase(), "fat" | "vfat") => {}
                    (_, text) => words.push(format!("{flag}={text}").into()),
                }
            }
            Args::try_parse_from(&words).map_err(|error| {
                let text = error.to_string();
                let reason = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
                self.mistake(key, &reason.split_whitespace().collect::<Vec<_>>().join(" "), "mkfat --help")
            })?;
        }
        Ok(Some(Args::try_parse_from(words)?.into()))
    }

    fn partition(&self, table: Table, sector_size: u32, align: u64) -> Result<Partition> {
        let filling = match (self.get("image", |text| Ok(self.source.host_path(text)))?, self.volume_args(sector_size)?)
        {
            (Some(_), Some(_)) => {
                return Err(self.mistake(
                    "image",
                    "a partition has an image or a new volume, not both",
                    "leaving one out",
                ));
            }
            (Some(image), None) => Filling::Image(image),
            (None, args) => args.map_or(Filling::Nothing, Filling::Volume),
        };
        let length = self.get("size", |text| match text.to_lowercase().trim() {
            "auto" => Ok(Length::Auto),
            "rest" => Ok(Length::Rest),
            _ => match parse_bytes(text)? {
                size if size < sector_size.into() => Err("a size with a unit, such as 40M".into()),
                size => Ok(Length::Bytes(size.next_multiple_of(sector_size.into()))),
            },
        })?;
        let name = self.get("name", |text| {
            Some(text.to_owned()).filter(|name| name.encode_utf16().count() <= 36).ok_or("up to 36 characters".into())
        })?;
        Ok(Partition {
            place: self.source.place(self.start),
            name: name.unwrap_or_default(),
            kind: self.get("type", |text| parse_type(text, table))?,
            length: length.unwrap_or(Length::Auto),
            offset: self.get("offset", |text| parse_sectors(text, sector_size))?,
            align: self.get("align", |text| parse_sectors(text, sector_size))?.unwrap_or(align),
            guid: self.get("guid", |text| parse_guid(text, table))?,
            is_bootable: self
                .get("bootable", |text| text.parse().map_err(|_| "true or false".into()))?
                .unwrap_or(false),
            filling,
        })
    }
}

fn parse_bytes(text: &str) -> Result<u64, String> {
    let bytes = parse_number(text).or_else(|_| parse_size(text))?;
    Some(bytes).filter(|bytes| *bytes <= 1 << 50).ok_or("at most 1024T".into())
}

fn parse_sectors(text: &str, sector_size: u32) -> Result<u64, String> {
    let is_whole = |bytes: &u64| *bytes > 0 && bytes.is_multiple_of(sector_size.into());
    Some(parse_bytes(text)?).filter(is_whole).ok_or(format!("a multiple of {sector_size} bytes, such as 4M"))
}

fn parse_guid(text: &str, table: Table) -> Result<Guid, String> {
    let guid = Guid::parse(text).ok_or("a GUID such as 0FC63DAF-8483-4772-8E79-3D69D8477DE4")?;
    Some(guid).filter(|_| table == Table::Gpt).ok_or("leaving it out: an MBR has no GUIDs".into())
}

pub fn parse_type(text: &str, table: Table) -> Result<(u8, Guid), String> {
    let named = TYPES.iter().find(|(name, ..)| name.eq_ignore_ascii_case(text));
    let code = u8::from_str_radix(text.trim_start_matches("0x"), 16)
        .ok()
        .filter(|code| !matches!(code, 0 | 5 | 0x0F | 0x85 | 0xEE));
    let (given, other) = match table {
        Table::Gpt => (Guid::parse(text).map(|guid| (0, guid)), "a GUID"),
        Table::Mbr => (code.map(|code| (code, Guid::BASIC_DATA)), "a code such as 0x83"),
    };
    let known = named.and_then(|(_, code, guid)| Some((*code, Guid::parse(guid)?)));
    known.or(given).ok_or(format!("{}, or {other}", TYPES.map(|(name, ..)| name).join(", ")))
}

pub fn read(path: &Path) -> Result<Layout> {
    let name = path.display().to_string();
    let file =
        std::fs::File::open(path).map_err(|cause| refusal(format!("cannot read {name}: {cause}"), "another path"))?;
    let text = read_text(file, &name)?;
    if text.len() > MAX_BYTES {
        return Err(refusal(format!("{name} has more than 1 MiB"), "a layout file"));
    }
    parse(path, &text)
}

fn parse(path: &Path, text: &str) -> Result<Layout> {
    let source = Source { path, text };
    let is_garbled = |line: &str| line.contains('\u{FFFD}') && !line.trim_start().starts_with('#');
    if let Some(index) = text.lines().position(is_garbled) {
        let problem = format!("{}, line {}: it is neither UTF-8 nor UTF-16", path.display(), index + 1);
        return Err(refusal(problem, "saving the file as UTF-8"));
    }
    let document = DeTable::parse(text).map_err(|error| {
        source.mistake(
            error.span().map_or(0, |span| span.start),
            error.message(),
            "TOML, with texts and sizes in straight quotes",
        )
    })?;
    let disk = Section::new(source, 0, document.get_ref(), DISK_KEYS)?;
    let table = disk.require("table", |text| clap::ValueEnum::from_str(text, true).map_err(|_| "gpt or mbr".into()))?;
    let is_sector_size = |size: &u32| [512, 1024, 2048, 4096].contains(size);
    let sector_size = disk
        .get("sector_size", |text| parse_number(text).ok().filter(is_sector_size).ok_or("512 or 4096".into()))?
        .unwrap_or(512);
    let align = disk.get("align", |text| parse_sectors(text, sector_size))?.unwrap_or(1 << 20);
    let raw = |section: &Section| {
        let (offset, image) =
            (section.require("offset", parse_bytes)?, section.require("image", |text| Ok(source.host_path(text)))?);
        Ok(Raw { place: source.place(section.start), offset, image })
    };
    let partitions = disk.sections("partition", &format!("{PARTITION_KEYS} {VOLUME_KEYS}"))?;
    if partitions.is_empty() {
        return Err(disk.mistake("partition", "there is no partition", "a [[partition]] section"));
    }
    Ok(Layout {
        table,
        size: disk
            .get("size", crate::args::parse_image_size)?
            .and_then(|size| if let Size::Exactly(size) = size { Some(size) } else { None }),
        sector_size,
        guid: disk.get("guid", |text| parse_guid(text, table))?,
        id: disk
            .get("id", |text| if table == Table::Mbr { parse_volume_id(text) } else { Err("guid, in a GPT".into()) })?,
        raws: disk.sections("raw", RAW_KEYS)?.iter().map(raw).collect::<Result<_>>()?,
        partitions: partitions
            .iter()
            .map(|section| section.partition(table, sector_size, align))
            .collect::<Result<_>>()?,
    })
}
