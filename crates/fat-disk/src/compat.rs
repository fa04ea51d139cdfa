//! Names of earlier releases. They keep working, and the documentation hides them.

use crate::resize::bounds::ResizeBounds;

/// The former name of [`ResizeBounds`].
#[deprecated = "use ResizeBounds"]
pub type Surroundings = ResizeBounds;
