//! Formats, known by how a file opens or by its name. Each signature has 32 bits or more, so noise does not match.

/// A family of file formats that share a structure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// JPEG.
    Jpeg,
    /// PNG.
    Png,
    /// The ISO base media format: MP4, MOV, HEIC and their kin.
    Mp4,
    /// RIFF: WAV, AVI and WebP.
    Riff,
    /// Ogg.
    Ogg,
    /// PDF.
    Pdf,
    /// ZIP, and so office files.
    Zip,
    /// TIFF, and the raw photos that are built on it.
    Tiff,
}

const EXTENSIONS: [(Format, &str); 8] = [
    (Format::Jpeg, "jpg jpeg jpe jfif thm mpo insp"),
    (Format::Png, "png apng"),
    (Format::Mp4, "mp4 mov m4a m4v m4b 3gp 3g2 heic heif hif avif cr3 lrv insv"),
    (Format::Riff, "wav avi webp"),
    (Format::Ogg, "ogg oga ogv opus"),
    (Format::Pdf, "pdf"),
    (Format::Zip, "zip docx xlsx pptx odt ods odp odg epub jar apk"),
    (Format::Tiff, "tif tiff dng cr2 nef nrw arw sr2 pef orf rw2 srw 3fr gpr"),
];

impl Format {
    /// The format of the file that starts with these bytes. 32 are enough.
    pub fn of_opening(bytes: &[u8]) -> Option<Self> {
        let is_tag = |tag: &[u8]| tag.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b' ');
        Some(match bytes {
            [0xFF, 0xD8, 0xFF, 0xE0..=0xEF | 0xDB | 0xC0 | 0xC4 | 0xDD | 0xFE, ..] => Self::Jpeg,
            [0x89, b'P', b'N', b'G', b'\r', b'\n', 0x1A, b'\n', ..] => Self::Png,
            [0, 0, _, _, b'f', b't', b'y', b'p', ..] => Self::Mp4,
            [0, 0, 0, 8, b'w', b'i', b'd', b'e', _, _, _, _, b'm', b'd', b'a', b't', ..] => Self::Mp4,
            [b'R', b'I', b'F', b'F', _, _, _, _, form @ ..] if form.get(..4).is_some_and(is_tag) => Self::Riff,
            // The flag marks the first page of a stream.
            [b'O', b'g', b'g', b'S', 0, 2, ..] => Self::Ogg,
            [b'%', b'P', b'D', b'F', b'-', b'1' | b'2', ..] => Self::Pdf,
            [b'P', b'K', 3, 4, ..=63, ..] => Self::Zip,
            [b'I', b'I', b'*' | b'U', 0, a, b, c, d, ..] | [b'I', b'I', b'R', b'O' | b'S', a, b, c, d, ..]
                if u32::from_le_bytes([*a, *b, *c, *d]) >= 8 =>
            {
                Self::Tiff
            }
            [b'M', b'M', 0, b'*', a, b, c, d, ..] if u32::from_be_bytes([*a, *b, *c, *d]) >= 8 => Self::Tiff,
            _ => return None,
        })
    }

    /// The usual extension of the file that starts with these bytes. 128 are enough.
    pub fn extension(self, opening: &[u8]) -> &'static str {
        let has = |text: &str| memchr::memmem::find(opening, text.as_bytes()).is_some();
        let (usual, kin): (_, &[(&str, &str)]) = match self {
            Self::Jpeg => ("jpg", &[]),
            Self::Png => ("png", &[]),
            Self::Pdf => ("pdf", &[]),
            Self::Ogg => ("ogg", &[("OpusHead", "opus"), ("theora", "ogv")]),
            Self::Riff => ("wav", &[("AVI LIST", "avi"), ("WEBPVP8", "webp")]),
            Self::Tiff => ("tif", &[("\0\0\0CR\x02", "cr2"), ("IIR", "orf"), ("IIU\0", "rw2")]),
            Self::Mp4 => (
                "mp4",
                &[
                    ("ftypqt", "mov"),
                    ("wide", "mov"),
                    ("ftyphei", "heic"),
                    ("ftypmif1", "heic"),
                    ("ftypavif", "avif"),
                    ("ftypcrx", "cr3"),
                    ("ftypM4A", "m4a"),
                    ("ftyp3g", "3gp"),
                ],
            ),
            Self::Zip => (
                "zip",
                &[
                    ("opendocument.text", "odt"),
                    ("opendocument.spread", "ods"),
                    ("opendocument.pres", "odp"),
                    ("epub+zip", "epub"),
                    ("word/", "docx"),
                    ("xl/", "xlsx"),
                ],
            ),
        };
        kin.iter().find(|pair| has(pair.0)).map_or(usual, |pair| pair.1)
    }

    /// The format that the extension of a file name promises.
    pub fn of_name(name: &str) -> Option<Self> {
        let (_, extension) = name.rsplit_once('.')?;
        let has = |list: &str| list.split(' ').any(|part| part.eq_ignore_ascii_case(extension));
        EXTENSIONS.into_iter().find(|(_, list)| has(list)).map(|extension| extension.0)
    }
}
