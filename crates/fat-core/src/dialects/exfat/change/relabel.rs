//! Plans a new label or serial number. Nothing else on the volume changes.

use super::allocation::Allocation;
use super::editor::{ExFatEditor, refuse_texfat, write_boot};
use crate::dialects::exfat::read::Volume;
use crate::dialects::exfat::record::label::label_slot;
use crate::dialects::exfat::record::set::kind;
use crate::dialects::exfat::volume::table::Table;
use crate::error::{Error, Result};
use crate::model::clusters::space::Space;
use crate::model::dialect::reader::Reader;
use crate::model::dialect::repair::Editor;
use crate::model::plan::draft::Phase;
use crate::model::plan::steps::Plan;
use crate::model::storage::Storage;

const REPAIR_FIRST: &str = "fatck -y, and then again";

fn open(storage: &dyn Storage) -> Result<(Volume<'_>, ExFatEditor<'_>)> {
    let volume = Volume::open(storage)?;
    refuse_texfat(&volume.located.geometry)?;
    let is_valid = volume.list(&Reader::root(&volume), false, &mut |_| true).damage.is_none();
    let is_intact = is_valid && volume.located.complaint.is_none();
    let bitmap = if is_intact { volume.root.bitmap.as_ref() } else { None };
    let problem = || volume.located.complaint.clone().unwrap_or("the root directory is damaged".into());
    let bitmap = bitmap.ok_or_else(|| Error::refused(problem(), REPAIR_FIRST))?;
    let table = Table::new(volume.located.geometry);
    let (allocated, _) = bitmap.as_bitmap(storage, &table);
    let allocation = Allocation::new(table, allocated, bitmap.runs.clone());
    Ok((volume, ExFatEditor::new(storage, allocation)))
}

/// Empty text removes the label.
pub(crate) fn plan_label(storage: &dyn Storage, text: &str) -> Result<Plan> {
    const DELETED_LABEL: u8 = kind::LABEL & !kind::IN_USE;
    let slot = label_slot(text)?;
    let (volume, mut editor) = open(storage)?;
    let root = &volume.root.directory;
    let current = volume.root.label.map(|(offset, _)| offset);
    let deleted = root.slots()[..root.end()].iter().position(|slot| slot[0] == DELETED_LABEL);
    match current.or(deleted.map(|index| root.offset_of(index))) {
        Some(offset) => editor.draft.write(Phase::Entry, offset, &slot),
        None if text.is_empty() => {}
        None => editor
            .append_to_root(&mut Space::new(true), root.runs.clone(), &[slot])
            .ok_or_else(|| Error::refused("the root directory has no room for a label", "removing a file"))?,
    }
    editor.commit();
    Ok(editor.draft.plan)
}

pub(crate) fn plan_serial(storage: &dyn Storage, serial: u32) -> Result<Plan> {
    let (mut volume, mut editor) = open(storage)?;
    volume.located.boot.change(|boot| boot.serial.set(serial));
    write_boot(&mut editor.draft, &volume.located.boot);
    editor.commit();
    Ok(editor.draft.plan)
}
