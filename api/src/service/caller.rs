//! Who is charged for a request.

use std::net::IpAddr;

/// Who is charged for a request's memory and its place in queues.
///
/// It is never a transaction's sender, since anyone can name any sender before the signature is checked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Caller {
    /// The bearer of a token, identified by its line number in the tokens file.
    Token(usize),
    /// A client of a node that asks for no token. An IPv6 address is cut to its /64.
    Address(IpAddr),
    /// The program that embeds the node.
    InProcess,
}
