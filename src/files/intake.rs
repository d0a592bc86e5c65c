//! Stores a file as its bytes arrive, and finds out what it is.
//!
//! A picture is held in memory, since it may have to change before it is stored. All else streams.

use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::{PicturePool, location, pictures};
use crate::editing::Services;
use crate::error::{Code, Result};
use crate::memory::Reservation;
use crate::model::file::{FileFacts, PICTURE_TYPES};
use crate::store::files::{BlobWriter, CHUNK_BYTES, NewFile};

/// A larger picture is stored as any other file, and has no styles.
const LARGEST_PICTURE: usize = 48 << 20;
/// A part for a bucket, and the chunks on their way there.
const STREAMING_BYTES: usize = 10 << 20;

/// Which forms of a picture with a location are wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stripping {
    Never,
    Always,
    /// It is not yet known which attribute will get it.
    Both,
}

pub struct Received {
    pub file: NewFile,
    /// Only with `Stripping::Both`.
    pub stripped: Option<NewFile>,
}

pub struct Intake<'a> {
    services: &'a Services,
    /// How many bytes will come, if that is known.
    expected: usize,
    held: Vec<u8>,
    /// Once it is clear that the file need not be held.
    stream: Option<Stream>,
    pub size: usize,
}

struct Stream {
    writer: BlobWriter,
    hash: Sha256,
    media_type: &'static str,
}

/// The media type that a file's first bytes show.
fn sniff(start: &[u8]) -> &'static str {
    let start = &start[..start.len().min(CHUNK_BYTES)];
    let is_text = !start.contains(&0)
        && std::str::from_utf8(start).map_or_else(|error| error.error_len().is_none(), |_| true);
    let head = String::from_utf8_lossy(&start[..start.len().min(2048)]);
    let is_markup = head
        .trim_start_matches('\u{feff}')
        .trim_start()
        .starts_with('<');
    match infer::get(start).map(|kind| kind.mime_type()) {
        _ if is_text && is_markup && head.contains("<svg") && !head.contains("<html") => {
            "image/svg+xml"
        }
        // Some signatures are two letters, which a text can start with too.
        Some(known) if !is_text || known.starts_with("text/") || start.starts_with(b"%") => known,
        _ if is_text => "text/plain",
        _ => "application/octet-stream",
    }
}

impl Stream {
    async fn open(services: &Services, start: &[u8]) -> Result<Self> {
        let mut stream = Self {
            writer: services.database.new_blob(&services.file_store).await?,
            hash: Sha256::new(),
            media_type: sniff(start),
        };
        stream.write(start).await.map(|()| stream)
    }

    async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        for chunk in bytes.chunks(CHUNK_BYTES) {
            self.hash.update(chunk);
            self.writer.write(chunk).await?;
        }
        Ok(())
    }

    async fn finish(self) -> Result<NewFile> {
        let (bytes, media_type) = (self.writer.finish().await?, self.media_type);
        let facts = FileFacts {
            sha256: self.hash.finalize().into(),
            size: bytes.blob.size,
            media_type: media_type.to_owned(),
            dimensions: None,
            // Nothing here can look into other kinds of photograph.
            has_location: media_type.starts_with("image/") && media_type != "image/svg+xml",
        };
        Ok(NewFile { facts, bytes })
    }
}

/// Stores a file that is in memory whole.
async fn store(services: &Services, bytes: &[u8]) -> Result<NewFile> {
    let mut new = Stream::open(services, bytes).await?.finish().await?;
    if PICTURE_TYPES.contains(&&*new.facts.media_type) {
        let look = || {
            (
                pictures::header(bytes).ok(),
                location::stripped(bytes).is_some(),
            )
        };
        let (header, has_location) = tokio::task::block_in_place(look);
        (new.facts.dimensions, new.facts.has_location) =
            (header.map(|it| it.upright), has_location);
    }
    Ok(new)
}

impl<'a> Intake<'a> {
    /// The memory that a file of this size may need, but for its pixels. Zero stands for unknown.
    pub fn memory_for(size: usize) -> usize {
        match size {
            0 => 2 * LARGEST_PICTURE,
            1..=LARGEST_PICTURE => 4 * size,
            _ => STREAMING_BYTES,
        }
    }

    pub fn new(services: &'a Services, expected: usize) -> Self {
        Self {
            services,
            expected,
            held: Vec::new(),
            stream: None,
            size: 0,
        }
    }

    pub async fn push(&mut self, bytes: &[u8]) -> Result<()> {
        self.size += bytes.len();
        if let Some(stream) = &mut self.stream {
            return stream.write(bytes).await;
        }
        self.held.extend_from_slice(bytes);
        let is_too_large = self.size.max(self.expected) > LARGEST_PICTURE;
        if self.size >= CHUNK_BYTES && (is_too_large || !self.is_picture()) {
            let start = std::mem::take(&mut self.held);
            self.stream = Some(Stream::open(self.services, &start).await?);
        }
        Ok(())
    }

    fn is_picture(&self) -> bool {
        PICTURE_TYPES.contains(&sniff(&self.held[..self.held.len().min(CHUNK_BYTES)]))
    }

    /// Stores the file exactly as it came, whatever it is.
    pub async fn finish_as_it_is(self) -> Result<NewFile> {
        match self.stream {
            Some(stream) => stream.finish().await,
            None => store(self.services, &self.held).await,
        }
    }

    /// Refuses a picture that no style could be made of.
    pub async fn finish(
        self,
        stripping: Stripping,
        pool: &PicturePool,
        memory: &Reservation,
    ) -> Result<Received> {
        if self.size == 0 {
            return Err(Code::InvalidValue.because("The file is empty."));
        } else if !self.is_picture() {
            let (file, stripped) = (self.finish_as_it_is().await?, None);
            return Ok(Received { file, stripped });
        }
        let (services, original) = (self.services, Arc::new(self.held));
        let place = pool.enter(&services.limits).await?;
        let check = move |bytes: &[u8]| {
            pictures::check(bytes)?;
            Ok((stripping != Stripping::Never)
                .then(|| location::stripped(bytes))
                .flatten())
        };
        let stripped = place
            .run(original.clone(), &services.limits, memory, check)
            .await?;
        let stripped = match stripped {
            Some(bytes) => Some(store(services, &bytes).await?),
            None => None,
        };
        Ok(match (stripped, stripping) {
            (Some(file), Stripping::Always) => Received {
                file,
                stripped: None,
            },
            (stripped, _) => Received {
                file: store(services, &original).await?,
                stripped,
            },
        })
    }
}
