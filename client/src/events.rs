//! What a client can follow: blocks, final receipts and postings. Each knows its place, and what may come next.

mod follower;

use std::collections::{HashSet, VecDeque};

use paxledger_api::{Block, Posting, PostingId, Receipt};
use paxledger_crypto::Hash;
use paxledger_ledger::Height;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

pub(crate) use self::follower::Follower;
use self::follower::{Message, Topic, Unexpected};

/// A node repeats at most one block's worth, and what it has sent before that block.
const MAX_NOTICES_REMEMBERED: usize = 262_144;

/// A new block, as a node reports it. No proof is checked.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// The block's header and certificate. Store its height in order to resume after it.
    #[serde(flatten)]
    pub block: Block,
    /// The account's receipts in this block, if one account is followed.
    #[serde(default)]
    pub transactions: Vec<Receipt>,
    /// The lapses of the account's holds in this block, if one account is followed.
    #[serde(default)]
    pub lapses: Vec<Posting>,
}

/// What concerns some accounts, as a node reports it. No proof is checked.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// A transaction is final. It has no `block` if it comes before that.
    Receipt(Box<Receipt>),
    /// A hold has lapsed.
    Lapse(Box<Posting>),
    /// All up to the block at this height has been given. Store it, and resume from the next.
    Progress(Height),
}

/// Which postings to follow. The default is all, from the genesis balances on.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PostingFilter {
    /// Only those of these accounts, by their names or keys.
    pub accounts: Vec<String>,
    /// Only those in the asset with this code.
    pub asset: Option<String>,
    /// Only those of the accounts that this registrar has opened.
    pub opened_by: Option<String>,
    /// Only those after the one with this id.
    pub after: Option<PostingId>,
}

fn parameters<'a>(name: &str, values: impl IntoIterator<Item = &'a String>) -> String {
    values
        .into_iter()
        .map(|value| format!("&{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC)))
        .collect()
}

pub(crate) struct Blocks {
    pub next: Height,
    pub account: Option<String>,
}

impl Topic for Blocks {
    type Item = Event;

    fn query(&self) -> String {
        format!("from={}{}", self.next, parameters("account", &self.account))
    }

    fn take(&mut self, message: &Message) -> Result<Option<Event>, Unexpected> {
        if message.kind != "block" {
            return Ok(None);
        }
        let event: Event = message.data()?;
        let height = event.block.height;
        if height < self.next || (height > self.next && self.account.is_none()) {
            return Err(Unexpected);
        }
        self.next = height.saturating_add(1);
        Ok(Some(event))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum NoticeId {
    Receipt(Hash),
    Lapse(PostingId),
}

pub(crate) struct Finals {
    accounts: Vec<String>,
    next: Option<Height>,
    given: HashSet<NoticeId>,
    oldest_first: VecDeque<NoticeId>,
}

impl Finals {
    pub fn new(from: Option<Height>, accounts: &[impl AsRef<str>]) -> Self {
        let accounts = accounts.iter().map(|account| account.as_ref().to_owned()).collect();
        Self { accounts, next: from, given: HashSet::new(), oldest_first: VecDeque::new() }
    }

    fn is_new(&mut self, id: NoticeId) -> bool {
        if !self.given.insert(id) {
            return false;
        }
        self.oldest_first.push_back(id);
        if self.oldest_first.len() > MAX_NOTICES_REMEMBERED {
            self.oldest_first.pop_front().map(|oldest| self.given.remove(&oldest));
        }
        true
    }
}

impl Topic for Finals {
    type Item = Notice;

    fn query(&self) -> String {
        let from = self.next.map(|next| format!("&from={next}")).unwrap_or_default();
        format!("on=final{from}{}", parameters("account", &self.accounts))
    }

    fn take(&mut self, message: &Message) -> Result<Option<Notice>, Unexpected> {
        Ok(match message.kind.as_str() {
            "receipt" => {
                let receipt: Box<Receipt> = message.data()?;
                self.is_new(NoticeId::Receipt(receipt.id)).then_some(Notice::Receipt(receipt))
            }
            "lapse" => {
                let lapse: Box<Posting> = message.data()?;
                self.is_new(NoticeId::Lapse(lapse.id)).then_some(Notice::Lapse(lapse))
            }
            "progress" => {
                let height: Height = message.id.parse().or(Err(Unexpected))?;
                let is_further = self.next.is_none_or(|next| height >= next);
                self.next = self.next.max(Some(height.saturating_add(1)));
                is_further.then_some(Notice::Progress(height))
            }
            _ => None,
        })
    }
}

impl Topic for PostingFilter {
    type Item = Posting;

    fn query(&self) -> String {
        let start = self.after.map_or("from=0".to_owned(), |after| format!("cursor={after}"));
        let filters = [
            parameters("account", &self.accounts),
            parameters("asset", &self.asset),
            parameters("opened_by", &self.opened_by),
        ];
        format!("on=posting&{start}{}", filters.concat())
    }

    fn take(&mut self, message: &Message) -> Result<Option<Posting>, Unexpected> {
        match message.kind.as_str() {
            "posting" => {
                let posting: Posting = message.data()?;
                if Some(posting.id) <= self.after {
                    return Err(Unexpected);
                }
                self.after = Some(posting.id);
                return Ok(Some(posting));
            }
            "progress" => self.after = self.after.max(Some(message.id.parse().or(Err(Unexpected))?)),
            _ => {}
        }
        Ok(None)
    }
}
