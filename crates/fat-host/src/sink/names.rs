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
        let wanted = short_name.filter(|_| name.len() > MAX_NAME_BYTES).unwrap_or(name);
        let wanted = &*if cfg!(windows) { for_windows(wanted) } else { wanted.into() };
        let dot = wanted.rfind('.').filter(|dot| *dot > 0 && wanted.len() - dot < 32);
        let (stem, extension) = dot.map_or((wanted, ""), |dot| wanted.split_at(dot));
        let with = |tail: String| format!("{}{tail}", &stem[..stem.floor_char_boundary(MAX_NAME_BYTES - tail.len())]);
        let tails =
            std::iter::once(extension.into()).chain((self.0.len()..).map(|number| format!("~{number}{extension}")));
        tails
            .map(with)
            .find(|name| self.0.insert(if cfg!(target_os = "linux") { name.clone() } else { name.to_uppercase() }))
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
    let plain =
        name.replace("% ", "_ ").replace(|character: char| character < ' ' || r#"<>:"/\|?*"#.contains(character), "_");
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
