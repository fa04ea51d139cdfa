//! What the contents of a cluster say about whose it is.
//!
//! Most systems fill a file's last sector with zeros. A cluster whose data turns to zeros just where a size says
//! is very likely that file's last.

use fat_content::Format;

use super::heap::Heap;
use super::set::Run;
use crate::model::storage::{BLOCK, Storage, is_zero, read_array, read_salvaging};

/// A file may end in this many zeros of its own, and must leave this many to be recognised.
pub(crate) const TOLERANCE: u32 = 4;
/// Files that must end in zeros, without exception, before one that does not is held against a guess.
const HABIT: usize = 16;

/// In the order of how much it speaks for a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Ending {
    Contradicts,
    Silent,
    Confirms,
}

pub(crate) struct Endings<'a> {
    storage: &'a dyn Storage,
    heap: Heap,
    /// Whether the files of this volume always end in zeros.
    is_habit: bool,
    /// Whether most of them do not.
    is_slack_unreliable: bool,
    is_slack_reliable: bool,
}

impl<'a> Endings<'a> {
    /// `samples` are the last cluster and size of intact files.
    pub fn new(storage: &'a dyn Storage, heap: impl Into<Heap>, samples: &[(u32, u32)]) -> Self {
        let strict =
            Self { storage, heap: heap.into(), is_habit: true, is_slack_unreliable: false, is_slack_reliable: false };
        let exceptions =
            samples.iter().filter(|&&(last, size)| strict.judge(last, size) == Ending::Contradicts).count();
        Self {
            is_habit: samples.len() >= HABIT && exceptions == 0,
            is_slack_unreliable: 2 * exceptions > samples.len(),
            is_slack_reliable: !samples.is_empty() && exceptions == 0,
            ..strict
        }
    }

    pub fn is_slack_unreliable(&self) -> bool {
        self.is_slack_unreliable
    }

    /// Whether there are intact files, and all of them end in zeros.
    pub fn is_slack_reliable(&self) -> bool {
        self.is_slack_reliable
    }

    /// Whether a cluster ends in zeros, as a file's last one does and those before it seldom do.
    pub fn ends_in_zeros(&self, cluster: u32) -> bool {
        read_array::<16>(self.storage, self.heap.cluster_offset(cluster + 1) - 16) == Some([0; 16])
    }

    /// The bytes of its last cluster that a file of this size uses.
    pub fn used(&self, size: impl Into<u64>) -> u32 {
        (size.into().wrapping_sub(1) % u64::from(self.heap.cluster_size)) as u32 + 1
    }

    /// Whether `last` could be the last cluster of a file of this size.
    pub fn judge(&self, last: u32, size: impl Into<u64>) -> Ending {
        let used = self.used(size) as usize;
        let start = (used - 1) / BLOCK * BLOCK;
        let Some(block) = read_array::<BLOCK>(self.storage, self.heap.cluster_offset(last) + start as u64) else {
            return Ending::Silent;
        };
        let (data, slack) = block[..BLOCK.min(self.heap.cluster_size as usize)].split_at(used - start);
        let tolerance = TOLERANCE as usize;
        match is_zero(slack) {
            true if slack.len() >= tolerance && !is_zero(&data[data.len().saturating_sub(tolerance)..]) => {
                Ending::Confirms
            }
            false if self.is_habit => Ending::Contradicts,
            _ => Ending::Silent,
        }
    }

    /// The places in a cluster where data turns to zeros for the rest of a block.
    pub fn data_ends(&self, cluster: u32) -> Vec<u32> {
        let mut bytes = vec![0; self.heap.cluster_size as usize];
        read_salvaging(self.storage, self.heap.cluster_offset(cluster), &mut bytes);
        let end = |(index, block): (usize, &[u8])| {
            let used = block.iter().rposition(|&byte| byte != 0)? + 1;
            (used + TOLERANCE as usize <= block.len()).then_some((index * BLOCK + used) as u32)
        };
        bytes.chunks(BLOCK).enumerate().filter_map(end).collect()
    }
}

/// Whether the clusters hold nothing but zeros. What cannot be read may hold anything.
pub(crate) fn are_zero(storage: &dyn Storage, heap: impl Into<Heap>, runs: &[Run]) -> bool {
    let (heap, mut buffer): (Heap, _) = (heap.into(), Vec::new());
    runs.iter().all(|run| {
        let (mut offset, end, mut step) = (heap.cluster_offset(run.start), heap.cluster_offset(run.end), BLOCK as u64);
        while offset < end {
            buffer.resize(step.min(end - offset) as usize, 0);
            if storage.read_at(offset, &mut buffer).is_err() || !is_zero(&buffer) {
                return false;
            }
            offset += buffer.len() as u64;
            (offset, step) = (if offset < end { storage.next_data(offset) } else { end }, 256 << 10);
        }
        true
    })
}

/// Whether a cluster starts as one that was never written does: with zeros, or with the ones of erased flash.
pub(crate) fn looks_unwritten(storage: &dyn Storage, heap: impl Into<Heap>, cluster: u32) -> bool {
    let heap: Heap = heap.into();
    let block = read_array::<128>(storage, heap.cluster_offset(cluster));
    block == Some([0xFF; 128])
        || block == Some([0; 128]) && are_zero(storage, heap, std::slice::from_ref(&(cluster..cluster + 1)))
}

/// Whether a cluster starts with the signature of a file format.
pub(crate) fn starts_known_format(storage: &dyn Storage, heap: Heap, cluster: u32) -> bool {
    read_array::<32>(storage, heap.cluster_offset(cluster)).is_some_and(|bytes| Format::of_opening(&bytes).is_some())
}
