//! Names that the host can hold, each given out once.

use std::collections::HashSet;

/// The longest name that Linux takes, in bytes. FAT's 255 characters can have three times as many.
const MAX_NAME_BYTES: usize = 255;

/// The names of one directory on the host.
#[derive(Default)]
pub struct HostNames(HashSet<String>);

impl HostNames {
    /// `name`, unless the host cannot hold that or it is given out already: to a deleted twin, or by damage.
    pub fn give(&mut self, name: &str, short_name: Option<&str>) -> String {
        let wish = short_name.filter(|_| name.len() > MAX_NAME_BYTES).unwrap_or(name);
        let dot = wish.rfind('.').filter(|dot| *dot > 0 && wish.len() - dot < 32);
        let (stem, extension) = dot.map_or((wish, ""), |dot| wish.split_at(dot));
        let with = |tail: String| format!("{}{tail}", &stem[..stem.floor_char_boundary(MAX_NAME_BYTES - tail.len())]);
        let tails =
            std::iter::once(extension.into()).chain((self.0.len()..).map(|number| format!("~{number}{extension}")));
        tails.map(with).find(|name| self.0.insert(name.clone())).unwrap_or_default()
    }
}
