//! A volume of a single-slot dialect as a plain driver reads it, for the verifier.

use std::ops::Range;

use super::reader::LONGEST_DIRECTORY;
use super::{Scheme, member_in};
use crate::model::clusters::chain::Link;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, single};
use crate::model::dialect::codec::Parsed;
use crate::model::dialect::plain::{PlainDriver, PlainEntry, PlainName, RootPlace};
use crate::model::storage::Storage;

pub(crate) struct PlainSingleSlot<S>(pub S);

impl<S: Scheme> PlainDriver for PlainSingleSlot<S> {
    fn heap(&self) -> Heap {
        self.0.layout().heap
    }

    fn root(&self) -> RootPlace {
        match self.0.fixed_root() {
            Some(range) => RootPlace::Fixed(range),
            None => RootPlace::Cluster(self.0.layout().root_cluster.unwrap_or(0)),
        }
    }

    fn link_bytes(&self, clusters: Run) -> Range<u64> {
        let writes = [self.0.store(clusters.start, 0), self.0.store(clusters.end - 1, 0)].concat();
        let start = writes.iter().map(|(offset, _)| *offset).min();
        let end = writes.iter().map(|(offset, bytes)| offset + bytes.len() as u64).max();
        start.unwrap_or(0)..end.unwrap_or(0)
    }

    fn read_links(&self, storage: &dyn Storage, clusters: Run) -> Vec<Link> {
        match self.0.read_values(storage, clusters.clone()) {
            Ok(values) => clusters.zip(values).map(|(cluster, value)| self.0.decode(cluster, value)).collect(),
            Err(_) => vec![Link::Free; clusters.len()],
        }
    }

    fn bytes_in_last_cluster(&self, storage: &dyn Storage, cluster: u32) -> Option<u64> {
        let marks = self.0.last_cluster_marks()?;
        Some(self.0.read_values(storage, single(cluster)).map_or(0, |values| marks.bytes_used(values[0])))
    }

    /// A dialect with a fixed root has a fixed layout. In the others, only the table shows that the layout is right.
    fn is_layout_corroborated(&self, storage: &dyn Storage) -> bool {
        self.0.fixed_root().is_some() || self.0.table_fault(storage).is_none()
    }

    fn longest_directory(&self) -> u64 {
        LONGEST_DIRECTORY
    }

    fn has_end_marker(&self, slots: &[u8]) -> bool {
        self.0.codec().end(slots) < slots.len()
    }

    fn entries(&self, directory: &[u8]) -> Vec<PlainEntry> {
        let entry = |parsed: Parsed| Some(PlainEntry { metadata: parsed.member?.metadata, span: parsed.span });
        self.0.codec().parse(directory, false).into_iter().filter_map(entry).collect()
    }

    fn name(&self, slots: &[u8]) -> PlainName {
        let member = member_in(self.0.codec(), slots);
        PlainName { text: member.map(|member| member.name).unwrap_or_default(), alias: None, is_damaged: false }
    }
}
