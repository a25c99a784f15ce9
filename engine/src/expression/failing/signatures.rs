//! The types that each operator and function takes and gives. A test holds this table against the evaluator.

/// A set of CEL's types, with a bit for each.
pub(super) type Kinds = u16;

pub(super) const BOOL: Kinds = 1;
pub(super) const INT: Kinds = 1 << 1;
pub(super) const UINT: Kinds = 1 << 2;
pub(super) const DOUBLE: Kinds = 1 << 3;
pub(super) const STRING: Kinds = 1 << 4;
pub(super) const BYTES: Kinds = 1 << 5;
pub(super) const NULL: Kinds = 1 << 6;
pub(super) const LIST: Kinds = 1 << 7;
pub(super) const MAP: Kinds = 1 << 8;
pub(super) const TIMESTAMP: Kinds = 1 << 9;
pub(super) const DURATION: Kinds = 1 << 10;
pub(super) const OPTIONAL: Kinds = 1 << 11;
pub(super) const TYPE: Kinds = 1 << 12;
const IP: Kinds = 1 << 13;
const CIDR: Kinds = 1 << 14;
const URL: Kinds = 1 << 15;

pub(super) const NUMBER: Kinds = INT | UINT | DOUBLE;
pub(super) const JSON: Kinds = BOOL | NUMBER | STRING | NULL | LIST | MAP;
pub(super) const ANY: Kinds = Kinds::MAX;

/// In the order of the bits.
const NAMES: &str = "bool int uint double string bytes null list map timestamp duration optional type IP CIDR URL";

pub(super) fn describe(kinds: Kinds) -> String {
    match kinds {
        ANY => "any value".into(),
        JSON => "a JSON value".into(),
        _ => {
            let names = NAMES.split(' ').enumerate().filter(|(bit, _)| kinds >> bit & 1 == 1).map(|(_, name)| name);
            Vec::from_iter(names).join(" or ")
        }
    }
}

/// Names, the types of the operands with a method's target first, and the types of the result.
type Signature = (&'static str, &'static [Kinds], Kinds);

const ORDER: &str = "_<_ _<=_ _>_ _>=_";
const ARITHMETIC: &str = "_+_ _-_ _*_ _/_";
const DATE_GETTERS: &str = "getFullYear getMonth getDayOfYear getDayOfMonth getDate getDayOfWeek";
const TIME_GETTERS: &str = "getHours getMinutes getSeconds getMilliseconds";

