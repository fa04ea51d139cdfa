//! Plans a new label or volume ID. Nothing else on the volume changes.

use super::editor::FatEditor;
use crate::dialects::fat::locate::choice::{locate_for_writing, read_boot};
use crate::dialects::fat::read::reader::Volume;
use crate::dialects::fat::record::boot_sector::{BootSector, Identity};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::label::{Label, NO_NAME};
use crate::dialects::fat::record::slot::{self, ShortEntry};
use crate::dialects::fat::volume::directory::{Directory, end_of, is_label_entry, visible_items};
use crate::dialects::fat::volume::table_io;
use crate::error::{Error, Result};
use crate::model::clusters::set::runs_of;
use crate::model::clusters::space::{FreeSpace, Space};
use crate::model::dialect::repair::Editor;
use crate::model::entry::appender::Appender;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::directory::StoredDirectory;
use crate::model::entry::time::Timestamp;
use crate::model::plan::draft::Phase;
use crate::model::plan::steps::Plan;
use crate::model::storage::Storage;

const REPAIR_FIRST: &str = "fatck -y, and then again";

fn open(storage: &dyn Storage) -> Result<Volume<'_>> {
    locate_for_writing(storage)?;
    let volume = Volume::open(storage, CodePage::default())?;
    if volume.origin().is_damaged() { Err(Error::refused(volume.located.complaint, REPAIR_FIRST)) } else { Ok(volume) }
}

/// Plans to set the label, or with `None` to remove it: in the root directory, the boot sector and its backup.
/// A boot sector that has no field for it is left as it is.
pub fn plan_label(storage: &dyn Storage, label: Option<Label>, now: Timestamp) -> Result<Plan> {
    let volume = open(storage)?;
    let geometry = *volume.geometry();
    let (root, damage) = volume.directory(&volume.root().node, &mut |_| true);
    let last_cluster = root.clusters.iter().max().copied().unwrap_or(0);
    let is_cut_off = geometry.root_cluster != 0 && geometry.cluster_offset(last_cluster + 1) > storage.size();
    if damage.is_some() || root.has_unread_blocks || is_cut_off {
        return Err(Error::refused("the root directory is damaged", REPAIR_FIRST));
    }
    let mut editor = FatEditor::new(storage, geometry, CodePage::default());
    // All old labels are deleted, and the new one takes the place of the first.
    let mut unplaced = label.map(|label| label.entry(now));
    for item in visible_items(root.slots()).filter(|item| item.short.is_some_and(is_label_entry)) {
        for index in item.bound_span() {
            editor.delete_slot(Phase::Entry, root.offset_of(index));
        }
        if let Some(entry) = unplaced.take() {
            editor.write_entry(Phase::Entry, root.offset_of(item.short_index()), entry);
        }
    }
    if let Some(entry) = unplaced {
        add_entry(&mut editor, &root, entry)?;
    }
    write_boot_label(&mut editor, &mut volume.located.boot.clone(), label);
    editor.commit();
    Ok(editor.draft.plan)
}

fn add_entry(editor: &mut FatEditor, root: &Directory, entry: ShortEntry) -> Result<()> {
    let geometry = editor.geometry;
    let slots = root.slots();
    let is_full = end_of(slots) == slots.len();
    if is_full {
        if let Some(index) = slots.iter().position(slot::is_deleted) {
            editor.write_entry(Phase::Entry, root.offset_of(index), entry);
            return Ok(());
        }
        // The root must grow, and only that needs the FAT.
        let (table, disputed) = table_io::load(&editor.draft.overlay, &geometry, geometry.live_fats(), &())?;
        if !disputed.is_empty() {
            return Err(Error::refused("the FAT copies differ", REPAIR_FIRST));
        }
        editor.table = table;
    }
    let runs = runs_of(root.clusters.iter().copied());
    let stored = StoredDirectory::read(editor.storage(), editor.heap(), runs, editor.fixed_root())?;
    let appended = Appender::open(editor.codec(), stored, None).append(editor, &mut Space::default(), &entry.slot());
    appended.ok_or_else(|| Error::refused("the root directory has no room for a label", "removing a file from it"))?;
    if is_full {
        editor.update_free_count(editor.table.usage().free);
    }
    Ok(())
}

/// Plans to set the volume ID, in the boot sector and its backup.
pub fn plan_volume_id(storage: &dyn Storage, volume_id: u32) -> Result<Plan> {
    let volume = open(storage)?;
    let mut editor = FatEditor::new(storage, *volume.geometry(), CodePage::default());
    let mut boot = volume.located.boot.clone();
    if boot.identity().is_none() {
        return Err(Error::refused("this boot sector has no field for a volume ID", "a label instead"));
    }
    change_identity(&mut editor, &mut boot, |identity| identity.volume_id.set(volume_id));
    editor.commit();
    Ok(editor.draft.plan)
}

pub(crate) fn write_boot_label(editor: &mut FatEditor, boot: &mut BootSector, label: Option<Label>) {
    if boot.label().is_some() {
        change_identity(editor, boot, |identity| identity.label = label.map_or(NO_NAME, |label| label.0));
    }
}

/// Changes the boot sector, and its backup if that really is one.
fn change_identity(editor: &mut FatEditor, boot: &mut BootSector, change: impl Fn(&mut Identity)) {
    change(boot.identity_mut());
    for offset in editor.geometry.boot_offsets() {
        if let Some(mut copy) = read_boot(&editor.draft.overlay, offset)
            && Geometry::parse(&copy).is_ok()
            && copy.identity().is_some()
        {
            change(copy.identity_mut());
            editor.draft.write(Phase::Cut, offset, &copy.0[..copy.code_at()]);
        }
    }
}
