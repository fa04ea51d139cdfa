//! All that is known about one format, and the questions that it answers.

use crate::date::Date;
use crate::formats::Format;
use crate::verdict::{Inspection, Verdict, Walk};
use crate::window::{Source, Window};

/// What kind of file an extension stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Category {
    /// A photo or another picture.
    Photo,
    /// A video.
    Video,
    /// A sound recording.
    Audio,
    /// A document, an archive, a database or a log.
    Document,
}

impl Category {
    /// The category of an extension in any letter case, if a known format has it.
    pub fn of_extension(extension: &str) -> Option<Self> {
        Format::ALL.iter().find_map(|format| format.descriptor().category_of(extension))
    }
}

/// So many bytes at the start of a file are enough to tell its format.
pub(crate) const SIGNATURE_BYTES: usize = 512;

pub(crate) struct Descriptor {
    /// The extensions of each category, with spaces between them. The very first is the usual one.
    pub extensions: &'static [(Category, &'static str)],
    /// Whether a file with one of these extensions always starts with the signature.
    pub is_promised_by_name: bool,
    /// Gets up to [`SIGNATURE_BYTES`] bytes. It must test 32 bits or more, so that noise does not match.
    pub is_signature: fn(&[u8]) -> bool,
    /// Follows the structure, and names the first place that is wrong.
    pub walk: fn(&mut Window) -> Walk,
    /// The extension, where the contents call for another than the usual one.
    pub special_extension: fn(&mut Window) -> Option<&'static str>,
    pub date: fn(&mut Window) -> Option<Date>,
}

impl Descriptor {
    /// A format with one extension for all its files, and no date.
    pub const fn new(
        extensions: &'static [(Category, &'static str)],
        is_signature: fn(&[u8]) -> bool,
        walk: fn(&mut Window) -> Walk,
    ) -> Self {
        Self { extensions, is_promised_by_name: true, is_signature, walk, special_extension: |_| None, date: |_| None }
    }

    fn usual_extension(&self) -> &'static str {
        let (_, list) = self.extensions[0];
        list.split(' ').next().unwrap_or_default()
    }

    fn category_of(&self, extension: &str) -> Option<Category> {
        let has = |list: &str| list.split(' ').any(|known| known.eq_ignore_ascii_case(extension));
        self.extensions.iter().find(|(_, list)| has(list)).map(|(category, _)| *category)
    }
}

impl Format {
    /// The format of the file that starts with these bytes. 32 are enough for most formats, and 512 for all.
    pub fn of_opening(bytes: &[u8]) -> Option<Self> {
        let bytes = &bytes[..bytes.len().min(SIGNATURE_BYTES)];
        Self::ALL.iter().copied().find(|format| (format.descriptor().is_signature)(bytes))
    }

    /// The format that the extension of a file name promises.
    pub fn of_name(name: &str) -> Option<Self> {
        let (_, extension) = name.rsplit_once('.')?;
        let is_promised =
            |descriptor: &Descriptor| descriptor.is_promised_by_name && descriptor.category_of(extension).is_some();
        Self::ALL.iter().copied().find(|format| is_promised(format.descriptor()))
    }

    /// The extension of the file that starts with these bytes. [`Format::extension_of`] tells more kinds apart.
    pub fn extension(self, first_bytes: &[u8]) -> &'static str {
        self.extension_of(&first_bytes)
    }

    /// The right extension for a file of this format.
    pub fn extension_of(self, file: &dyn Source) -> &'static str {
        let descriptor = self.descriptor();
        (descriptor.special_extension)(&mut Window::new(file)).unwrap_or_else(|| descriptor.usual_extension())
    }

    /// When a photo or recording was made, if its metadata says so.
    pub fn date_of(self, file: &dyn Source) -> Option<Date> {
        (self.descriptor().date)(&mut Window::new(file))
    }

    /// Follows the structure of the file that `source` starts with. `is_thorough` also decodes what has no checksum,
    /// which is many times slower.
    pub fn examine(self, source: &dyn Source, is_thorough: bool) -> Verdict {
        self.inspect(source, is_thorough).verdict
    }

    /// Like [`Format::examine`], with more details.
    pub fn inspect(self, source: &dyn Source, is_thorough: bool) -> Inspection {
        let mut window = Window::new(source);
        window.is_thorough = is_thorough;
        let verdict = match (self.descriptor().walk)(&mut window) {
            Ok((length, _)) if length > window.size => Verdict::Short { good: window.good },
            Ok((length, strength)) => Verdict::Whole { length, strength },
            Err(verdict) => verdict,
        };
        window.embedded.sort_unstable();
        Inspection { verdict, embedded: window.embedded, end: window.end }
    }
}
