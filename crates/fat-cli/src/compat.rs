//! Names of earlier releases. They keep working, and the documentation hides them.

use fat_core::VolumeLayout;

/// The former name of [`volume_layout_json`](crate::volume_layout_json).
#[deprecated = "use volume_layout_json"]
pub fn outline_json(layout: &VolumeLayout) -> serde_json::Value {
    crate::layout::volume_layout_json(layout)
}

/// The former name of [`volume_layout_rows`](crate::volume_layout_rows).
#[deprecated = "use volume_layout_rows"]
pub fn outline_rows(layout: &VolumeLayout, in_full: bool) -> Vec<(&'static str, String)> {
    crate::layout::volume_layout_rows(layout, in_full)
}
