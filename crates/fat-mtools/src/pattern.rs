//! The wildcards of the mtools. They match in any case, and what they match takes the case of the pattern:
//! `*.txt` finds `README.TXT`, and calls it `README.txt`. Scripts go on to use that name.

pub fn has_wildcard(text: &str) -> bool {
    text.contains(['*', '?', '['])
}

fn cases_of(letter: char) -> [char; 3] {
    // A case of several letters, such as the upper case of ß, does not count.
    let only = |text: String| text.parse().unwrap_or(letter);
    [letter, only(letter.to_lowercase().collect()), only(letter.to_uppercase().collect())]
}

fn is_in_set(mut set: &[char], letter: char) -> bool {
    loop {
        set = match set {
            [first, '-', last, ..] if (*first..=*last).contains(&letter) => return true,
            [_, '-', _, rest @ ..] => rest,
            [only, ..] if *only == letter => return true,
            [_, rest @ ..] => rest,
            [] => return false,
        }
    }
}

/// If the start of the pattern matches one letter: its spelling, and the rest of the pattern.
fn match_letter(pattern: &[char], letter: char) -> Option<(char, &[char])> {
    match pattern {
        ['?', rest @ ..] => Some((letter, rest)),
        ['[', rest @ ..] => {
            let (set, rest) = rest.split_at(rest.iter().position(|&end| end == ']')?);
            let member = |set| cases_of(letter).into_iter().find(|&case| is_in_set(set, case));
            match set {
                ['^' | '!', set @ ..] => member(set).is_none().then_some(letter),
                _ => member(set),
            }
            .map(|spelled| (spelled, &rest[1..]))
        }
        [first, rest @ ..] => cases_of(letter).contains(first).then_some((*first, rest)),
        [] => None,
    }
}

/// The name as the pattern spells it, if it matches.
pub fn spell(pattern: &str, name: &str) -> Option<String> {
    let pattern: Vec<char> = pattern.chars().collect();
    let name: Vec<char> = name.chars().collect();
    let mut rest = &pattern[..];
    let mut spelled = Vec::new();
    // What follows the last star, and how much of the name comes before that.
    let mut star: Option<(&[char], usize)> = None;
    loop {
        let letter = name.get(spelled.len());
        if let ['*', after @ ..] = rest {
            rest = after;
            star = Some((after, spelled.len()));
        } else if let Some((letter, after)) = letter.and_then(|&letter| match_letter(rest, letter)) {
            spelled.push(letter);
            rest = after;
        } else if letter.is_none() && rest.is_empty() {
            return Some(spelled.into_iter().collect());
        } else {
            let (after, length) = star?;
            spelled.truncate(length);
            spelled.push(*name.get(length)?);
            rest = after;
            star = Some((after, length + 1));
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_match_takes_the_case_of_the_pattern() {
        let cases = [
            ("*.Txt", "UP.TXT", Some("UP.Txt")),
            ("l?NG*", "Long name.x", Some("loNG name.x")),
            ("[t-v]*", "UP.TXT", Some("uP.TXT")),
            ("[^x]ONG*", "Long name.x", Some("LONG name.x")),
            ("*Ü*", "grün", Some("grÜn")),
            ("[^l]*", "Long", None),
            ("[1", "1", None),
            ("*.*", "plain", None),
            (&"*a".repeat(100), &"a".repeat(99), None),
        ];
        for (pattern, name, spelled) in cases {
            assert_eq!(super::spell(pattern, name).as_deref(), spelled, "{pattern}");
        }
    }
}