#[rustfmt::skip]
static SIGNATURES: &[Signature] = &[
    ("_==_ _!=_", &[ANY, ANY], BOOL),
    (ORDER, &[NUMBER, NUMBER], BOOL), (ORDER, &[STRING, STRING], BOOL), (ORDER, &[BYTES, BYTES], BOOL),
    (ORDER, &[BOOL, BOOL], BOOL), (ORDER, &[TIMESTAMP, TIMESTAMP], BOOL), (ORDER, &[DURATION, DURATION], BOOL),
    (ARITHMETIC, &[INT, INT], INT), (ARITHMETIC, &[UINT, UINT], UINT), (ARITHMETIC, &[DOUBLE, DOUBLE], DOUBLE),
    ("_%_", &[INT, INT], INT), ("_%_", &[UINT, UINT], UINT),
    ("_+_", &[STRING, STRING], STRING), ("_+_", &[BYTES, BYTES], BYTES), ("_+_", &[LIST, LIST | MAP], LIST),
    ("_+_ _-_", &[DURATION, DURATION], DURATION), ("_+_ _-_", &[TIMESTAMP, DURATION], TIMESTAMP),
    ("_+_", &[DURATION, TIMESTAMP], TIMESTAMP), ("_-_", &[TIMESTAMP, TIMESTAMP], DURATION),
    ("-_", &[INT], INT), ("-_", &[DOUBLE], DOUBLE),
    ("!_", &[BOOL], BOOL), ("_&&_ _||_", &[BOOL, BOOL], BOOL), ("_?_:_", &[BOOL, ANY, ANY], ANY),
    ("@in", &[ANY, LIST], BOOL), ("@in", &[BOOL | NUMBER | STRING, MAP], BOOL),
    ("_[_]", &[LIST, NUMBER], ANY), ("_[_]", &[MAP, BOOL | NUMBER | STRING], ANY), ("_[_]", &[OPTIONAL, ANY], OPTIONAL),
    ("_[?_] _?._", &[ANY, ANY], OPTIONAL),

    ("size", &[STRING | BYTES | LIST | MAP], INT),
    ("bool", &[BOOL | STRING], BOOL),
    ("int", &[NUMBER | STRING | TIMESTAMP], INT),
    ("uint", &[NUMBER | STRING], UINT),
    ("double", &[NUMBER | STRING], DOUBLE),
    ("string", &[BOOL | NUMBER | STRING | BYTES | TIMESTAMP | DURATION | IP | CIDR], STRING),
    ("bytes", &[STRING | BYTES], BYTES),
    ("timestamp", &[STRING | INT | TIMESTAMP], TIMESTAMP),
    ("duration", &[STRING | DURATION], DURATION),
    ("dyn", &[ANY], ANY),
    ("type", &[ANY], TYPE),
    (DATE_GETTERS, &[TIMESTAMP], INT), (DATE_GETTERS, &[TIMESTAMP, STRING], INT),
    (TIME_GETTERS, &[TIMESTAMP | DURATION], INT), (TIME_GETTERS, &[TIMESTAMP, STRING], INT),

    ("optional.none", &[], OPTIONAL), ("optional.of optional.ofNonZeroValue", &[ANY], OPTIONAL),
    ("hasValue", &[OPTIONAL], BOOL), ("value", &[OPTIONAL], ANY),
    ("or", &[OPTIONAL, ANY], ANY), ("orValue", &[OPTIONAL, ANY], ANY),

    ("contains startsWith endsWith matches containsIgnoreCase contains_ignore_case", &[STRING, STRING], BOOL),
    ("lowerAscii upperAscii trim reverse strings.quote", &[STRING], STRING),
    ("charAt substring", &[STRING, INT], STRING), ("substring", &[STRING, INT, INT], STRING),
    ("indexOf lastIndexOf", &[STRING, STRING], INT), ("indexOf lastIndexOf", &[STRING, STRING, INT], INT),
    ("replace", &[STRING, STRING, STRING], STRING), ("replace", &[STRING, STRING, STRING, INT], STRING),
    ("split findAll", &[STRING, STRING], LIST), ("split findAll", &[STRING, STRING, INT], LIST),
    ("find", &[STRING, STRING], STRING),
    ("format", &[STRING, LIST], STRING),
    ("base64.encode", &[BYTES], STRING), ("base64.decode", &[STRING], BYTES),

    ("contains", &[LIST, ANY], BOOL), ("indexOf lastIndexOf", &[LIST, ANY], INT),
    ("join", &[LIST], STRING), ("join", &[LIST, STRING], STRING),
    ("reverse flatten distinct sort", &[LIST], LIST), ("flatten", &[LIST, INT], LIST), ("slice", &[LIST, INT, INT], LIST),
    ("sum", &[LIST], NUMBER | DURATION), ("min max", &[LIST], ANY), ("isSorted", &[LIST], BOOL),
    ("first last", &[LIST], OPTIONAL),
    ("sets.contains sets.equivalent sets.intersects", &[LIST, LIST], BOOL),
    ("lists.range", &[INT], LIST),

    ("math.@max math.@min", &[NUMBER | LIST], NUMBER), ("math.@max math.@min", &[NUMBER, NUMBER], NUMBER),
    ("math.abs math.sign", &[NUMBER], NUMBER), ("math.sqrt", &[NUMBER], DOUBLE),
    ("math.ceil math.floor math.round math.trunc", &[DOUBLE], DOUBLE),
    ("math.isInf math.isNaN math.isFinite", &[DOUBLE], BOOL),
    ("math.bitNot", &[INT | UINT], INT | UINT),
    ("math.bitAnd math.bitOr math.bitXor", &[INT, INT], INT), ("math.bitAnd math.bitOr math.bitXor", &[UINT, UINT], UINT),
    ("math.bitShiftLeft math.bitShiftRight", &[INT | UINT, INT], INT | UINT),

    ("isIP isCIDR isURL ip.isCanonical", &[STRING], BOOL),
    ("ip", &[STRING], IP), (".ip", &[CIDR], IP), ("cidr", &[STRING], CIDR), ("url", &[STRING], URL),
    ("family", &[IP], INT),
    ("isUnspecified isLoopback isLinkLocalMulticast isLinkLocalUnicast isGlobalUnicast", &[IP], BOOL),
    ("containsIP", &[CIDR, IP | STRING], BOOL), ("containsCIDR", &[CIDR, CIDR | STRING], BOOL),
    ("masked", &[CIDR], CIDR), ("prefixLength", &[CIDR], INT),
    ("getScheme getHost getHostname getPort getEscapedPath", &[URL], STRING), ("getQuery", &[URL], MAP),
];

/// The types that `function` may give, which are none if it fits none of these operands. `None` for an inner function.
pub(super) fn result(function: &str, is_method: bool, operands: &[Kinds]) -> Option<Kinds> {
    // Only this name is a function and a method that take different types.
    let function = if is_method && function == "ip" { ".ip" } else { function };
    let named = SIGNATURES.iter().filter(|(names, ..)| names.split(' ').any(|name| name == function));
    let fits = |takes: &[Kinds]| takes.len() == operands.len() && takes.iter().zip(operands).all(|(a, b)| a & b != 0);
    named.map(|(_, takes, gives)| if fits(takes) { *gives } else { 0 }).reduce(|all, gives| all | gives)
}
