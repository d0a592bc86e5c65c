//! Writes, reads and deletes bytes, in PostgreSQL or in a bucket. No connection is held between two
//! chunks, so a slow client holds none.

use std::ops::Range;
use std::time::{Duration, Instant};

use bytes::Bytes;
use sqlx::AssertSqlSafe;
use uuid::Uuid;

use super::bucket::{Bucket, ObjectWriter};
use crate::error::{Code, Error, Result};
use crate::store::connections::Link;
use crate::store::{Database, Session};

/// It is part of the stored format.
pub const CHUNK_BYTES: usize = 256 << 10;
/// One request to a bucket costs far more than one statement.
const BUCKET_READ_BYTES: u64 = 2 << 20;
/// How long a blob outlives a writer that was killed.
const KEPT_FOR: &str = "interval '1 hour'";
const RENEWAL: Duration = Duration::from_secs(60);
const SWEPT_AT_ONCE: i64 = 50;
/// A backup or an export shares this lock, so that no object that it needs is deleted meanwhile.
pub const KEEP_OBJECTS: &str = "hashtext('stemma objects')";

/// Some stored bytes.
#[derive(Debug, Clone)]
pub struct Blob {
    pub id: Uuid,
    /// A bucket's URL, or nothing for PostgreSQL.
    pub store: String,
    pub size: u64,
}

/// A blob that is deleted when this is dropped, unless a transaction has adopted it by then.
pub struct UnownedBlob {
    pub blob: Blob,
    /// `None` once there is nothing left to do.
    database: Option<Database>,
}

pub struct BlobWriter {
    unowned: UnownedBlob,
    database: Database,
    object: Option<ObjectWriter>,
    held: Vec<u8>,
    renewed: Instant,
}

fn gone() -> Error {
    Code::Unavailable.because("The file's bytes have been moved or deleted meanwhile.")
}

pub async fn insert_chunk(link: &mut Link, blob: Uuid, offset: u64, bytes: &[u8]) -> Result<()> {
    // Under an expired blob, nothing would ever delete the chunk.
    let insert = "INSERT INTO blob_chunks SELECT id, $2, $3 FROM blobs
        WHERE id = $1 AND coalesce(kept_until > now(), true) FOR SHARE";
    let number = (offset / CHUNK_BYTES as u64) as i32;
    let insert = sqlx::query(insert).bind(blob).bind(number).bind(bytes);
    (insert.execute(link).await?.rows_affected() > 0)
        .then_some(())
        .ok_or_else(gone)
}

impl Blob {
    /// The most that one read gives.
    pub fn piece_bytes(&self) -> usize {
        if self.store.is_empty() {
            CHUNK_BYTES
        } else {
            BUCKET_READ_BYTES as usize
        }
    }

    pub(in crate::store) async fn read_object(&self, range: Range<u64>) -> Result<Bytes> {
        let end = range.end.min(range.start + BUCKET_READ_BYTES);
        let piece = Bucket::at(&self.store)?
            .read(self.id, range.start..end)
            .await?;
        Some(piece)
            .filter(|piece| !piece.is_empty())
            .ok_or_else(gone)
    }

    async fn read_chunk(&self, link: &mut Link, range: Range<u64>) -> Result<Bytes> {
        let (number, skip) = (
            range.start / CHUNK_BYTES as u64,
            range.start % CHUNK_BYTES as u64,
        );
        let select = "SELECT substring(bytes FROM $3 FOR $4) FROM blob_chunks
            WHERE blob = $1 AND number = $2";
        let piece: Option<Vec<u8>> = sqlx::query_scalar(select)
            .bind(self.id)
            .bind(number as i32)
            .bind(skip as i32 + 1)
            .bind((range.end - range.start).min(CHUNK_BYTES as u64) as i32)
            .fetch_optional(link)
            .await?;
        piece
            .filter(|piece| !piece.is_empty())
            .map(Bytes::from)
            .ok_or_else(gone)
    }
}

impl Session {
    /// Like `Database::read_blob`, in this snapshot.
    pub async fn read_blob(&mut self, blob: &Blob, range: Range<u64>) -> Result<Bytes> {
        match blob.store.is_empty() {
            true => blob.read_chunk(&mut self.connection, range).await,
            false => blob.read_object(range).await,
        }
    }

    /// Until the transaction ends, no object is deleted from a bucket.
    pub async fn keep_objects(&mut self) -> Result<()> {
        let lock = AssertSqlSafe(format!(
            "SELECT pg_advisory_xact_lock_shared({KEEP_OBJECTS})"
        ));
        Ok(sqlx::query(lock)
            .execute(&mut *self.connection)
            .await
            .map(drop)?)
    }

    pub(super) async fn adopt(&mut self, blob: &Blob) -> Result<()> {
        let adopt =
            "UPDATE blobs SET kept_until = NULL WHERE id = $1 AND kept_until > clock_timestamp()";
        let adopted = sqlx::query(adopt)
            .bind(blob.id)
            .execute(&mut *self.connection);
        (adopted.await?.rows_affected() > 0)
            .then_some(())
            .ok_or_else(gone)
    }
}

impl Database {
    /// The first piece of `range`, which is not empty.
    pub async fn read_blob(&self, blob: &Blob, range: Range<u64>) -> Result<Bytes> {
        match blob.store.is_empty() {
            true => blob.read_chunk(&mut *self.borrow().await?, range).await,
            false => blob.read_object(range).await,
        }
    }

