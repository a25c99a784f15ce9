//! The functions that an expression may call: how each is called, what it gives, and how it is charged.

use std::{
    ops::RangeInclusive,
    sync::{Arc, LazyLock},
};

use cel::{Context, Env, common::ast::CallExpr, context::VariableResolver, extensions};

use self::{
    Cost::{Each, Priced, Regex},
    Shape::{Any, Bool, Bytes, List, Map, Number, Text, Time},
};
use super::{
    library,
    metered::{self, COPIED, COUNTED, FIND, FIND_ALL, MATCHES, PAIRED, SCANNED, SORTED},
    tree,
};
use crate::base::format::Format;

const NAMESPACES: [&str; 7] = ["base64", "ip", "lists", "math", "optional", "sets", "strings"];

/// What the parser expands when it is called with the right arguments.
pub(super) const MACROS: &[(&str, &str)] = &[
    ("has", "has(map.key)"),
    ("all", "list.all(x, condition)"),
    ("exists", "list.exists(x, condition)"),
    ("exists_one", "list.exists_one(x, condition)"),
    ("existsOne", "list.existsOne(x, condition)"),
    ("filter", "list.filter(x, condition)"),
    ("map", "list.map(x, value)"),
    ("transformList", "list.transformList(index, x, value)"),
    ("transformMap", "map.transformMap(key, x, value)"),
    ("transformMapEntry", "map.transformMapEntry(key, x, {newKey: value})"),
    ("bind", "cel.bind(x, value, result)"),
    ("sortBy", "list.sortBy(x, key)"),
    ("optMap", "optional.optMap(x, value)"),
    ("optFlatMap", "optional.optFlatMap(x, value)"),
    ("math.greatest", "math.greatest(a, b)"),
    ("math.least", "math.least(a, b)"),
];

static ENVIRONMENT: LazyLock<Arc<Env>> = LazyLock::new(|| {
    let mut env = Env::stdlib();
    let extensions = [extensions::strings, extensions::lists, extensions::math, library::extension, metered::extension];
    for extension in extensions {
        env.add_extension(extension).expect("no two extensions declare the same overload");
    }
    Arc::new(env)
});

pub(super) fn environment() -> &'static Env {
    &ENVIRONMENT
}

/// A context with every function, whose variables come from `resolver`. Making one allocates nothing.
pub(super) fn context(resolver: &dyn VariableResolver) -> Context<'_, '_> {
    static ROOT: LazyLock<Context<'static, 'static>> = LazyLock::new(|| Context::with_env(ENVIRONMENT.clone()));
    let root: &Context<'_, '_> = &ROOT;
    let mut context = root.new_inner_scope();
    context.set_variable_resolver(resolver);
    context
}

/// What can be told of a value without evaluating it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    Any,
    Bool,
    Number,
    Null,
    Time,
    Text,
    Bytes,
    List,
    Map,
}

impl Shape {
    /// Whether every such value costs about the same to copy.
    pub(super) fn is_small(self) -> bool {
        matches!(self, Bool | Number | Self::Null | Time)
    }

