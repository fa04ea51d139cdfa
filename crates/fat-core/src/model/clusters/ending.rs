//! What the contents of a cluster say about whose it is.
//!
//! Most systems fill a file's last sector with zeros. A cluster whose data turns to zeros just where a size says
//! is very likely that file's last.

use std::ops::Range;

use fat_content::Format;

use super::heap::Heap;
use super::set::{Run, single};
use crate::model::storage::{BLOCK, Storage, is_zero, read_array, read_salvaging};

/// A file may end in fewer than this many zeros of its own, and at least this many must follow its end.
pub(crate) const TOLERANCE: u32 = 4;
/// This many files must end in zeros, without any exception, before a guess that does not is rejected.
const LEAST_SAMPLES: usize = 16;
/// A cluster ends in zeros if this many of its last bytes are zeros.
const TAIL_ZEROS: usize = 16;
/// This many bytes at the start of a cluster show whether it may be unwritten.
const UNWRITTEN_SAMPLE: usize = 128;
/// This many bytes are enough to recognise the signature of a file format.
const SIGNATURE_BYTES: usize = 32;
const BYTES_PER_READ: u64 = 256 << 10;

/// What a cluster says about the guess that it is the last one of a file. A greater value supports the guess more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Ending {
    Contradicts,
    Silent,
    Confirms,
}

/// Judges the ends of files by what the intact files of the volume show.
pub(crate) struct Endings<'a> {
    storage: &'a dyn Storage,
    heap: Heap,
    /// Whether zeros follow the end of every file on this volume.
    is_slack_always_zero: bool,
    /// Whether other bytes follow the ends of most files.
    is_slack_unreliable: bool,
    is_slack_reliable: bool,
}

