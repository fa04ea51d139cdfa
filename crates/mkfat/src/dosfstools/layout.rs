//! The layout that `mkfs.fat` 4.2 chooses, as learnt by running it. The result is a request with every value given.

use anyhow::Result;
use fat_cli::refusal;
use fat_core::{Alignment, FatType, FormatRequest, Layout, conventional_tracks, human_size};

use super::Args;

/// The sizes in KiB that it takes for floppies.
const FLOPPIES: [u64; 5] = [360, 720, 1200, 1440, 2880];
/// Up to this many sectors it aligns nothing.
const SMALL: u64 = 8192;
/// FAT32's sectors per cluster, by the largest sector count for each.
const FAT32_CLUSTERS: [(u64, u64); 5] = [(532_480, 1), (1 << 24, 8), (1 << 25, 16), (1 << 26, 32), (u64::MAX, 64)];
/// It keeps two counts clear of FAT12, which some systems misjudge.
const LEAST_FAT16_CLUSTERS: u64 = 4087;
const LEAST_DATA_BYTES: u64 = 32 << 10;
/// What GEMDOS can handle.
const ATARI_MAX_SECTORS: u64 = 65531;
const ATARI_MAX_SECTOR_SIZE: u64 = 16384;

/// The numbers of a layout, in sectors.
#[derive(Clone, Copy)]
struct Shape {
    fat_type: FatType,
    sector_size: u64,
    total: u64,
    cluster: u64,
    reserved: u64,
    fats: u64,
    root_entries: u64,
    is_aligned: bool,
}

impl Shape {
    fn aligned(&self, sectors: u64) -> u64 {
        sectors.next_multiple_of(if self.is_aligned { self.cluster } else { 1 })
    }

    fn root_sectors(&self) -> u64 {
        if self.fat_type == FatType::Fat32 {
            0
        } else {
            self.aligned((self.root_entries * 32).div_ceil(self.sector_size))
        }
    }

    /// The sectors of one FAT, and the clusters.
    fn tables(&self) -> (u64, u64) {
        let bits = u64::from(self.fat_type.bits());
        let shared = self.total.saturating_sub(self.aligned(self.reserved) + self.root_sectors());
        let estimate = (shared * self.sector_size * 8 + self.fats * 2 * bits)
            / (self.cluster * self.sector_size * 8 + self.fats * bits);
        let fat_sectors = self.aligned(((estimate + 2) * bits).div_ceil(8 * self.sector_size));
        (fat_sectors, shared.saturating_sub(self.fats * fat_sectors) / self.cluster)
    }

    fn fits(&self, may_be_small: bool) -> bool {
        let counts = self.fat_type.cluster_counts();
        let (fat_sectors, clusters) = self.tables();
        let least = match self.fat_type {
            _ if may_be_small => 1,
            FatType::Fat16 => LEAST_FAT16_CLUSTERS,
            _ => (*counts.start()).into(),
        };
        (least..=(*counts.end()).into()).contains(&clusters)
            && (clusters + 2) * u64::from(self.fat_type.bits()) <= fat_sectors * self.sector_size * 8
    }
}

/// The request and the size of the volume, for `size` bytes of a target that has `whole`.
/// Its defaults follow the whole target. Where those make the volume impossible, it gives up, and we do not.
pub(super) fn choose(args: &Args, size: u64, whole: u64, sector_size: u32) -> Result<(FormatRequest, u64)> {
    with_defaults_for(whole, args, size, sector_size).or_else(|_| with_defaults_for(size, args, size, sector_size))
}

