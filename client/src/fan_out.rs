//! Asking several nodes at once, so that one that hangs or lies holds nothing up.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::channel::mpsc::{UnboundedReceiver, UnboundedSender, unbounded};
use futures::future::BoxFuture;

use crate::client::AsyncClient;
use crate::error::ClientError;

/// How long [`AsyncClient::ask_all`] waits for the other nodes once one has answered.
const STRAGGLER_WAIT: Duration = Duration::from_secs(2);
/// The same, if all of those nodes have lately failed to answer.
const UNRESPONSIVE_WAIT: Duration = Duration::from_millis(250);
/// How long it waits for the first answer, which is longer than any of its requests may take.
const FIRST_ANSWER_WAIT: Duration = Duration::from_secs(120);

/// Makes the call at the one node of the client that it is given.
type Call<T> = dyn Fn(AsyncClient) -> BoxFuture<'static, Result<T, ClientError>> + Send + Sync;

/// One call, made to each node in a background task. A task that nobody waits for ends with its request.
struct FanOut<'a, T> {
    client: &'a AsyncClient,
    call: Box<Call<T>>,
    unasked: VecDeque<usize>,
    awaited: BTreeSet<usize>,
    sender: UnboundedSender<(usize, Result<T, ClientError>)>,
    results: UnboundedReceiver<(usize, Result<T, ClientError>)>,
    errors: Vec<ClientError>,
}

impl<'a, T: Send + 'static> FanOut<'a, T> {
    fn new<F>(
        client: &'a AsyncClient,
        first: usize,
        call: impl Fn(AsyncClient) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<T, ClientError>> + Send + 'static,
    {
        let (sender, results) = unbounded();
        Self {
            client,
            call: Box::new(move |node| Box::pin(call(node))),
            unasked: client.nodes_from(first).collect(),
            awaited: BTreeSet::new(),
            sender,
            results,
            errors: Vec::new(),
        }
    }

    /// Returns false if all nodes have been asked.
    async fn ask_next(&mut self) -> bool {
        let Some(node) = self.unasked.pop_front() else { return false };
        let (call, sender) = ((self.call)(self.client.only(node)), self.sender.clone());
        let task = async move { drop(sender.unbounded_send((node, call.await))) };
        self.awaited.insert(node);
        if self.client.node_count() == 1 {
            task.await;
        } else {
            self.client.transport.spawn(Box::pin(task));
        }
        true
    }

    /// `None` if no node's call ends within `wait`.
    async fn next_result(&mut self, wait: Duration) -> Option<(usize, Result<T, ClientError>)> {
        let (node, result) = self.client.transport.within(wait, self.results.next()).await??;
        self.awaited.remove(&node);
        Some((node, result))
    }

    fn into_error(mut self) -> ClientError {
        let late = |node| ClientError::unreachable(self.client.url_of(node), "it took too long");
        self.errors.extend(self.awaited.into_iter().map(late));
        ClientError::most_telling(self.errors)
    }
}

impl AsyncClient {
    /// Asks all nodes at once, and gathers answers until they are enough or the remaining nodes are late.
    /// It returns at least one answer, or else an error.
    pub(crate) async fn ask_all<T: Send + 'static, F>(
        &self,
        call: impl Fn(AsyncClient) -> F + Send + Sync + 'static,
        is_enough: impl Fn(&[T]) -> bool,
    ) -> Result<Vec<T>, ClientError>
    where
        F: Future<Output = Result<T, ClientError>> + Send + 'static,
    {
        let mut calls = FanOut::new(self, self.current_node(), call);
        while calls.ask_next().await {}
        let (mut answers, mut first_at) = (Vec::new(), None::<Instant>);
        while !calls.awaited.is_empty() && (answers.is_empty() || !is_enough(&answers)) {
            let are_unresponsive =
                calls.awaited.iter().all(|node| self.cache().is_unresponsive(self.url_of(*node)));
            let grace = if are_unresponsive { UNRESPONSIVE_WAIT } else { STRAGGLER_WAIT };
            let wait = first_at.map_or(FIRST_ANSWER_WAIT, |at| grace.saturating_sub(at.elapsed()));
            match calls.next_result(wait).await {
                Some((_, Ok(answer))) => {
                    first_at.get_or_insert_with(Instant::now);
                    answers.push(answer);
                }
                Some((_, Err(cause))) => calls.errors.push(cause),
                None => {
                    calls
                        .awaited
                        .iter()
                        .for_each(|node| self.cache().set_unresponsive(self.url_of(*node), true));
                    break;
                }
            }
        }
        if answers.is_empty() { Err(calls.into_error()) } else { Ok(answers) }
    }
}

/// A call that goes to one node, and to each further node as soon as the one before has failed or is slow.
pub(crate) struct HedgedCall<'a, T> {
    calls: FanOut<'a, T>,
    head_start: Duration,
    deadline: Instant,
}

impl<'a, T: Send + 'static> HedgedCall<'a, T> {
    /// It begins with the node `first`, gives each node `head_start` before it asks the next one too, and waits no
    /// longer than `limit` in all.
    pub fn new<F>(
        client: &'a AsyncClient,
        first: usize,
        head_start: Duration,
        limit: Duration,
        call: impl Fn(AsyncClient) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<T, ClientError>> + Send + 'static,
    {
        Self { calls: FanOut::new(client, first, call), head_start, deadline: Instant::now() + limit }
    }

    /// The next answer and its node, or `None` once the nodes or the time have run out.
    pub async fn next_answer(&mut self) -> Option<(usize, T)> {
        while self.calls.ask_next().await || !self.calls.awaited.is_empty() {
            let left = self.deadline.saturating_duration_since(Instant::now());
            let is_last_wait = self.calls.unasked.is_empty() || left <= self.head_start;
            match self.calls.next_result(if is_last_wait { left } else { self.head_start }).await {
                Some((node, Ok(answer))) => return Some((node, answer)),
                Some((_, Err(cause))) => self.calls.errors.push(cause),
                None if is_last_wait => break,
                None => {}
            }
        }
        None
    }

    /// Records why an answer was not enough. Call it before asking for the next one.
    pub fn reject(&mut self, cause: ClientError) {
        self.calls.errors.push(cause);
    }

    /// Whether every node that was asked is still silent.
    pub fn is_unanswered(&self) -> bool {
        self.calls.errors.is_empty()
    }

    /// Why no answer was enough, once [`Self::next_answer`] has returned `None`.
    pub fn into_error(self) -> ClientError {
        self.calls.into_error()
    }
}
