//! What a filesystem provides, so that it can be read through the neutral view.

use crate::error::Result;
use crate::model::clusters::chain::{Chain, Link, Usage};
use crate::model::entry::field::Record;
use crate::model::entry::node::Node;
use crate::model::entry::walk::{Admit, Listing};
use crate::model::layout::{Origin, State, VolumeLayout};
use crate::model::observer::Observer;

/// The methods of the same names on `Filesystem` describe what these do.
pub(crate) trait Reader: Send {
    fn layout(&self) -> VolumeLayout;
    fn origin(&self) -> Origin;
    /// Returns the label in the root directory, and the label in the boot sector.
    fn labels(&self) -> [Option<String>; 2];
    fn volume_id(&self) -> Option<u32>;
    fn state(&self) -> State;
    fn usage(&self, observer: &dyn Observer) -> Result<Usage>;
    fn boot_records(&self) -> Vec<Record>;
    fn records(&self, node: &Node) -> Vec<Record>;
    fn root(&self) -> Node;
    fn list(&self, directory: &Node, deleted: bool, admit: Admit) -> Listing<Node>;
    fn chain(&self, node: &Node) -> Chain;
    fn link(&self, cluster: u32) -> Option<Link>;
    fn next_used(&self, from: u32) -> u32;
    fn structures(&self) -> Vec<(&'static str, Chain)> {
        Vec::new()
    }
}