    /// What to call it, if it is plainly no boolean.
    pub(super) fn unless_boolean(self) -> Option<&'static str> {
        match self {
            Any | Bool => None,
            Number => Some("a number"),
            Self::Null => Some("null"),
            Time => Some("a timestamp or a duration"),
            Text => Some("a string"),
            Bytes => Some("bytes"),
            List => Some("a list"),
            Map => Some("a map"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cost {
    /// Each operand passes through this metered function.
    Each(&'static str),
    /// The operands are priced together.
    Priced,
    /// The second operand is a regex, and this metered function searches with it.
    Regex(&'static str),
}

/// Functions that are alike in all but name.
pub(super) struct Family {
    names: &'static str,
    pub(super) is_method: bool,
    /// How many arguments they take, not counting a method's target.
    pub(super) arity: RangeInclusive<usize>,
    pub(super) gives: Shape,
    pub(super) cost: Cost,
    /// The oldest format of bundle whose gateways know them.
    pub(super) since: Format,
}

const fn global(names: &'static str, arity: RangeInclusive<usize>, gives: Shape, cost: Cost) -> Family {
    Family { names, is_method: false, arity, gives, cost, since: Format::V1 }
}

const fn method(names: &'static str, arity: RangeInclusive<usize>, gives: Shape, cost: Cost) -> Family {
    Family { names, is_method: true, arity, gives, cost, since: Format::V1 }
}

const fn v2(family: Family) -> Family {
    Family { since: Format::V2, ..family }
}

/// The crate cannot list its functions, and one that is not priced here must not be callable.
pub(super) static FAMILIES: &[Family] = &[
    global("size", 1..=1, Number, Each(SCANNED)),
    method("size", 0..=0, Number, Each(SCANNED)),
    global("matches", 2..=2, Bool, Regex(MATCHES)),
    method("matches", 1..=1, Bool, Regex(MATCHES)),
    global("bool isIP isCIDR math.isInf math.isNaN math.isFinite", 1..=1, Bool, Each(COPIED)),
    global("int uint double", 1..=1, Number, Each(COPIED)),
    global("string strings.quote", 1..=1, Text, Each(COPIED)),
    global("bytes", 1..=1, Bytes, Each(COPIED)),
    global("timestamp duration", 1..=1, Time, Each(COPIED)),
    global("dyn type", 1..=1, Any, Each(SCANNED)),
    global("ip cidr optional.of optional.ofNonZeroValue", 1..=1, Any, Each(COPIED)),
    global("optional.none", 0..=0, Any, Each(COPIED)),
    method("hasValue", 0..=0, Bool, Each(SCANNED)),
    method("value", 0..=0, Any, Each(SCANNED)),
    method("or orValue", 1..=1, Any, Each(SCANNED)),
    method("getFullYear getMonth getDayOfYear getDayOfMonth getDate getDayOfWeek", 0..=1, Number, Each(COPIED)),
    method("getHours getMinutes getSeconds getMilliseconds", 0..=1, Number, Each(COPIED)),
    method("contains startsWith endsWith containsIP containsCIDR", 1..=1, Bool, Each(SCANNED)),
    global("containsIgnoreCase", 2..=2, Bool, Each(SCANNED)),
    method("lowerAscii upperAscii trim", 0..=0, Text, Each(COPIED)),
    method("charAt format", 1..=1, Text, Each(COPIED)),
    method("substring", 1..=2, Text, Each(COPIED)),
    method("indexOf lastIndexOf", 1..=2, Number, Priced),
    method("replace", 2..=3, Text, Priced),
    method("split", 1..=2, List, Priced),
    method("join", 0..=1, Text, Priced),
    method("reverse", 0..=0, Any, Each(COPIED)),
    method("slice", 2..=2, List, Each(COPIED)),
    method("flatten", 0..=1, List, Each(COPIED)),
    method("distinct", 0..=0, List, Each(PAIRED)),
    method("sort", 0..=0, List, Each(SORTED)),
    method("@sortByAssociatedKeys", 1..=1, List, Each(SORTED)),
    global("lists.range", 1..=1, List, Each(COUNTED)),
    global("math.@max math.@min", 1..=2, Number, Each(COPIED)),
    global(
        "math.abs math.sign math.sqrt math.ceil math.floor math.round math.trunc math.bitNot",
        1..=1,
        Number,
        Each(COPIED),
    ),
    global("math.bitAnd math.bitOr math.bitXor math.bitShiftLeft math.bitShiftRight", 2..=2, Number, Each(COPIED)),
    v2(global("contains_ignore_case", 2..=2, Bool, Each(SCANNED))),
    v2(method("containsIgnoreCase contains_ignore_case", 1..=1, Bool, Each(SCANNED))),
    v2(method("find", 1..=1, Text, Regex(FIND))),
    v2(method("findAll", 1..=2, List, Regex(FIND_ALL))),
    v2(global("base64.encode", 1..=1, Text, Each(COPIED))),
    v2(global("base64.decode", 1..=1, Bytes, Each(COPIED))),
    v2(global("sets.contains sets.equivalent sets.intersects", 2..=2, Bool, Each(SCANNED))),
    v2(method("sum min max", 0..=0, Any, Each(COPIED))),
    v2(method("isSorted", 0..=0, Bool, Each(COPIED))),
    v2(method("first last ip masked", 0..=0, Any, Each(SCANNED))),
    v2(global("@toMap @merge", 1..=1, Map, Each(COPIED))),
    v2(global("isURL ip.isCanonical", 1..=1, Bool, Each(COPIED))),
    v2(global("url", 1..=1, Any, Each(COPIED))),
    v2(method("getScheme getHost getHostname getPort getEscapedPath", 0..=0, Text, Each(SCANNED))),
    v2(method("getQuery", 0..=0, Map, Each(SCANNED))),
    v2(method("family prefixLength", 0..=0, Number, Each(SCANNED))),
    v2(method("isUnspecified isLoopback isGlobalUnicast", 0..=0, Bool, Each(SCANNED))),
    v2(method("isLinkLocalUnicast isLinkLocalMulticast", 0..=0, Bool, Each(SCANNED))),
];

impl Family {
    pub(super) fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.names.split(' ')
    }
}

pub(super) fn named(name: &str) -> impl Iterator<Item = &'static Family> {
    FAMILIES.iter().filter(move |family| family.names().any(|known| known == name))
}

/// Every name that an author may write before a parenthesis.
pub(super) fn names() -> impl Iterator<Item = &'static str> {
    FAMILIES
        .iter()
        .flat_map(Family::names)
        .filter(|name| !name.contains('@'))
        .chain(MACROS.iter().map(|(name, _)| *name))
}

/// The parser reads `math.abs(x)` as a method of a variable `math`. This gives the function's whole name.
pub(super) fn qualified_name(call: &CallExpr) -> Option<String> {
    let namespace = tree::dotted_name(call.target.as_ref()?).filter(|name| NAMESPACES.contains(&&**name))?;
    let name = format!("{namespace}.{}", call.func_name);
    // `sets.contains(a)` is a method of a variable, and `sets.contains(a, b)` is not.
    let fits = named(&name).any(|family| family.arity.contains(&call.args.len()));
    (fits || !named(&call.func_name).any(|family| family.is_method)).then_some(name)
}

pub(super) fn is_type(name: &str) -> bool {
    ENVIRONMENT.types().find_type(name.trim_start_matches('.')).is_some()
}
