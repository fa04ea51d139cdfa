//! The list of container formats.
//!
//! A build without the feature `containers` has no driver for most of them. It still recognises their files, so that
//! it refuses them by name and never takes their bytes for a disk.

use super::{Container, d88};
use crate::contents::signatures::{GZIP, QCOW2, VHD, VMDK, VMDK_DESCRIPTOR, XZ, ZIP, ZSTD, ZSTD_SKIPPABLE};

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
        recognises: |file| file.has_signature(0, XZ),
        driver: optional_driver!(xz),
    },
    Container {
        description: "a gzip file",
        extension: "gz",
        recognises: |file| file.has_signature(0, GZIP),
        driver: optional_driver!(gzip),
    },
    Container {
        description: "a zstd file",
        extension: "zst",
        recognises: |file| file.has_signature(0, ZSTD) || file.has_signature(0, ZSTD_SKIPPABLE),
        driver: optional_driver!(zstd),
    },
    Container {
        description: "a ZIP archive",
        extension: "zip",
        recognises: |file| file.has_signature(0, ZIP),
        driver: optional_driver!(zip),
    },
    Container {
        description: "a qcow2 disk image",
        extension: "qcow2",
        recognises: |file| file.has_signature(0, QCOW2),
        driver: optional_driver!(qcow2),
    },
    Container {
        description: "a VMDK disk image",
        extension: "vmdk",
        recognises: |file| file.has_signature(0, VMDK) || file.has_signature(0, VMDK_DESCRIPTOR),
        driver: optional_driver!(vmdk),
    },
    Container {
        description: "a VHD disk image",
        extension: "vhd",
        recognises: |file| file.has_signature(0, VHD),
        driver: optional_driver!(vhd),
    },
    Container {
        description: "a D88 floppy image",
        extension: "d88",
        recognises: d88::recognises,
        driver: Some(d88::DRIVER),
    },
];
