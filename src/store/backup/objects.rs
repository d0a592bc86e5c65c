//! Carries the files that are in buckets, which `pg_dump` knows nothing of.
//!
//! They follow its archive, where its programs do not look: each as its hash, its size and its
//! bytes. The file ends with the place where they begin, and a mark.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;

use anyhow::{Context, bail, ensure};
use indicatif::ProgressBar;
use sha2::Digest;
use sqlx::{AssertSqlSafe, Executor};
use uuid::Uuid;

use crate::model::file::Sha256;
use crate::store::connections::Link;
use crate::store::files::{
    Bucket, CHUNK_BYTES, FILE_COLUMNS, ObjectWriter, StoredFile, insert_chunk,
};

const MARK: &[u8; 16] = b"Stemma's objects";
const END_BYTES: u64 = 24;

/// An object's bucket and id.
pub type Object = (String, Uuid);

async fn files_in_buckets(link: &mut Link) -> anyhow::Result<Vec<StoredFile>> {
    if !super::has_table(link, "files").await? {
        return Ok(Vec::new());
    }
    let select =
        format!("SELECT * FROM (SELECT {FILE_COLUMNS} FROM files f) found WHERE store <> ''");
    let rows = link.fetch_all(AssertSqlSafe(select)).await?;
    Ok(rows
        .iter()
        .map(StoredFile::decode)
        .collect::<Result<_, _>>()?)
}

/// `link` is in the archive's snapshot, and `progress` stands at its length.
pub async fn append(
    link: &mut Link,
    out: &mut impl Write,
    progress: &ProgressBar,
) -> anyhow::Result<()> {
    let (files, start) = (files_in_buckets(link).await?, progress.position());
    let mut out = progress.wrap_write(out);
    for StoredFile { facts, blob } in &files {
        out.write_all(&[&facts.sha256[..], &blob.size.to_be_bytes()].concat())?;
        let mut done = 0;
        while done < blob.size {
            let piece = blob.read_object(done..blob.size).await?;
            out.write_all(&piece)?;
            done += piece.len() as u64;
        }
    }
    if !files.is_empty() {
        out.write_all(&[&start.to_be_bytes()[..], MARK].concat())?;
    }
    Ok(())
}

/// Every object that the database knows of.
pub async fn known(link: &mut Link) -> anyhow::Result<Vec<Object>> {
    if !super::has_table(link, "blobs").await? {
        return Ok(Vec::new());
    }
    let select = sqlx::query_as("SELECT store, id FROM blobs WHERE store <> ''");
    Ok(select.fetch_all(link).await?)
}

/// Lets the objects of a database that has been replaced expire, unless the new one has them too.
pub async fn expire(link: &mut Link, objects: Vec<Object>) -> anyhow::Result<()> {
    if super::has_table(link, "blobs").await? {
        let (stores, ids): (Vec<_>, Vec<_>) = objects.into_iter().unzip();
        let insert = "INSERT INTO blobs SELECT *, now() FROM unnest($1, $2) ON CONFLICT DO NOTHING";
        sqlx::query(insert)
            .bind(ids)
            .bind(stores)
            .execute(link)
            .await?;
    }
    Ok(())
}

/// Stores the files that follow a backup's archive.
pub struct Loader<'a> {
    pub backup: &'a File,
    pub store: &'a str,
    pub progress: &'a ProgressBar,
    /// What must be deleted if the restore fails.
    pub written: Vec<Object>,
}

impl Loader<'_> {
    fn read<const N: usize>(&self, at: u64) -> anyhow::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.backup
            .read_exact_at(&mut bytes, at)
            .map(|()| bytes)
            .context("the backup is damaged")
    }

    /// Each file gets a new object. The old ones may belong to a database that is still in use, so
    /// the restored one forgets them.
    pub async fn load(&mut self, link: &mut Link) -> anyhow::Result<()> {
        let end = self.backup.metadata()?.len().saturating_sub(END_BYTES);
        if self.read(end + 8)? != *MARK {
            return check_objects_exist(link).await;
        }
        let (_, old): (Vec<_>, Vec<_>) = known(link).await?.into_iter().unzip();
        let mut at = u64::from_be_bytes(self.read(end)?);
        while at < end {
            let (sha256, size) = (self.read(at)?, u64::from_be_bytes(self.read(at + 32)?));
            ensure!(size <= end - at, "the backup is damaged");
            self.load_one(link, sha256, at + 40..at + 40 + size).await?;
            at += 40 + size;
        }
        for table in ["file_styles WHERE blob", "blobs WHERE id"] {
            let delete = sqlx::query(AssertSqlSafe(format!("DELETE FROM {table} = ANY($1)")));
            delete
                .bind(&old)
                .execute(&mut *link)
                .await
                .context("the backup lacks a file")?;
        }
        Ok(())
    }

    async fn load_one(
        &mut self,
        link: &mut Link,
        sha256: Sha256,
        place: std::ops::Range<u64>,
    ) -> anyhow::Result<()> {
        let (id, mut hash) = (Uuid::new_v4(), sha2::Sha256::new());
        let point = "WITH added AS (INSERT INTO blobs VALUES ($1, $2, NULL))
            UPDATE files SET blob = $1 WHERE sha256 = $3";
        sqlx::query(point)
            .bind(id)
            .bind(self.store)
            .bind(sha256)
            .execute(&mut *link)
            .await?;
        let bucket = Some(self.store).filter(|store| !store.is_empty());
        let mut object = bucket
            .map(|store| ObjectWriter::new(store, id))
            .transpose()?;
        self.written
            .extend(bucket.map(|store| (store.to_owned(), id)));
        for start in place.clone().step_by(CHUNK_BYTES) {
            let mut chunk = vec![0; CHUNK_BYTES.min((place.end - start) as usize)];
            self.backup.read_exact_at(&mut chunk, start)?;
            hash.update(&chunk);
            self.progress.inc(chunk.len() as u64);
            match &mut object {
                Some(object) => object.write(chunk.into()).await?,
                None => insert_chunk(link, id, start - place.start, &chunk).await?,
            }
        }
        let name = hex::encode(sha256);
        ensure!(
            hash.finalize()[..] == sha256,
            "the file {name} is damaged in the backup"
        );
        if let Some(object) = object {
            object.finish().await?;
        }
        Ok(())
    }

    pub async fn undo(self) {
        for (store, id) in self.written {
            if let Ok(bucket) = Bucket::at(&store) {
                let _ = bucket.delete(id).await;
            }
        }
    }
}

/// For a backup that `pg_dump` made alone, or whose end is missing.
async fn check_objects_exist(link: &mut Link) -> anyhow::Result<()> {
    for StoredFile { facts, blob } in files_in_buckets(link).await? {
        if !Bucket::at(&blob.store)?.has(blob.id).await? {
            let (name, store) = (hex::encode(facts.sha256), blob.store);
            bail!("the file {name} is neither in the backup nor in {store}");
        }
    }
    Ok(())
}
