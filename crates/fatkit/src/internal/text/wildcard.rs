//! Wildcards in paths.

use glob::{MatchOptions, Pattern};

/// The paths on a volume that `pattern` matches with `*`, `?` and `[...]`, in any letter case. `list` gives the names
/// in a directory, and none for a file. Callers try the path literally first, since FAT names may hold brackets.
pub fn expand_wildcards(pattern: &str, mut list: impl FnMut(&str) -> Vec<String>) -> Vec<String> {
    if !pattern.contains(['*', '?', '[']) {
        return Vec::new();
    }
    let mut paths = vec![String::new()];
    for part in pattern.split(['/', '\\']).filter(|part| !matches!(*part, "" | ".")).map(str::to_lowercase) {
        let glob = Pattern::new(&part.replace("**", "*")).ok();
        let mut below = Vec::new();
        for path in &paths {
            for name in matching_names(list(path), &part, glob.as_ref()) {
                below.push(format!("{path}/{name}"));
            }
        }
        paths = below;
    }
    paths
}

/// The name that equals `part`, or else all that match its pattern.
fn matching_names(mut names: Vec<String>, part: &str, glob: Option<&Pattern>) -> Vec<String> {
    if let Some(index) = names.iter().position(|name| name.to_lowercase() == part) {
        return vec![names.swap_remove(index)];
    }
    names.retain(|name| glob.is_some_and(|glob| glob.matches_with(&name.to_lowercase(), MatchOptions::new())));
    names
}

/// A pattern for files of the host that are left out: a name anywhere, or with a slash a path from the top.
pub fn parse_exclude(text: &str) -> Result<Pattern, String> {
    Pattern::new(text.trim_start_matches("./").trim_end_matches('/')).map_err(|error| error.to_string())
}
