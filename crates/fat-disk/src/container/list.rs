//! The list of container formats.
//!
//! A build without the feature `containers` has no driver for most of them. It still recognises their files, so that
//! it refuses them by name and never takes their bytes for a disk.

use super::{Container, d88};

macro_rules! optional_driver {
    ($module:ident) => {
        std::cfg_select! {
            feature = "containers" => Some(super::$module::DRIVER),
            _ => None,
        }
    };
}

pub(super) const CONTAINERS: &[Container] = &[
    Container {
        description: "an xz file",
        extension: "xz",
        recognises: |file| file.has_mark(0, b"\xFD7zXZ\0"),
        driver: optional_driver!(xz),
    },
    Container {
        description: "a gzip file",
        extension: "gz",
        recognises: |file| file.has_mark(0, b"\x1F\x8B\x08"),
        driver: optional_driver!(gzip),
    },
    Container {
        description: "a zstd file",
        extension: "zst",
        // pzstd starts with a frame that is to be skipped.
        recognises: |file| file.has_mark(0, b"\x28\xB5\x2F\xFD") || file.has_mark(0, b"\x50\x2A\x4D\x18"),
        driver: optional_driver!(zstd),
    },
    Container {
        description: "a ZIP archive",
        extension: "zip",
        recognises: |file| file.has_mark(0, b"PK\x03\x04"),
        driver: optional_driver!(zip),
    },
    Container {
        description: "a qcow2 disk image",
        extension: "qcow2",
        recognises: |file| file.has_mark(0, b"QFI\xFB"),
        driver: optional_driver!(qcow2),
    },
    Container {
        description: "a VMDK disk image",
        extension: "vmdk",
        recognises: |file| file.has_mark(0, b"KDMV") || file.has_mark(0, b"# Disk DescriptorFile"),
        driver: optional_driver!(vmdk),
    },
    Container {
        description: "a VHD disk image",
        extension: "vhd",
        recognises: |file| file.has_mark(0, b"conectix"),
        driver: optional_driver!(vhd),
    },
    Container {
        description: "a D88 floppy image",
        extension: "d88",
        recognises: d88::recognises,
        driver: Some(d88::DRIVER),
    },
];
