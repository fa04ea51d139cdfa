//! Implements the reader that all dialects share for a FAT volume.

use super::listing::Include;
use super::reader::Volume;
use super::summary::BootInfo;
use crate::dialects::fat::record::geometry::Geometry;
use crate::error::Result;
use crate::model::clusters::chain::{Chain, Link, Usage};
use crate::model::dialect::reader::Reader;
use crate::model::entry::field::Record;
use crate::model::entry::node::Node;
use crate::model::entry::walk::{Admit, Listing};
use crate::model::layout::{Origin, State, VolumeLayout};
use crate::model::observer::Observer;

impl VolumeLayout {
    /// The layout of a FAT volume.
    pub fn of_fat(geometry: &Geometry, boot: &BootInfo) -> Self {
        Self {
            system: geometry.fat_type.into(),
            heap: geometry.into(),
            reserved_sectors: geometry.reserved_sectors,
            fats: geometry.fats,
            fat_sectors: geometry.fat_sectors,
            active_fat: geometry.active_fat,
            root_entries: geometry.root_entries,
            root_cluster: Some(geometry.root_cluster).filter(|cluster| *cluster != 0),
            fs_info_sector: geometry.fs_info_sector,
            backup_sector: geometry.backup_sector,
            media: geometry.media,
            hidden_sectors: boot.hidden_sectors.into(),
            tracks: Some((boot.heads, boot.sectors_per_track)),
            drive_number: boot.drive_number,
            oem_name: boot.oem_name.clone(),
        }
    }
}

impl Reader for Volume<'_> {
    fn layout(&self) -> VolumeLayout {
        VolumeLayout::of_fat(self.geometry(), &self.boot_info())
    }

    fn origin(&self) -> Origin {
        self.origin()
    }

    fn labels(&self) -> [Option<String>; 2] {
        [self.label(), self.boot_info().label].map(|label| label.map(|label| label.display(self.page)))
    }

    fn volume_id(&self) -> Option<u32> {
        self.boot_info().volume_id
    }

    fn state(&self) -> State {
        self.state()
    }

    fn usage(&self, observer: &dyn Observer) -> Result<Usage> {
        self.usage(observer)
    }

    fn boot_records(&self) -> Vec<Record> {
        self.boot_records()
    }

    fn records(&self, node: &Node) -> Vec<Record> {
        super::entry::records(node)
    }

    fn root(&self) -> Node {
        self.root().node
    }

    fn list(&self, directory: &Node, deleted: bool, admit: Admit) -> Listing<Node> {
        let Listing { entries, damage } = self.list_admitted(directory, Include::from_flag(deleted), admit);
        Listing { entries: entries.into_iter().map(|entry| entry.node).collect(), damage }
    }

    fn chain(&self, node: &Node) -> Chain {
        self.chain_of(node)
    }

    fn link(&self, cluster: u32) -> Option<Link> {
        self.link(cluster)
    }

    fn next_used(&self, from: u32) -> u32 {
        self.next_used(from)
    }
}
