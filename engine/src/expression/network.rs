//! `cidr` and `ip`, as in Kubernetes.

use std::{any::Any, net::IpAddr};

use cel::{
    DeclarationError, Env, ExecutionError,
    common::{
        functions::Function,
        types::{CelString, DYN_TYPE, Kind, STRING_TYPE, Type},
        value::{CowVal, StaticVal, Val},
    },
};
use ipnet::IpNet;

use super::metered::truth;

const IP_TYPE: Type = Type::simple_type(Kind::Opaque, "net.IP");
const CIDR_TYPE: Type = Type::simple_type(Kind::Opaque, "net.CIDR");

#[derive(Clone, Copy, Debug, PartialEq)]
enum Network {
    Ip(IpAddr),
    Cidr(IpNet),
}

pub(super) fn extension(env: &mut Env) -> Result<(), DeclarationError> {
    let globals: [(&str, Function); 4] = [
        ("ip", |args| Ok(CowVal::owned(Network::Ip(ip(&*args[0])?)))),
        ("cidr", |args| Ok(CowVal::owned(Network::Cidr(cidr(&*args[0])?)))),
        ("isIP", |args| Ok(truth(ip(&*args[0]).is_ok()))),
        ("isCIDR", |args| Ok(truth(cidr(&*args[0]).is_ok()))),
    ];
    let members: [(&str, Function); 2] = [
        ("containsIP", |args| Ok(truth(cidr(&*args[0])?.contains(&ip(&*args[1])?)))),
        ("containsCIDR", |args| Ok(truth(cidr(&*args[0])?.contains(&cidr(&*args[1])?)))),
    ];
    for (name, function) in globals {
        env.add_overload(name, name, vec![STRING_TYPE], function)?;
    }
    for (name, function) in members {
        env.add_member_overload(name, name, CIDR_TYPE, vec![DYN_TYPE], function)?;
    }
    Ok(())
}

fn ip(value: &dyn Val) -> Result<IpAddr, ExecutionError> {
    match value.downcast_ref() {
        Some(Network::Ip(address)) => Ok(*address),
        _ => parse(value, "ip", "IP address", parse_ip),
    }
}

fn cidr(value: &dyn Val) -> Result<IpNet, ExecutionError> {
    match value.downcast_ref() {
        Some(Network::Cidr(range)) => Ok(*range),
        _ => parse(value, "cidr", "CIDR", parse_cidr),
    }
}

fn parse<T>(value: &dyn Val, function: &str, what: &str, parse: fn(&str) -> Option<T>) -> Result<T, ExecutionError> {
    let Some(text) = value.downcast_ref::<CelString>().map(CelString::inner) else {
        return Err(ExecutionError::no_such_overload(function, vec![value.get_type().name().to_owned()]));
    };
    parse(text).ok_or_else(|| ExecutionError::function_error(function, format!("the text is no {what}")))
}

/// An IPv4 address written as IPv6 is refused: it would be outside every IPv4 range, and so pass a negated test.
fn parse_ip(text: &str) -> Option<IpAddr> {
    text.parse().ok().filter(|address: &IpAddr| address.to_canonical() == *address)
}

fn parse_cidr(text: &str) -> Option<IpNet> {
    let (address, digits) = text.split_once('/')?;
    let length = digits.parse().ok().filter(|length: &u8| length.to_string() == digits)?;
    IpNet::new(parse_ip(address)?, length).ok()
}

impl Val for Network {
    fn get_type(&self) -> &Type {
        static IP: Type = IP_TYPE;
        match self {
            Self::Ip(_) => &IP,
            Self::Cidr(_) => Self::cel_type(),
        }
    }

    fn cel_type() -> &'static Type {
        static CIDR: Type = CIDR_TYPE;
        &CIDR
    }

    fn equals(&self, other: &dyn Val) -> bool {
        other.downcast_ref() == Some(self)
    }

    fn clone_as_boxed<'v>(&self) -> Box<dyn Val + 'v> {
        Box::new(*self)
    }

    fn as_any(&self) -> Option<&dyn Any> {
        Some(self)
    }
}

impl StaticVal for Network {}
