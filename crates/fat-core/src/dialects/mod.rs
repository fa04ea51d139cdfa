//! The middle floor: the bytes on disk of each filesystem. Dialects never import each other.

pub(crate) mod exfat;
pub(crate) mod fat;

use crate::model::dialect::Dialect;

/// Every dialect. The first one describes what is wrong with a medium on which none finds a volume.
pub(crate) static DIALECTS: &[&dyn Dialect] = &[&fat::Fat, &exfat::ExFat];
