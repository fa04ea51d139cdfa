//! Wildcards in paths on a volume.

use glob::{MatchOptions, Pattern};

/// The paths that `pattern` matches with `*`, `?` and `[...]`, in any letter case. `list` gives the names in a
/// directory, and none for a file. Callers try the path literally first, since FAT names may hold brackets.
pub fn expand_wildcards(pattern: &str, mut list: impl FnMut(&str) -> Vec<String>) -> Vec<String> {
    let mut paths = Vec::from_iter(pattern.contains(['*', '?', '[']).then(String::new));
    for part in pattern.split(['/', '\\']).filter(|part| !matches!(*part, "" | ".")).map(str::to_lowercase) {
        let glob = Pattern::new(&part.replace("**", "*")).ok();
        let matches = |name: &String| {
            glob.as_ref().is_some_and(|glob| glob.matches_with(&name.to_lowercase(), MatchOptions::new()))
        };
        let below = |path: &String| {
            let names = list(path);
            let literal = names.iter().find(|name| name.to_lowercase() == part).cloned();
            let chosen =
                literal.map_or_else(|| names.iter().filter(|name| matches(name)).cloned().collect(), |name| vec![name]);
            chosen.into_iter().map(|name| format!("{path}/{name}")).collect::<Vec<_>>()
        };
        paths = paths.iter().flat_map(below).collect();
    }
    paths
}
