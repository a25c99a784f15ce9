//! An operation's path, as an EndpointRule can spell it.

use percent_encoding::percent_decode_str;

/// The most that an EndpointRule's path may have.
const MAX_SEGMENTS: usize = 64;

#[derive(Clone, Debug)]
pub(crate) struct Template {
    /// With each variable a whole segment.
    pub(crate) text: String,
    /// Whether a segment such as `{id}.json` had to become a variable.
    pub(crate) is_wider: bool,
}

/// Equal for two paths that match the same requests. `None` is a variable.
pub(crate) type Pattern = Vec<Option<String>>;

impl Template {
    /// `None` for a path that no request can have once it is normalised.
    pub(crate) fn of(path: &str) -> Option<Self> {
        let (mut text, mut is_wider, mut variables) = (String::new(), false, Vec::new());
        for (index, segment) in path.split('/').filter(|segment| !segment.is_empty()).enumerate() {
            text.push('/');
            if let Some((_, rest)) = segment.split_once('{') {
                let written = rest.split('}').next().unwrap_or_default();
                let mut name = written.replace(|c: char| !c.is_alphanumeric() && !"_-.".contains(c), "");
                is_wider |= segment.len() != written.len() + 2;
                while name.is_empty() || variables.contains(&name) {
                    name.push('_');
                }
                text += &format!("{{{}}}", variables.push_mut(name));
            } else if is_matchable(segment) {
                text += segment;
            } else {
                return None;
            }
            if index == MAX_SEGMENTS {
                return None;
            }
        }
        if path.ends_with('/') || text.is_empty() {
            text.push('/');
        }
        Some(Self { text, is_wider })
    }
}

fn is_matchable(segment: &str) -> bool {
    !segment.contains(['}', '*', '?', '#', ';', '\\'])
        && !segment.contains(char::is_control)
        && !matches!(segment, "." | "..")
        && percent_decode_str(segment).decode_utf8().is_ok()
}

pub(crate) fn segments(path: &str) -> impl DoubleEndedIterator<Item = &str> {
    path.split('/').filter(|segment| !segment.is_empty())
}

pub(crate) fn variable(segment: &str) -> Option<&str> {
    segment.strip_prefix('{')?.strip_suffix('}')
}

pub(crate) fn pattern(path: &str) -> Pattern {
    let literal = |text: &str| (!text.contains('{')).then(|| percent_decode_str(text).decode_utf8_lossy().into_owned());
    segments(path).map(literal).collect()
}

/// The path of a URL, or of a reference that is only a path, with no final slash.
pub(crate) fn path_of(url: &str) -> &str {
    let path = match url.split_once("//") {
        Some((_, rest)) => rest.find('/').map_or("", |start| &rest[start..]),
        None if url.starts_with('/') => url,
        None => "",
    };
    path.trim_end_matches('/')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_becomes_one_that_an_endpoint_takes() {
        for (path, template) in [
            ("/a/{id}/", Some(("/a/{id}/", false))),
            ("", Some(("/", false))),
            ("/a/{sid}.json", Some(("/a/{sid}", true))),
            ("/a/{base}...{head}", Some(("/a/{base}", true))),
            ("/{id}/b/{id}", Some(("/{id}/b/{id_}", false))),
            ("/a/{path+}", Some(("/a/{path}", false))),
            ("/a#Action=List", None),
            ("/a/*", None),
        ] {
            let made = Template::of(path);
            assert_eq!(made.as_ref().map(|made| (&*made.text, made.is_wider)), template, "{path}");
        }
    }
}
