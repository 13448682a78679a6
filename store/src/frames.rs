//! The byte format of a journal segment. It touches no file, so the simulator can test torn writes with it.

const MAGIC: &[u8] = b"paxledger/journal/1\n";
const SALT_BYTES: usize = 32;
const HEAD_CHECK_BYTES: usize = 8;
const BODY_CHECK_BYTES: usize = 16;
const FRAME_HEAD_BYTES: usize = size_of::<u32>() + HEAD_CHECK_BYTES + BODY_CHECK_BYTES;
const SEGMENT_HEAD_BYTES: usize = MAGIC.len() + SALT_BYTES + HEAD_CHECK_BYTES;

/// Makes and checks the frames of one segment, one frame for each write. The checksums are keyed with a random salt
/// and cover the frame's offset, so neither a client's bytes nor stale ones on the disk can pass for a frame.
#[derive(Clone)]
pub struct Framing {
    salt: [u8; SALT_BYTES],
}

/// What [`Framing::scan`] found in a segment.
pub struct Scan<'a> {
    pub(crate) framing: Framing,
    /// The contents of each whole frame, oldest first.
    pub payloads: Vec<&'a [u8]>,
    /// The byte range of the last whole frame, or an empty range if there is none. The next write goes at its end.
    pub last_frame: std::ops::Range<usize>,
    /// The length of what follows that frame, not counting zeros at the end, which are preallocated room.
    pub(crate) torn_bytes: usize,
}

/// A segment is corrupt at this byte offset, in a way that a crash during a write cannot explain.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("its checksum fails at byte {0}")]
pub struct Damaged(pub usize);

impl Framing {
    /// The salt must be random, and new for each segment.
    pub fn new(salt: [u8; SALT_BYTES]) -> Self {
        Self { salt }
    }

    /// The bytes that a segment starts with. The first frame follows them.
    pub fn segment_head(&self) -> Vec<u8> {
        [MAGIC, &self.salt, &self.check(0, MAGIC)[..HEAD_CHECK_BYTES]].concat()
    }

    /// The frame for `payload`, which is valid only if it is written at `offset`.
    ///
    /// # Panics
    /// If the payload has 4 GiB or more.
    pub fn frame(&self, offset: usize, payload: &[u8]) -> Vec<u8> {
        let length = u32::try_from(payload.len())
            .expect("the pools and windows keep a write under 4 GiB")
            .to_le_bytes();
        let (head_check, body_check) = (self.check(offset, &length), self.check(offset, payload));
        [&length, &head_check[..HEAD_CHECK_BYTES], &body_check[..BODY_CHECK_BYTES], payload].concat()
    }

    /// Reads a whole segment. Each write is synced before the next begins, so a crash can tear only the last frame,
    /// which is then left out. A bad frame with another after it is damage.
    pub fn scan(segment: &[u8]) -> Result<Scan<'_>, Damaged> {
        let salt = segment.strip_prefix(MAGIC).and_then(<[u8]>::first_chunk).ok_or(Damaged(0))?;
        let framing = Self::new(*salt);
        if !segment.starts_with(&framing.segment_head()) {
            return Err(Damaged(0));
        }
        let mut payloads = Vec::new();
        let mut offset = SEGMENT_HEAD_BYTES;
        while let Some(payload) = framing.payload_at(segment, offset) {
            payloads.push(payload);
            offset += FRAME_HEAD_BYTES + payload.len();
        }
        let torn_bytes = segment[offset..].iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
        if (offset + 1..offset + torn_bytes).any(|later| framing.length_at(segment, later).is_some()) {
            return Err(Damaged(offset));
        }
        let last_frame =
            offset - payloads.last().map_or(0, |payload| FRAME_HEAD_BYTES + payload.len())..offset;
        Ok(Scan { framing, payloads, last_frame, torn_bytes })
    }

    /// Every payload whose checks hold, wherever it stands.
    pub(crate) fn salvage(segment: &[u8]) -> Vec<&[u8]> {
        let Some(salt) = segment.get(MAGIC.len()..).and_then(<[u8]>::first_chunk) else { return Vec::new() };
        let (framing, mut payloads, mut offset) = (Self::new(*salt), Vec::new(), SEGMENT_HEAD_BYTES);
        while offset < segment.len() {
            let payload = framing.payload_at(segment, offset);
            offset += payload.map_or(1, |payload| FRAME_HEAD_BYTES + payload.len());
            payloads.extend(payload);
        }
        payloads
    }

    fn length_at(&self, segment: &[u8], offset: usize) -> Option<usize> {
        let (length, rest) = segment.get(offset..)?.split_first_chunk()?;
        rest.starts_with(&self.check(offset, length)[..HEAD_CHECK_BYTES])
            .then(|| u32::from_le_bytes(*length) as usize)
    }

    fn payload_at<'a>(&self, segment: &'a [u8], offset: usize) -> Option<&'a [u8]> {
        let length = self.length_at(segment, offset)?;
        let (head, rest) = segment[offset..].split_at_checked(FRAME_HEAD_BYTES)?;
        let payload = rest.get(..length)?;
        head.ends_with(&self.check(offset, payload)[..BODY_CHECK_BYTES]).then_some(payload)
    }

    fn check(&self, offset: usize, bytes: &[u8]) -> [u8; 32] {
        blake3::Hasher::new_keyed(&self.salt)
            .update(bytes)
            .update(&(offset as u64).to_le_bytes())
            .finalize()
            .into()
    }
}
