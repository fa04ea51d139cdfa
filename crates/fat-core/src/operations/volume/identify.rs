//! Tells which filesystem a volume has, and hands each request to it.

use crate::dialects::exfat;
use crate::dialects::fat::locate::choice as fat_locate;
use crate::dialects::fat::record::label::Label;
use crate::error::{Error, Result};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::time::Timestamp;
use crate::model::findings::finding::{CheckReport, Finding};
use crate::model::findings::options::CheckOptions;
use crate::model::layout::Origin;
use crate::model::observer::Observer;
use crate::model::plan::steps::Plan;
use crate::model::storage::Storage;

/// Whether the storage opens with a FAT or an exFAT boot sector, or with the marker of a resize.
pub fn holds_volume(storage: &dyn Storage) -> bool {
    crate::dialects::fat::locate::choice::holds_fat(storage)
        || exfat::locate::is_named(storage)
        || crate::model::resize_marker::Marker::read(storage).is_some()
}

/// A volume without a boot sector can lie over the remains of one of the other kind. The stronger evidence wins.
pub(crate) fn is_exfat(storage: &dyn Storage) -> Result<bool> {
    if crate::dialects::fat::locate::choice::holds_fat(storage) {
        return Ok(false);
    }
    crate::model::resize_marker::Marker::refuse(storage)?;
    if exfat::locate::is_named(storage) || exfat::locate::backup(storage).is_some() {
        return Ok(true);
    }
    match exfat::locate::infer(storage).map(|_| fat_locate::locate(storage).map(|it| it.origin)) {
        Some(Ok(Origin::Inferred)) => Err(Error::NotFat("it has the remains of both a FAT and an exFAT volume".into())),
        Some(Err(_)) => Ok(true),
        _ => Ok(false),
    }
}

/// Checks the FAT or exFAT volume on `storage` and plans the repairs that `approve` accepts. It never writes.
/// A caller that may meet other filesystems should rule those out first.
pub fn check_volume(
    storage: &dyn Storage,
    options: &CheckOptions,
    approve: &mut dyn FnMut(&Finding) -> bool,
    observer: &dyn Observer,
) -> Result<CheckReport> {
    if is_exfat(storage)? {
        return Ok(exfat::repair::check(storage, options, approve, observer)?.0);
    }
    let crate::dialects::fat::repair::Report { findings, plan, geometry, usage, entries } =
        crate::dialects::fat::repair::check(storage, options, approve, observer)?;
    Ok(CheckReport { findings, plan, system: geometry.fat_type.into(), heap: (&geometry).into(), usage, entries })
}

/// Plans to set the label of a FAT or exFAT volume. Empty text removes it.
pub fn plan_relabel(storage: &dyn Storage, text: &str, page: CodePage, now: Timestamp) -> Result<Plan> {
    if is_exfat(storage)? {
        exfat::change::relabel::plan_label(storage, text)
    } else {
        crate::dialects::fat::change::relabel::plan_label(storage, Label::new(text, page)?, now)
    }
}

/// Plans to set the volume ID of a FAT or exFAT volume.
pub fn plan_serial(storage: &dyn Storage, serial: u32) -> Result<Plan> {
    if is_exfat(storage)? {
        exfat::change::relabel::plan_serial(storage, serial)
    } else {
        crate::dialects::fat::change::relabel::plan_volume_id(storage, serial)
    }
}