    /// The caller has the memory for it.
    pub async fn read_whole_blob(&self, blob: &Blob) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(blob.size as usize);
        while (bytes.len() as u64) < blob.size {
            bytes.extend_from_slice(&self.read_blob(blob, bytes.len() as u64..blob.size).await?);
        }
        Ok(bytes)
    }

    pub async fn new_blob(&self, store: &str) -> Result<BlobWriter> {
        let id = Uuid::new_v4();
        let object = Some(store).filter(|store| !store.is_empty());
        let writer = BlobWriter {
            unowned: UnownedBlob {
                blob: Blob {
                    id,
                    store: store.to_owned(),
                    size: 0,
                },
                database: Some(self.clone()),
            },
            database: self.clone(),
            object: object
                .map(|store| ObjectWriter::new(store, id))
                .transpose()?,
            held: Vec::new(),
            renewed: Instant::now(),
        };
        let insert = format!("INSERT INTO blobs VALUES ($1, $2, now() + {KEPT_FOR})");
        let insert = sqlx::query(AssertSqlSafe(insert)).bind(id).bind(store);
        insert.execute(&mut *self.borrow().await?).await?;
        Ok(writer)
    }

    /// Deletes the blobs whose time has passed.
    pub async fn sweep_blobs(&self) -> Result<()> {
        loop {
            // PostgreSQL's own come first, so that a bucket that is down holds none of them up.
            let select =
                "SELECT id, store FROM blobs WHERE kept_until <= now() ORDER BY store LIMIT $1";
            let select = sqlx::query_as(select).bind(SWEPT_AT_ONCE);
            let expired: Vec<(Uuid, String)> = select.fetch_all(&mut *self.borrow().await?).await?;
            for (id, store) in &expired {
                if !self.delete_blob(*id, store).await? {
                    return Ok(());
                }
            }
            if expired.len() < SWEPT_AT_ONCE as usize {
                return Ok(());
            }
        }
    }

    /// Returns false if it must wait for a backup.
    async fn delete_blob(&self, id: Uuid, store: &str) -> Result<bool> {
        loop {
            let mut session = self.write().await?;
            let link = &mut *session.connection;
            // A transaction may have adopted it at the last moment.
            let claim = "SELECT FROM blobs WHERE id = $1 AND kept_until <= now() FOR UPDATE";
            if sqlx::query(claim)
                .bind(id)
                .fetch_optional(&mut *link)
                .await?
                .is_none()
            {
                return Ok(true);
            }
            if !store.is_empty() {
                let lock =
                    AssertSqlSafe(format!("SELECT pg_try_advisory_xact_lock({KEEP_OBJECTS})"));
                if !sqlx::query_scalar::<_, bool>(lock)
                    .fetch_one(&mut *link)
                    .await?
                {
                    return Ok(false);
                }
                Bucket::at(store)?.delete(id).await?;
            }
            let some = "DELETE FROM blob_chunks WHERE blob = $1 AND number = ANY(ARRAY(
                SELECT number FROM blob_chunks WHERE blob = $1 LIMIT 256))";
            if sqlx::query(some)
                .bind(id)
                .execute(&mut *link)
                .await?
                .rows_affected()
                < 256
            {
                sqlx::query("DELETE FROM blobs WHERE id = $1")
                    .bind(id)
                    .execute(link)
                    .await?;
                return session.commit().await.map(|()| true);
            }
            session.commit().await?;
        }
    }

    /// Deletes those of the blobs that nothing has adopted.
    async fn discard_blobs(&self, ids: &[Uuid]) -> Result<()> {
        let expire =
            "UPDATE blobs SET kept_until = now() WHERE id = ANY($1) AND kept_until IS NOT NULL";
        let expired = sqlx::query(expire)
            .bind(ids)
            .execute(&mut *self.borrow().await?)
            .await?;
        match expired.rows_affected() {
            0 => Ok(()),
            _ => self.sweep_blobs().await,
        }
    }
}

impl BlobWriter {
    pub async fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let taken;
            (taken, bytes) = bytes.split_at(bytes.len().min(CHUNK_BYTES - self.held.len()));
            self.held.extend_from_slice(taken);
            if self.held.len() == CHUNK_BYTES {
                self.send_chunk().await?;
            }
        }
        if self.renewed.elapsed() > RENEWAL {
            self.renewed = Instant::now();
            let renew = format!(
                "UPDATE blobs SET kept_until = now() + {KEPT_FOR} WHERE id = $1 AND kept_until > now()"
            );
            let renew = sqlx::query(AssertSqlSafe(renew)).bind(self.unowned.blob.id);
            renew.execute(&mut *self.database.borrow().await?).await?;
        }
        Ok(())
    }

    async fn send_chunk(&mut self) -> Result<()> {
        let (blob, chunk) = (&mut self.unowned.blob, std::mem::take(&mut self.held));
        let offset = blob.size;
        blob.size += chunk.len() as u64;
        match &mut self.object {
            Some(object) => object.write(chunk.into_boxed_slice().into()).await,
            None => {
                insert_chunk(&mut *self.database.borrow().await?, blob.id, offset, &chunk).await
            }
        }
    }

    pub async fn finish(mut self) -> Result<UnownedBlob> {
        if !self.held.is_empty() {
            self.send_chunk().await?;
        }
        if let Some(object) = self.object {
            object.finish().await?;
        }
        Ok(self.unowned)
    }
}

impl UnownedBlob {
    /// Does now what dropping them would do later, for a command that is about to end.
    pub async fn settle(mut all: Vec<Self>) -> Result<()> {
        let ids = Vec::from_iter(all.iter().map(|it| it.blob.id));
        let databases = Vec::from_iter(all.iter_mut().filter_map(|it| it.database.take()));
        match databases.first() {
            Some(database) => database.discard_blobs(&ids).await,
            None => Ok(()),
        }
    }
}

impl Drop for UnownedBlob {
    fn drop(&mut self) {
        if let Some(database) = self.database.take() {
            let id = self.blob.id;
            super::cleanup::start(async move { database.discard_blobs(&[id]).await });
        }
    }
}
