//! The tokens file. Only hashes are kept, and no error repeats any of its text.

use std::str::FromStr;

use paxledger_crypto::Hash;
use subtle::ConstantTimeEq;

use crate::Caller;
use crate::access::Pass;
use crate::limits::{MAX_TOKEN_BYTES, MIN_TOKEN_BYTES};

#[derive(Clone, Copy)]
pub(crate) enum Scope {
    Read,
    Submit,
}

pub struct Tokens(Vec<(Hash, Pass)>);

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TokensError {
    #[error("line {0}: it must be `read TOKEN` or `submit TOKEN`")]
    Shape(usize),
    #[error(
        "line {0}: a token has {MIN_TOKEN_BYTES} to {MAX_TOKEN_BYTES} letters, digits and signs of -._~+/=; \
         `openssl rand -hex 32` makes one"
    )]
    Token(usize),
    #[error("line {0}: an earlier line has the same token")]
    Repeated(usize),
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
            if tokens.pass(token).is_some() {
                return Err(TokensError::Repeated(number));
            }
            tokens.0.push((Hash::of(token.as_bytes()), Pass { caller: Caller::Token(number), scope }));
        }
        if tokens.0.is_empty() { Err(TokensError::Empty) } else { Ok(tokens) }
    }
}

impl Tokens {
    /// Compares with every token in full, so that the time tells nothing of how near a guess was.
    pub(crate) fn pass(&self, token: &str) -> Option<Pass> {
        let given = Hash::of(token.as_bytes());
        self.0
            .iter()
            .fold(None, |found, (hash, pass)| if hash.0.ct_eq(&given.0).into() { Some(*pass) } else { found })
    }
}
