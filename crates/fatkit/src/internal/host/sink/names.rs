//! Names that the host can hold, each given out once.

use std::collections::HashSet;
use std::fs::{self, File};
use std::path::Path;

use super::unfinished::unfinished_name;

/// The longest name that Linux takes, in bytes. FAT's 255 characters can have three times as many.
const MAX_NAME_BYTES: usize = 255;

/// The names of one directory on the host.
#[derive(Clone)]
pub struct HostNames {
    given: HashSet<String>,
    ignores_case: bool,
    /// Whether it refuses what Windows refuses, as FAT, exFAT and Windows' shares do on any system.
    has_windows_rules: bool,
}

/// For the usual filesystem of this system.
impl Default for HostNames {
    fn default() -> Self {
        Self { given: HashSet::new(), ignores_case: !cfg!(target_os = "linux"), has_windows_rules: cfg!(windows) }
    }
}

impl HostNames {
    /// For the filesystem of `folder`, which need not exist yet. Its rules are found with empty files, which are
    /// removed at once: the type of a filesystem in user space, or of a share, does not tell them.
    #[doc(hidden)]
    pub fn for_folder(folder: &Path) -> Self {
        let mut names = Self::default();
        let folder = Path::new(".").join(folder);
        let Some(folder) = folder.ancestors().find(|path| path.is_dir()) else { return names };
        let name = unfinished_name();
        if cfg!(windows) || File::create_new(folder.join(&name)).is_err() {
            return names;
        }
        names.ignores_case |= folder.join(name.to_uppercase()).exists();
        let odd_name = folder.join(format!(r"{name}\:?"));
        names.has_windows_rules = File::create_new(&odd_name).is_err();
        for path in [folder.join(name), odd_name] {
            // At worst, an empty file stays.
            let _ = fs::remove_file(path);
        }
        names
    }

    /// `name`, unless the host cannot hold that or it is given out already: to a deleted twin, or by damage.
    pub fn give(&mut self, name: &str, short_name: Option<&str>) -> String {
        let wanted = if name.len() > MAX_NAME_BYTES { short_name.unwrap_or(name) } else { name };
        let wanted = &*if self.has_windows_rules { for_windows(wanted) } else { wanted.into() };
        let dot = wanted.rfind('.').filter(|dot| *dot > 0 && wanted.len() - dot < 32);
        let (stem, extension) = dot.map_or((wanted, ""), |dot| wanted.split_at(dot));
        let with = |tail: String| format!("{}{tail}", &stem[..stem.floor_char_boundary(MAX_NAME_BYTES - tail.len())]);
        let tails =
            std::iter::once(extension.into()).chain((self.given.len()..).map(|number| format!("~{number}{extension}")));
        tails
            .map(with)
            .find(|name| self.given.insert(if self.ignores_case { name.to_uppercase() } else { name.clone() }))
            .unwrap_or_default()
    }
}

/// Without what Windows takes for a path, a stream or a device, or drops ("Naming Files, Paths, and Namespaces").
fn for_windows(name: &str) -> String {
    let stem = name.split('.').next().unwrap_or(name).trim_end().to_uppercase();
    let is_port = ["COM", "LPT"].iter().any(|text| {
        stem.strip_prefix(text).is_some_and(|rest| rest.chars().count() == 1 && "0123456789¹²³".contains(rest))
    });
    let is_device = is_port || ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"].contains(&&*stem);
    let plain = name.replace(|character: char| character < ' ' || r#"<>:"/\|?*"#.contains(character), "_");
    format!("{}{plain}{}", if is_device { "_" } else { "" }, if name.ends_with(['.', ' ']) { "_" } else { "" })
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_that_windows_reserves_become_plain() {
        let names = ["nul.txt", "COM1", "Lpt².a.b", "con .x", "C:evil", r"\x2E\x2E", "dot.", "console.log", "COM10"];
        let plain =
            ["_nul.txt", "_COM1", "_Lpt².a.b", "_con .x", "C_evil", "_x2E_x2E", "dot._", "console.log", "COM10"];
        assert_eq!(names.map(super::for_windows), plain);
    }
}
