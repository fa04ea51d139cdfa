//! The file formats. Each is one file with a descriptor, and one line in the list below.

use crate::descriptor::Descriptor;

macro_rules! formats {
    ($($variant:ident $module:ident $description:literal,)*) => {
        /// A family of file formats that share a structure.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Format {
            $(#[doc = $description] $variant,)*
        }

        impl Format {
            /// Every format. The position of each is its value as a number.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub(crate) fn descriptor(self) -> &'static Descriptor {
                match self {
                    $(Self::$variant => &$module::DESCRIPTOR,)*
                }
            }
        }
    };
}

// The modules are declared outside the macro, so that rustfmt finds them.
mod asf;
mod bmp;
mod fit;
mod flac;
mod gif;
mod gpx;
mod gzip;
mod jpeg;
mod jpeg_xl;
mod matroska;
mod mp3;
pub(crate) mod mp4;
mod mpeg;
mod mxf;
mod ogg;
mod ole;
mod pdf;
mod png;
mod raf;
pub(crate) mod riff;
mod seven_zip;
mod sqlite;
mod tiff;
pub(crate) mod transport_stream;
mod zip;

formats! {
    Jpeg jpeg "JPEG.",
    Png png "PNG.",
    Mp4 mp4 "The ISO base media format: MP4, MOV, HEIC, AVIF, CR3 and others.",
    Riff riff "RIFF and RF64: WAV, AVI and WebP.",
    Ogg ogg "Ogg.",
    Pdf pdf "PDF.",
    Zip zip "ZIP, and so office files.",
    Tiff tiff "TIFF, and the raw photos that are built on it.",
    Raf raf "Fujifilm's raw photos.",
    Gif gif "GIF.",
    Bmp bmp "BMP.",
    JpegXl jpeg_xl "JPEG XL in its container.",
    TransportStream transport_stream "MPEG transport streams: TS, and AVCHD's MTS.",
    Mpeg mpeg "MPEG program streams and video streams.",
    Mxf mxf "MXF.",
    Matroska matroska "Matroska and WebM.",
    Asf asf "ASF: WMV and WMA.",
    Mp3 mp3 "MP3, and any audio that starts with an ID3 tag.",
    Flac flac "FLAC.",
    Ole ole "OLE compound files: DOC, XLS and PPT.",
    Sqlite sqlite "SQLite databases.",
    Gzip gzip "gzip.",
    SevenZip seven_zip "7z.",
    Fit fit "Garmin's FIT activity files.",
    Gpx gpx "GPX tracks.",
}

/// For the tests of the formats: the file is recognised, ends where it should, and is not whole without its end.
#[cfg(test)]
#[track_caller]
fn assert_delimited(file: &[u8], extension: &str) {
    use crate::Verdict;
    let format = Format::of_opening(file).expect("no signature");
    let with_slack = [file, &[0xA5; 600]].concat();
    let verdict = format.examine(&&with_slack[..], true);
    assert!(matches!(verdict, Verdict::Whole { length, .. } if length == file.len() as u64), "{verdict:?}");
    assert_eq!(format.extension(file), extension);
    for length in 0..file.len() {
        let verdict = format.examine(&&file[..length], true);
        assert!(!matches!(verdict, Verdict::Whole { length: whole, .. } if whole > length as u64));
    }
}
