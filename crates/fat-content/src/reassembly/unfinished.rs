//! Rebuilds recordings that were never finished.

use super::reference::Reference;
use super::{Assembly, Reassembly};
use crate::descriptor::SIGNATURE_BYTES;
use crate::formats::Format;
use crate::formats::mp4::find_box;
use crate::window::{Source, Window, read};

/// Makes a playable file of one that lacks its index or its lengths. Returns `None` quickly for any other, and
/// without calling `references`. The ranges of the result count in `file`.
pub fn rebuild_file<'a>(file: &dyn Source, references: impl FnOnce() -> &'a [Reference]) -> Option<Assembly> {
    let window = &mut Window::new(file);
    let references = match Format::of_opening(window.at_most(0, SIGNATURE_BYTES))? {
        Format::Mp4 if [b"moov", b"meta"].into_iter().all(|name| find_box(window, name).is_none()) => references(),
        Format::Riff => &[],
        _ => return None,
    };
    // The whole file is one cluster, so nothing is searched for.
    Reassembly::new(file, file.size(), std::iter::once(0..file.size()), &[]).rebuild(0, references)
}

impl Reassembly<'_> {
    /// Makes a playable file of the unfinished recording that starts in this cluster: MP4 or QuickTime in H.264 or
    /// HEVC, WAV or AVI. A video takes its codec settings from the reference that fits best, or from its own stream.
    pub fn rebuild(&mut self, start: u64, references: &[Reference]) -> Option<Assembly> {
        let format = Format::of_opening(&read(self.medium, start, SIGNATURE_BYTES as u64))?;
        if !self.pool.contains(start) {
            return None;
        }
        let (clusters, assembly) = match format {
            Format::Mp4 => self.rebuild_movie(start, references)?,
            Format::Riff => self.rebuild_riff(start)?,
            _ => return None,
        };
        self.pool.take_all(&clusters);
        Some(assembly)
    }

    /// Returns the clusters that `size` bytes take from `start` on, if they lie in one piece.
    pub(super) fn contiguous_clusters(&self, start: u64, size: u64) -> Vec<u64> {
        (0..size.div_ceil(self.cluster_size)).map(|number| start + number * self.cluster_size).collect()
    }
}
