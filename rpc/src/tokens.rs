//! The tokens file. Only hashes are kept, and no error repeats any of its text.

use std::str::FromStr;

use paxledger_crypto::Hash;
use subtle::ConstantTimeEq;

use crate::Caller;
use crate::limits::{MAX_TOKEN_BYTES, MIN_TOKEN_BYTES};
use crate::principal::{Principal, Scope};

/// The bearer tokens that the API accepts. Parse it from a tokens file: a line `read TOKEN` or `submit TOKEN` for each,
/// and `#` before a comment.
pub struct Tokens(Vec<(Hash, Principal)>);

/// Why a tokens file was refused. A number is that of the line, from 1. No error quotes the file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TokensError {
    /// The line is not a known scope followed by one token.
    #[error("line {0}: it must be `read TOKEN` or `submit TOKEN`")]
    Shape(usize),
    #[error(
        "line {0}: a token has {MIN_TOKEN_BYTES} to {MAX_TOKEN_BYTES} letters, digits and signs of -._~+/=; \
         `openssl rand -hex 32` makes one"
    )]
    /// The token is too short or too long, or has a character that is not allowed.
    Token(usize),
    /// An earlier line has the same token.
    #[error("line {0}: an earlier line has the same token")]
    Repeated(usize),
    /// The file has no token, so it would lock everyone out.
    #[error("it holds no token; write a line `read TOKEN` or `submit TOKEN` for each")]
    Empty,
}

impl FromStr for Tokens {
    type Err = TokensError;

    fn from_str(text: &str) -> Result<Self, TokensError> {
        let mut tokens = Self(Vec::new());
        for (line, number) in text.lines().zip(1..) {
            let words: Vec<_> = line.split_whitespace().take_while(|word| !word.starts_with('#')).collect();
            let (scope, token) = match words[..] {
                [] => continue,
                [scope, token] => (scope.to_ascii_lowercase(), token),
                _ => return Err(TokensError::Shape(number)),
            };
            let scope = match &*scope {
                "read" | "read-only" => Scope::Read,
                "submit" => Scope::Submit,
                _ => return Err(TokensError::Shape(number)),
            };
            let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~+/=".contains(&byte);
            if !(MIN_TOKEN_BYTES..=MAX_TOKEN_BYTES).contains(&token.len()) || !token.bytes().all(is_allowed) {
                return Err(TokensError::Token(number));
            }
            if tokens.look_up(token).is_some() {
                return Err(TokensError::Repeated(number));
            }
            tokens.0.push((Hash::of(token.as_bytes()), Principal { caller: Caller::Token(number), scope }));
        }
        if tokens.0.is_empty() { Err(TokensError::Empty) } else { Ok(tokens) }
    }
}

impl Tokens {
    /// Compares with every token in full, so that the time tells nothing of how near a guess was.
    pub(crate) fn look_up(&self, token: &str) -> Option<Principal> {
        let given = Hash::of(token.as_bytes());
        self.0.iter().fold(
            None,
            |found, (hash, principal)| if hash.0.ct_eq(&given.0).into() { Some(*principal) } else { found },
        )
    }
}
