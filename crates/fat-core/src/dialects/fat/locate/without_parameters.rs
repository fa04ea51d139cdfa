//! Healthy volumes that have no parameters in the usual place: those of the Apricot, DOS 1 and the BBC Master 512.

use super::agreement::{Agreement, FULL_SAMPLE};
use super::master_512;
use crate::dialects::fat::record::boot_sector::BootSector;
use crate::dialects::fat::record::floppy::{EIGHT_INCH, STANDARD};
use crate::dialects::fat::record::geometry::Geometry;
use crate::model::layout::Origin;
use crate::model::storage::{Storage, read_array};

pub(super) fn find(storage: &dyn Storage, boot: &BootSector) -> Option<(Geometry, Origin)> {
    if let Some(geometry) = of_apricot(storage, boot) {
        return Some((geometry, Origin::Apricot));
    }
    let geometry = by_media_byte(storage, boot).or_else(|| master_512::geometry(storage))?;
    Some((geometry, Origin::MediaByte))
}

fn of_apricot(storage: &dyn Storage, boot: &BootSector) -> Option<Geometry> {
    let geometry = Geometry::parse(&boot.as_apricot()).ok()?;
    let agreement = Agreement::of(storage, &geometry, FULL_SAMPLE);
    if agreement.signed_fats == geometry.fats && agreement.score() >= 0 { Some(geometry) } else { None }
}

/// DOS 1.x tells its formats by the first byte of the FAT.
fn by_media_byte(storage: &dyn Storage, boot: &BootSector) -> Option<Geometry> {
    let had_parameters = boot.identity().is_some() && !boot.is_fat32();
    if had_parameters {
        return None;
    }
    let geometry = STANDARD[..4]
        .iter()
        .chain(&EIGHT_INCH)
        .filter(|floppy| floppy.bytes() == storage.size())
        .filter(|floppy| floppy.predates_parameters() || boot.has_x86_jump())
        .map(Geometry::of_floppy)
        .find(|geometry| read_array(storage, geometry.fat_offset(0)) == Some([geometry.media, 0xFF, 0xFF]))?;
    if Agreement::of(storage, &geometry, FULL_SAMPLE).score() >= 0 { Some(geometry) } else { None }
}
