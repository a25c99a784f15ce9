//! Key patterns that are only literals, whole-segment variables and a final `/*`. Most are, and a regex for each would
//! cost some 20 KB.

/// What a regex would read as more than itself, and what starts a variable.
pub(super) const SPECIAL: [char; 15] = ['\\', '.', '+', '*', '?', '(', ')', '|', '[', ']', '{', '}', '^', '$', ':'];

#[derive(Debug)]
pub(in crate::languages::casbin) struct Route {
    /// `None` for a variable.
    segments: Vec<Option<Box<str>>>,
    ends_in_star: bool,
}

impl Route {
    /// A variable is a name between `open` and `close`.
    pub(super) fn parse(text: &str, open: &str, close: &str) -> Option<Self> {
        let fixed = text.strip_suffix("/*");
        let segment = |text: &str| match text.strip_prefix(open).and_then(|rest| rest.strip_suffix(close)) {
            Some(name) => (!name.is_empty()).then_some(None),
            None => (!text.contains(SPECIAL)).then(|| Some(text.into())),
        };
        let segments = fixed.unwrap_or(text).split('/').map(segment).collect::<Option<_>>()?;
        Some(Self { segments, ends_in_star: fixed.is_some() })
    }

    pub(super) fn matches(&self, key: &str) -> bool {
        let mut parts = key.splitn(self.segments.len() + 1, '/');
        let fits = |segment: &Option<Box<str>>| {
            parts.next().is_some_and(|part| segment.as_deref().map_or(!part.is_empty(), |literal| literal == part))
        };
        // The star stands for `.*`, which stops at a line break.
        self.segments.iter().all(fits)
            && parts.next().map_or(!self.ends_in_star, |rest| self.ends_in_star && !rest.contains('\n'))
    }
}
