//! Fetches and greetings as plain bytes, each the whole of its stream. A large answer may take
//! any time on a slow link, so what times out is a pause.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fmt, io};

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::StreamProtocol;
use tokio::sync::watch;
use tokio::time::timeout;

use crate::limits::LONGEST_FETCH_PAUSE;

const PART_BYTES: usize = 16 << 10;

/// How much of an answer has arrived.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Progress {
    pub bytes: u64,
    pub is_whole: bool,
}

/// See [`crate::Download::with_decoder`].
#[derive(Clone)]
pub(crate) struct Decoder(pub Arc<DecodeFn>);

type DecodeFn = dyn Fn(&[u8]) -> io::Result<Vec<u8>> + Send + Sync;

impl fmt::Debug for Decoder {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("Decoder")
    }
}

#[derive(Debug)]
pub(crate) struct Request {
    pub bytes: Vec<u8>,
    /// Reports to the asker's [`crate::Download`], if it has one.
    pub progress: Option<watch::Sender<Progress>>,
    pub decoder: Option<Decoder>,
}

impl From<Vec<u8>> for Request {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, progress: None, decoder: None }
    }
}

/// libp2p gives each stream a clone of its own.
#[derive(Clone)]
pub(crate) struct BytesCodec {
    max_request_bytes: usize,
    max_answer_bytes: Arc<AtomicUsize>,
    /// Taken from the request that this clone has written, for reading its answer.
    progress: Option<watch::Sender<Progress>>,
    decoder: Option<Decoder>,
}

impl BytesCodec {
    pub fn new(max_request_bytes: usize, max_answer_bytes: Arc<AtomicUsize>) -> Self {
        Self { max_request_bytes, max_answer_bytes, progress: None, decoder: None }
    }
}

async fn read_at_most(
    mut stream: impl AsyncRead + Unpin,
    limit: usize,
    note: impl Fn(usize),
) -> io::Result<Vec<u8>> {
    let (mut bytes, mut buffer) = (Vec::new(), vec![0; PART_BYTES.min(limit + 1)]);
    loop {
        let length = timeout(LONGEST_FETCH_PAUSE, stream.read(&mut buffer)).await??;
        if length == 0 {
            return Ok(bytes);
        }
        if bytes.len() + length > limit {
            return Err(io::Error::other(format!("more than {limit} bytes")));
        }
        bytes.extend_from_slice(&buffer[..length]);
        note(bytes.len());
    }
}

fn broken_off() -> io::Error {
    io::Error::other("the answer is wanted no longer")
}

impl libp2p::request_response::Codec for BytesCodec {
    type Protocol = StreamProtocol;
    type Request = Request;
    type Response = Vec<u8>;

    async fn read_request<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
    ) -> io::Result<Request> {
        Ok(timeout(LONGEST_FETCH_PAUSE, read_at_most(io, self.max_request_bytes, |_| {})).await??.into())
    }

    async fn read_response<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
    ) -> io::Result<Vec<u8>> {
        let limit = self.max_answer_bytes.load(Ordering::Relaxed);
        let answer = match self.progress.take() {
            None => read_at_most(io, limit, |_| {}).await?,
            Some(progress) => {
                let note = |bytes| progress.send_modify(|so_far| so_far.bytes = bytes as u64);
                let answer = tokio::select! {
                    answer = read_at_most(io, limit, note) => answer?,
                    () = progress.closed() => return Err(broken_off()),
                };
                let answer = match self.decoder.take() {
                    Some(Decoder(decode)) => decode(&answer)?,
                    None => answer,
                };
                progress.send_replace(Progress { bytes: answer.len() as u64, is_whole: true });
                answer
            }
        };
        // A peer that has no time to answer just closes the stream.
        if answer.is_empty() { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(answer) }
    }

    async fn write_request<T>(&mut self, _: &StreamProtocol, io: &mut T, request: Request) -> io::Result<()>
    where
        T: AsyncWrite + Unpin + Send,
    {
        if request.progress.as_ref().is_some_and(watch::Sender::is_closed) {
            return Err(broken_off());
        }
        (self.progress, self.decoder) = (request.progress, request.decoder);
        timeout(LONGEST_FETCH_PAUSE, io.write_all(&request.bytes)).await?
    }

    async fn write_response<T>(&mut self, _: &StreamProtocol, io: &mut T, answer: Vec<u8>) -> io::Result<()>
    where
        T: AsyncWrite + Unpin + Send,
    {
        for part in answer.chunks(PART_BYTES) {
            timeout(LONGEST_FETCH_PAUSE, io.write_all(part)).await??;
        }
        Ok(())
    }
}