fn with_defaults_for(whole: u64, args: &Args, size: u64, sector_size: u32) -> Result<(FormatRequest, u64)> {
    let mut request = FormatRequest::default();
    request.permissive = true;
    request.atari = args.is_atari();
    request.alignment = Alignment::None;
    request.sector_size = Some(sector_size);
    request.sectors_per_cluster = args.sectors_per_cluster;
    request.fats = Some(args.fats);
    request.tracks = args.geometry;
    request.oem_name = Some("mkfs.fat".into());
    request.validate()?;
    if args.root_entries.is_some_and(|entry| !(16..=32768).contains(&entry))
        || args.reserved_sectors.is_some_and(|sectors| !(1..=0xFFFF).contains(&sectors))
    {
        return Err(refusal("-r or -R is out of range", "-r from 16 to 32768, and -R from 1 to 65535"));
    }
    let sectors = whole / u64::from(sector_size);
    let floppy = FLOPPIES
        .contains(&(whole / 1024))
        .then(|| Layout::new(&FormatRequest::default(), whole / 1024 * 1024))
        .transpose()?;
    let tracks = args
        .geometry
        .or(floppy.as_ref().map(|layout| (layout.boot_info().heads, layout.boot_info().sectors_per_track)))
        .unwrap_or(conventional_tracks(sectors));
    let floppy = floppy.as_ref().map(Layout::geometry);
    let total = (size / u64::from(sector_size)).min(u32::MAX.into());
    let total = if args.no_align { total } else { total - total % u64::from(tracks.1) };
    let is_fat32 = args.fat.map_or(whole >= 512 << 20, |fat_type| fat_type == FatType::Fat32);
    let fat32_cluster = FAT32_CLUSTERS.into_iter().find(|(most, _)| sectors <= *most).map_or(1, |(_, cluster)| cluster);
    let usual_cluster =
        if is_fat32 { fat32_cluster } else { floppy.map_or(4, |geometry| geometry.sectors_per_cluster.into()) };
    let base = Shape {
        fat_type: if is_fat32 { FatType::Fat32 } else { args.fat.unwrap_or(FatType::Fat16) },
        sector_size: sector_size.into(),
        total,
        cluster: args.sectors_per_cluster.map_or(if request.atari { 2 } else { usual_cluster }, u64::from),
        reserved: args.reserved_sectors.unwrap_or(if is_fat32 { 32 } else { 1 }).into(),
        fats: args.fats.into(),
        root_entries: args.root_entries.unwrap_or(floppy.map_or(512, |geometry| geometry.root_entries.min(224))).into(),
        is_aligned: !args.no_align && total > SMALL && !request.atari,
    };
    let shape = if request.atari { atari_shape(args, base, floppy.is_some()) } else { standard_shape(args, base) };
    let shape = shape.ok_or_else(|| {
        refusal(
            format!("{} is too small or too large for a volume with these options", human_size(size)),
            "another -s or -F",
        )
    })?;
    let (fat_sectors, _) = shape.tables();
    let reserved = shape.aligned(shape.reserved);
    if ((reserved + shape.fats * fat_sectors + shape.root_sectors()) * shape.sector_size).next_multiple_of(1024)
        + LEAST_DATA_BYTES
        > size
    {
        return Err(refusal(format!("{} is too small for a volume", human_size(size)), "at least 50 blocks"));
    }
    request.fat_type = Some(shape.fat_type);
    request.sector_size = Some(shape.sector_size as u32);
    request.sectors_per_cluster = Some(shape.cluster as u32);
    request.reserved_sectors = Some(reserved as u32);
    request.fat_sectors = Some(fat_sectors as u32);
    if shape.fat_type == FatType::Fat32 {
        request.backup_sector = args.backup_sector;
    } else {
        request.root_entries = Some((shape.root_sectors() * shape.sector_size / 32) as u32);
    }
    let media = args.media.unwrap_or(floppy.map_or(0xF8, |geometry| geometry.media));
    request.media = Some(media);
    request.tracks = Some(tracks);
    request.drive_number = args.drive_number.or(Some(if media == 0xF8 { 0x80 } else { 0 }));
    Ok((request, shape.total * shape.sector_size))
}

/// The cluster doubles until a type fits; of FAT12 and FAT16, the one with more clusters is taken.
fn standard_shape(args: &Args, base: Shape) -> Option<Shape> {
    let types = if args.fat.is_none() && base.fat_type != FatType::Fat32 {
        vec![FatType::Fat16, FatType::Fat12]
    } else {
        vec![base.fat_type]
    };
    let clusters = std::iter::successors(Some(base.cluster), |number| {
        Some(number * 2).filter(|value| *value <= 128 && args.sectors_per_cluster.is_none())
    });
    clusters.into_iter().find_map(|cluster| {
        let fitting = types
            .iter()
            .map(|&fat_type| Shape { fat_type, cluster, ..base })
            .filter(|fat_type| fat_type.fits(args.fat == Some(FatType::Fat32)));
        fitting.max_by_key(|shape| shape.tables().1)
    })
}

/// The sector doubles until GEMDOS can count the sectors and the clusters.
fn atari_shape(args: &Args, base: Shape, is_floppy: bool) -> Option<Shape> {
    let base = Shape { fat_type: if is_floppy && args.fat.is_none() { FatType::Fat12 } else { base.fat_type }, ..base };
    let doubled = |shape: &Shape| {
        args.sector_size.is_none().then_some(Shape {
            sector_size: shape.sector_size * 2,
            total: shape.total / 2,
            ..*shape
        })
    };
    let mut shapes =
        std::iter::successors(Some(base), doubled).take_while(|shape| shape.sector_size <= ATARI_MAX_SECTOR_SIZE);
    shapes.find(|shape| shape.total <= ATARI_MAX_SECTORS && shape.fits(true))
}