impl<'a> Endings<'a> {
    /// Each of the `samples` is the last cluster and the size of an intact file.
    pub fn new(storage: &'a dyn Storage, heap: impl Into<Heap>, samples: &[(u32, u32)]) -> Self {
        let strict = Self {
            storage,
            heap: heap.into(),
            is_slack_always_zero: true,
            is_slack_unreliable: false,
            is_slack_reliable: false,
        };
        let exceptions =
            samples.iter().filter(|&&(last, size)| strict.judge(last, size) == Ending::Contradicts).count();
        Self {
            is_slack_always_zero: samples.len() >= LEAST_SAMPLES && exceptions == 0,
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
        let end = self.heap.cluster_offset(cluster + 1);
        read_array(self.storage, end - TAIL_ZEROS as u64) == Some([0; TAIL_ZEROS])
    }

    /// Returns the number of bytes that a file of this size uses in its last cluster.
    pub fn used(&self, size: impl Into<u64>) -> u32 {
        (size.into().wrapping_sub(1) % u64::from(self.heap.cluster_size)) as u32 + 1
    }

    /// Judges whether `last` is the last cluster of a file of this size, by the block in which that file would end.
    pub fn judge(&self, last: u32, size: impl Into<u64>) -> Ending {
        let used = self.used(size) as usize;
        let block_start = (used - 1) / BLOCK * BLOCK;
        let Some(block) = read_array::<BLOCK>(self.storage, self.heap.cluster_offset(last) + block_start as u64) else {
            return Ending::Silent;
        };
        let (data, slack) = block[..BLOCK.min(self.heap.cluster_size as usize)].split_at(used - block_start);
        if !is_zero(slack) {
            return if self.is_slack_always_zero { Ending::Contradicts } else { Ending::Silent };
        }
        let last_data = &data[data.len().saturating_sub(TOLERANCE as usize)..];
        if slack.len() >= TOLERANCE as usize && !is_zero(last_data) { Ending::Confirms } else { Ending::Silent }
    }

    /// Returns the positions in a cluster where data turns to zeros for the rest of a block.
    pub fn data_ends(&self, cluster: u32) -> Vec<u32> {
        let mut bytes = vec![0; self.heap.cluster_size as usize];
        read_salvaging(self.storage, self.heap.cluster_offset(cluster), &mut bytes);
        let mut ends = Vec::new();
        for (index, block) in bytes.chunks(BLOCK).enumerate() {
            let Some(last_data) = block.iter().rposition(|&byte| byte != 0) else { continue };
            let used = last_data + 1;
            if used + TOLERANCE as usize <= block.len() {
                ends.push((index * BLOCK + used) as u32);
            }
        }
        ends
    }
}

/// Whether the clusters hold nothing but zeros. What cannot be read may hold anything.
pub(crate) fn are_zero(storage: &dyn Storage, heap: impl Into<Heap>, runs: &[Run]) -> bool {
    let heap: Heap = heap.into();
    let mut buffer = Vec::new();
    for run in runs {
        let Range { start: mut offset, end } = heap.bytes_of(run);
        // The first block alone usually shows that there is data.
        let mut read_size = BLOCK as u64;
        while offset < end {
            buffer.resize(read_size.min(end - offset) as usize, 0);
            if storage.read_at(offset, &mut buffer).is_err() || !is_zero(&buffer) {
                return false;
            }
            offset += buffer.len() as u64;
            if offset < end {
                offset = storage.next_data(offset);
            }
            read_size = BYTES_PER_READ;
        }
    }
    true
}

/// Whether a cluster seems never to have been written: it is all zeros, or starts with the ones of erased flash.
pub(crate) fn looks_unwritten(storage: &dyn Storage, heap: impl Into<Heap>, cluster: u32) -> bool {
    let heap: Heap = heap.into();
    let Some(start) = read_array::<UNWRITTEN_SAMPLE>(storage, heap.cluster_offset(cluster)) else { return false };
    start == [0xFF; UNWRITTEN_SAMPLE] || (is_zero(&start) && are_zero(storage, heap, &[single(cluster)]))
}

/// Whether a cluster starts with the signature of a file format.
pub(crate) fn starts_known_format(storage: &dyn Storage, heap: Heap, cluster: u32) -> bool {
    let start = read_array::<SIGNATURE_BYTES>(storage, heap.cluster_offset(cluster));
    start.is_some_and(|bytes| Format::of_opening(&bytes).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::test_storage::{TestDisk, heap};

    /// Returns a disk whose cluster 2 holds the last 700 bytes of a file, and whose cluster 3 is full of data.
    fn disk() -> Vec<u8> {
        [vec![9; 700], vec![0; 324], vec![9; 1024]].concat()
    }

    #[test]
    fn zeros_confirm_only_the_size_at_which_they_start() {
        let disk = disk();
        let endings = Endings::new(&disk, heap(0, 1024, 2), &[]);
        assert_eq!(endings.data_ends(2), [700]);
        assert_eq!(endings.judge(2, 5 * 1024 + 700u32), Ending::Confirms);
        assert_eq!(endings.judge(2, 703u32), Ending::Confirms);
        assert_eq!(endings.judge(2, 704u32), Ending::Silent);
        assert_eq!(endings.judge(2, 699u32), Ending::Silent);
    }

    #[test]
    fn data_after_the_end_counts_against_a_file_only_if_enough_others_all_end_in_zeros() {
        let disk = disk();
        let judge_with = |samples: &[(u32, u32)]| Endings::new(&disk, heap(0, 1024, 2), samples).judge(3, 700u32);
        let mut samples = vec![(2, 700); LEAST_SAMPLES];
        assert_eq!(judge_with(&samples), Ending::Contradicts);
        assert_eq!(judge_with(&samples[1..]), Ending::Silent);
        samples.push((3, 100));
        assert_eq!(judge_with(&samples), Ending::Silent);
    }

    #[test]
    fn a_cluster_is_unwritten_if_it_is_erased_or_all_zeros_and_can_be_read() {
        let bytes = [vec![0; 1024], vec![0xFF; 1024], vec![0; 1023], vec![1], vec![0; 1024]].concat();
        let disk = TestDisk { bytes, unreadable: 3584..4096, events: Vec::new() };
        let verdicts = [2, 3, 4, 5].map(|cluster| looks_unwritten(&disk, heap(0, 1024, 4), cluster));
        assert_eq!(verdicts, [true, true, false, false]);
    }
}
