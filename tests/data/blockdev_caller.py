"""Formats, labels, checks and measures the image in argv[1] through libblockdev."""

import sys

import gi

gi.require_version("BlockDev", "2.0")
from gi.repository import BlockDev

image = sys.argv[1]
BlockDev.switch_init_checks(False)
BlockDev.init(BlockDev.plugin_specs_from_names(["fs"]), None)
assert BlockDev.fs_vfat_mkfs(image, None)
assert BlockDev.fs_vfat_set_label(image, "BLOCKDEV")
assert BlockDev.fs_vfat_check(image, None)
assert BlockDev.fs_vfat_repair(image, None)
info = BlockDev.fs_vfat_get_info(image)
print(info.label, info.cluster_size, info.cluster_count, info.free_cluster_count)
