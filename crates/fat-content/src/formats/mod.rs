//! One walker for each format.

mod huffman;
mod inflate;
mod jpeg;
mod mp4;
mod ogg;
mod pdf;
mod png;
mod riff;
mod tiff;
mod zip;

use crate::window::Window;
use crate::{Format, Source, Verdict};

impl Format {
    /// Follows the structure of the file that `source` starts with. `is_thorough` also decodes what has no checksum,
    /// which is many times slower.
    pub fn examine(self, source: &dyn Source, is_thorough: bool) -> Verdict {
        let window = &mut Window::new(source, is_thorough);
        let walk = match self {
            Self::Jpeg => jpeg::walk(window),
            Self::Png => png::walk(window),
            Self::Mp4 => mp4::walk(window),
            Self::Riff => riff::walk(window),
            Self::Ogg => ogg::walk(window),
            Self::Pdf => pdf::walk(window),
            Self::Zip => zip::walk(window),
            Self::Tiff => tiff::walk(window),
        };
        walk.and_then(|(length, strength)| Ok(Verdict::Whole { length: window.reach(length)?, strength }))
            .unwrap_or_else(|verdict| verdict)
    }
}
