//! Plans a new label or volume ID. Nothing else on the volume changes.

use super::editor::FatEditor;
use crate::dialects::fat::locate::choice::{locate_for_writing, read_boot};
use crate::dialects::fat::read::reader::Volume;
use crate::dialects::fat::record::boot_sector::{BootSector, Identity};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::label::{Label, NO_NAME};
use crate::dialects::fat::record::slot::{self, ShortEntry};
use crate::dialects::fat::volume::directory::{end_of, is_label_entry, visible_items};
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
    let (geometry, (root, damage)) = (*volume.geometry(), volume.directory(&volume.root().node, &mut |_| true));
    if damage.is_some()
        || root.has_unread_blocks
        || geometry.root_cluster != 0
            && geometry.cluster_offset(root.clusters.iter().max().map_or(0, |cluster| cluster + 1)) > storage.size()
    {
        return Err(Error::refused("the root directory is damaged", REPAIR_FIRST));
    }
    let (mut editor, mut entry) =
        (FatEditor::new(storage, geometry, CodePage::default()), label.map(|label| label.entry(now)));
    for item in visible_items(root.slots()).filter(|item| item.short.is_some_and(is_label_entry)) {
        let at = item.short_index();
        (at - item.bound().len()..=at).for_each(|index| editor.delete_slot(Phase::Entry, root.offset_of(index)));
        entry.take().into_iter().for_each(|entry| editor.write_entry(Phase::Entry, root.offset_of(at), entry));
    }
    if let Some(entry) = entry {
        add_entry(&mut editor, &root, entry)?;
    }
    write_boot_label(&mut editor, &mut volume.located.boot.clone(), label);
    editor.commit();
    Ok(editor.draft.plan)
}

fn add_entry(
    editor: &mut FatEditor,
    root: &crate::dialects::fat::volume::directory::Directory,
    entry: ShortEntry,
) -> Result<()> {
    let (geometry, slots) = (editor.geometry, root.slots());
    let is_full = end_of(slots) == slots.len();
    if let Some(index) = slots.iter().position(slot::is_deleted).filter(|_| is_full) {
        editor.write_entry(Phase::Entry, root.offset_of(index), entry);
        return Ok(());
    } else if is_full {
        let (table, disputed) = table_io::load(&editor.draft.overlay, &geometry, geometry.live_fats(), &())?;
        editor.table = disputed
            .is_empty()
            .then_some(table)
            .ok_or_else(|| Error::refused("the FAT copies differ", REPAIR_FIRST))?;
    }
    let stored = StoredDirectory::read(
        editor.storage(),
        editor.heap(),
        runs_of(root.clusters.iter().copied()),
        editor.fixed_root(),
    )?;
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
    let (mut editor, mut boot) =
        (FatEditor::new(storage, *volume.geometry(), CodePage::default()), volume.located.boot.clone());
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
            .filter(|boot| Geometry::parse(boot).is_ok() && boot.identity().is_some())
        {
            change(copy.identity_mut());
            editor.draft.write(Phase::Cut, offset, &copy.0[..copy.code_at()]);
        }
    }
}
