//! Recordings that were never finished, but whose clusters are known.

use super::reference::Reference;
use super::{Assembly, Reassembly};
use crate::formats::Format;
use crate::formats::mp4::find_box;
use crate::window::{Source, Window};

/// Makes a playable file of one that lacks its index or its lengths. Returns `None` quickly for any other, and
/// without calling `references`. The ranges of the result count in `file`.
pub fn rebuild_file<'a>(file: &dyn Source, references: impl FnOnce() -> &'a [Reference]) -> Option<Assembly> {
    let window = &mut Window::new(file, false);
    let references = match Format::of_opening(window.some(0, 512))? {
        Format::Mp4 if [b"moov", b"meta"].into_iter().all(|name| find_box(window, name).is_none()) => references(),
        Format::Riff => &[],
        _ => return None,
    };
    // The whole file is one cluster, so nothing is searched for.
    Reassembly::new(file, file.size(), std::iter::once(0..file.size()), &[]).rebuild(0, references)
}
