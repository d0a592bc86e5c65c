//! Stored files: their bytes, and who holds them.
//!
//! Bytes are first written as a blob that belongs to nobody and expires. A transaction then adopts
//! it, so whatever fails in between leaves nothing behind for long.

mod blobs;
mod bucket;
pub mod cleanup;
mod records;

pub use self::blobs::{Blob, BlobWriter, CHUNK_BYTES, UnownedBlob};
pub(super) use self::blobs::{KEEP_OBJECTS, insert_chunk};
pub use self::bucket::Bucket;
pub(super) use self::bucket::ObjectWriter;
pub(super) use self::records::FILE_COLUMNS;
pub use self::records::{NewFile, StoredFile};
