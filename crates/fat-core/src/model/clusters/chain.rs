//! Clusters in order, and what an allocation table says of each.

use std::fmt;
use std::ops::Range;

use super::set::length;

/// The number of the first data cluster.
pub(crate) const FIRST_CLUSTER: u32 = 2;

/// What the allocation table says of one cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    /// The cluster is unused.
    Free,
    /// The chain goes on in this cluster.
    Next(u32),
    /// The chain ends here.
    End,
    /// The cluster is defective.
    Bad,
    /// The entry holds this value, which names no cluster of the volume.
    Invalid(u32),
}

/// The clusters of a file or directory.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Chain {
    /// The clusters in order, as runs.
    pub extents: Vec<Range<u32>>,
    /// Why they are not what the entry calls for, if they are not.
    pub fault: Option<ChainFault>,
}

impl Chain {
    /// The number of clusters.
    pub fn clusters(&self) -> u32 {
        length(&self.extents)
    }
}

/// What is wrong with a chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChainFault {
    /// It breaks off at this cluster, whose entry is free, bad or invalid.
    Broken(u32),
    /// It comes back to this cluster.
    Loop(u32),
    /// It ends before the size is reached.
    TooShort,
    /// It goes on beyond the size. The file can be read whole.
    TooLong,
    /// The entry was deleted, and its clusters have been given to something else.
    Overwritten,
}

impl fmt::Display for ChainFault {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Broken(cluster) => write!(formatter, "the chain breaks off at cluster {cluster}"),
            Self::Loop(cluster) => write!(formatter, "the chain loops back to cluster {cluster}"),
            Self::TooShort => formatter.write_str("the chain is shorter than the size"),
            Self::TooLong => formatter.write_str("the chain is longer than the size"),
            Self::Overwritten => formatter.write_str("the clusters are in use again"),
        }
    }
}

/// How the clusters of a volume are spent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// Clusters that are allocated.
    pub used: u32,
    /// Clusters that are free.
    pub free: u32,
    /// Clusters that are marked as defective.
    pub bad: u32,
}

/// Why a chain stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    /// It has an end mark.
    Proper,
    /// It leads to this free cluster.
    Free(u32),
    /// It leads to this bad cluster.
    Bad(u32),
    /// It leads to this value, which is no cluster.
    Invalid(u32),
    /// It leads to this cluster, which is claimed already: by another chain, or by itself.
    Taken(u32),
}
