//! Names of earlier releases. They keep working, and the documentation hides them.

use std::ops::Range;

use fat_core::Observer;

use crate::{
    Capacity, Contents, Disk, NewPartition, NewerContents, Packaging, Partition, PartitionTable, Probe, ResizeBounds,
    Result, Scheme,
};

/// The former name of [`ResizeBounds`].
#[deprecated = "use ResizeBounds"]
pub type Surroundings = ResizeBounds;

#[doc(hidden)]
impl Disk {
    pub fn stretch(&self, offset: u64, length: Option<u64>) -> Result<Self> {
        self.slice(offset, length)
    }

    pub fn partitions(&self) -> Result<Option<Vec<Partition>>> {
        PartitionTable::of(self).partitions()
    }

    pub fn used_table(&self) -> Vec<Partition> {
        PartitionTable::of(self).used_partitions()
    }

    pub fn is_in_use(&self, partition: &Partition) -> bool {
        PartitionTable::of(self).is_in_use(partition)
    }

    pub fn write_table(&mut self, scheme: Scheme, partitions: &[NewPartition], sector_size: u32) -> Result<()> {
        scheme.write(self, partitions, sector_size)
    }

    pub fn identify(&self) -> Option<&'static str> {
        Contents::of(self).identify()
    }

    pub fn packaging(&self) -> Option<Packaging> {
        Contents::of(self).packaging()
    }

    pub fn foreign_contents(&self) -> Option<&'static str> {
        Contents::of(self).foreign_format()
    }

    pub fn looks_blank(&self) -> bool {
        Contents::of(self).looks_blank()
    }

    pub fn newer_contents(&self) -> Option<NewerContents> {
        Contents::of(self).newer_filesystem()
    }

    pub fn search_volumes(&self, observer: &dyn Observer) -> Vec<Self> {
        Contents::of(self).search_volumes(observer)
    }

    pub fn contents_summary(&self) -> Option<String> {
        Contents::of(self).summary()
    }

    pub fn unused_ranges(&self, observer: &dyn Observer) -> Vec<Range<u64>> {
        Contents::of(self).unused_ranges(observer)
    }

    pub fn probe(&mut self, secret: u64, observer: &dyn Observer) -> Result<Capacity> {
        Probe::new(secret).run(self, observer)
    }
}
