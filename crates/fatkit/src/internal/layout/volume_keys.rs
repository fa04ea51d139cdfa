//! The keys of a partition that describe a new volume in it.

use std::path::PathBuf;

use fat_core::{Alignment, FormatRequest, System};

use super::section::{Parsed, Section};
use crate::Result;
use crate::internal::Clock;
use crate::internal::format::{Free, Preset, Settings};
use crate::internal::text::{
    parse_code_page, parse_exclude, parse_new_system, parse_number, parse_size, parse_tracks, parse_volume_id,
};

pub(super) const VOLUME_KEYS: &str = "filesystem preset label from exclude free skip_unsupported cluster_size \
    sectors_per_cluster fats root_entries reserved_sectors backup_sector no_align volume_id media drive_number geometry \
    hidden oem_name codepage";

/// The settings of the partition's volume, without its target and its size. `None` if it has no key for a volume.
pub(super) fn read(section: &Section, sector_size: u32) -> Result<Option<Settings>> {
    if !VOLUME_KEYS.split(' ').any(|key| section.has(key)) {
        return Ok(None);
    }
    // A layout always gives the same bytes.
    let mut settings = Settings::new(PathBuf::new(), Clock::invariant()?);
    settings.preset = section.get("preset", parse_preset)?;
    settings.filesystem = section.option("filesystem", parse_filesystem)?.flatten();
    settings.label = section.option("label", |text| Ok(text.to_owned()))?;
    settings.cluster_size = section.option("cluster_size", parse_size)?;
    settings.volume_id = section.option("volume_id", parse_volume_id)?;
    settings.hidden_sectors = section.option("hidden", parse_number)?;
    settings.code_page = section.option("codepage", parse_code_page)?.unwrap_or_default();
    settings.request = read_request(section, sector_size)?;
    if settings.cluster_size.is_some() && settings.request.sectors_per_cluster.is_some() {
        return Err(conflict(section, "cluster_size", "sectors_per_cluster"));
    }

    settings.sources = section.options("from", |text| Ok(section.host_path(text)))?;
    settings.excludes = section.options("exclude", parse_exclude)?;
    settings.skip_unsupported = section.flag("skip_unsupported")?;
    settings.free = section.option("free", Free::parse)?.unwrap_or_default();
    for (key, is_given) in [("exclude", !settings.excludes.is_empty()), ("skip_unsupported", settings.skip_unsupported)]
    {
        if is_given && settings.sources.is_empty() {
            return Err(section.mistake(key, &format!("{key} has no meaning without from"), "leaving it out"));
        }
    }
    Ok(Some(settings))
}

fn read_request(section: &Section, sector_size: u32) -> Result<FormatRequest> {
    let mut request = FormatRequest::default();
    request.sector_size = Some(sector_size);
    request.sectors_per_cluster = section.option("sectors_per_cluster", parse_number)?;
    request.fats = section.option("fats", parse_number)?;
    request.root_entries = section.option("root_entries", parse_number)?;
    request.reserved_sectors = section.option("reserved_sectors", parse_number)?;
    request.backup_sector = section.option("backup_sector", parse_number)?;
    request.media = section.option("media", parse_number)?;
    request.drive_number = section.option("drive_number", parse_number)?;
    request.tracks = section.option("geometry", parse_tracks)?;
    request.oem_name = section.option("oem_name", |text| Ok(text.to_owned()))?;
    request.alignment = match (section.option("align", super::file::parse_bytes)?, section.flag("no_align")?) {
        (Some(_), true) => return Err(conflict(section, "no_align", "align")),
        (Some(boundary), false) => Alignment::Boundary(boundary),
        (None, true) => Alignment::None,
        (None, false) => Alignment::Cluster,
    };
    Ok(request)
}

fn conflict(section: &Section, key: &str, other: &str) -> crate::Error {
    section.mistake(key, &format!("{key} cannot be given with {other}"), "leaving one out")
}

fn parse_preset(text: &str) -> Parsed<Preset> {
    if text.eq_ignore_ascii_case("esp") { Ok(Preset::Esp) } else { Err("esp".into()) }
}

/// `None` leaves the choice among FAT12, FAT16 and FAT32 to the size.
fn parse_filesystem(text: &str) -> Parsed<Option<System>> {
    match text.to_lowercase().as_str() {
        "fat" | "vfat" => Ok(None),
        _ => parse_new_system(text).map(Some),
    }
}
