//! The rows of files, their styles and their uploads.
//!
//! A file stays for as long as a revision or an upload names it. Whoever takes away such a name
//! then calls `free_files`.

use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Row as _};
use uuid::Uuid;

use super::{Blob, UnownedBlob};
use crate::error::Result;
use crate::model::file::{FileFacts, Sha256};
use crate::model::ids::{ResourceKey, RevisionId};
use crate::model::time::Instant;
use crate::store::{Database, Session};

/// What `StoredFile::decode` reads, from the row `f` of `files`.
pub const FILE_COLUMNS: &str = "f.sha256, f.size, f.media_type, f.width, f.height, f.has_location,
    f.blob, (SELECT store FROM blobs WHERE id = f.blob) AS store";

/// A file whose bytes have been written, and wait to be adopted.
pub struct NewFile {
    pub facts: FileFacts,
    pub bytes: UnownedBlob,
}

#[derive(Debug, Clone)]
pub struct StoredFile {
    pub facts: FileFacts,
    pub blob: Blob,
}

/// From the columns `blob`, `store` and `size`.
fn decode_blob(row: &PgRow) -> Result<Blob> {
    Ok(Blob {
        id: row.try_get("blob")?,
        store: row.try_get("store")?,
        size: row.try_get::<i64, _>("size")?.unsigned_abs(),
    })
}

impl StoredFile {
    pub(in crate::store) fn decode(row: &PgRow) -> Result<Self> {
        let side = |name| {
            Ok::<_, sqlx::Error>(row.try_get::<Option<i32>, _>(name)?.map(i32::unsigned_abs))
        };
        let blob = decode_blob(row)?;
        let facts = FileFacts {
            sha256: row.try_get("sha256")?,
            size: blob.size,
            media_type: row.try_get("media_type")?,
            dimensions: side("width")?.zip(side("height")?),
            has_location: row.try_get("has_location")?,
        };
        Ok(Self { facts, blob })
    }
}

impl Session {
    /// Keeps the bytes unless equal ones are stored. Until the commit the file cannot be freed.
    pub async fn add_file(&mut self, NewFile { facts, bytes }: &NewFile) -> Result<()> {
        let insert = "INSERT INTO files VALUES ($1, $2, $3, $4, $5, $6, $7)
            ON CONFLICT (sha256) DO UPDATE SET size = $3 RETURNING blob";
        let kept: Uuid = sqlx::query_scalar(insert)
            .bind(facts.sha256)
            .bind(bytes.blob.id)
            .bind(facts.size.cast_signed())
            .bind(&facts.media_type)
            .bind(facts.dimensions.map(|(width, _)| width.cast_signed()))
            .bind(facts.dimensions.map(|(_, height)| height.cast_signed()))
            .bind(facts.has_location)
            .fetch_one(&mut *self.connection)
            .await?;
        match kept == bytes.blob.id {
            true => self.adopt(&bytes.blob).await,
            false => Ok(()),
        }
    }

    /// Until the commit the file cannot be freed.
    pub async fn file_facts(&mut self, sha256: Sha256) -> Result<Option<FileFacts>> {
        let select = format!("SELECT {FILE_COLUMNS} FROM files f WHERE sha256 = $1 FOR KEY SHARE");
        let select = sqlx::query(AssertSqlSafe(select)).bind(sha256);
        let row = select.fetch_optional(&mut *self.connection).await?;
        row.map(|row| Ok(StoredFile::decode(&row)?.facts))
            .transpose()
    }

    /// Whether a revision of one of the resources holds the file. With `fields`, only those count.
    pub async fn holds_file(
        &mut self,
        resources: &[ResourceKey],
        sha256: Sha256,
        fields: Option<&[&str]>,
    ) -> Result<bool> {
        let select = "SELECT EXISTS (SELECT FROM file_uses WHERE sha256 = $1 AND resource = ANY($2)
            AND ($3::text[] IS NULL OR field = ANY($3)))";
        let select = sqlx::query_scalar(select)
            .bind(sha256)
            .bind(resources)
            .bind(fields);
        Ok(select.fetch_one(&mut *self.connection).await?)
    }

    /// Returns its id, and when it ends.
    pub async fn add_upload(
        &mut self,
        maker: i64,
        filename: &str,
        file: &NewFile,
        stripped: Option<&NewFile>,
    ) -> Result<(Uuid, Instant)> {
        for new in stripped.into_iter().chain([file]) {
            self.add_file(new).await?;
        }
        let insert = "INSERT INTO uploads (id, maker, filename, sha256, stripped, expires_at)
            VALUES (gen_random_uuid(), $1, $2, $3, $4, now() + interval '1 day') RETURNING id, expires_at";
        let insert = sqlx::query_as(insert)
            .bind(maker)
            .bind(filename)
            .bind(file.facts.sha256);
        let insert = insert.bind(stripped.map(|it| it.facts.sha256));
        Ok(insert.fetch_one(&mut *self.connection).await?)
    }

    /// The file of `maker`'s open upload, and its name. With `strips`, it is the one without a
    /// location if there is one.
    pub async fn use_upload(
        &mut self,
        id: &str,
        maker: i64,
        strips: bool,
    ) -> Result<Option<(FileFacts, String)>> {
        let update = format!(
            "UPDATE uploads u SET is_used = true FROM files f
             WHERE id = $1 AND maker = $2 AND expires_at > now()
             AND f.sha256 = coalesce(CASE WHEN $3 THEN stripped END, u.sha256)
             RETURNING {FILE_COLUMNS}, filename"
        );
        let update = sqlx::query(AssertSqlSafe(update)).bind(id.parse::<Uuid>().ok());
        let row = update
            .bind(maker)
            .bind(strips)
            .fetch_optional(&mut *self.connection)
            .await?;
        let decode = |row: PgRow| Ok((StoredFile::decode(&row)?.facts, row.try_get("filename")?));
        row.map(decode).transpose()
    }

    /// Also closes the uploads that the revisions' files came from, which would keep those.
    pub(in crate::store) async fn erase_file_uses(
        &mut self,
        resource: ResourceKey,
        revisions: &[RevisionId],
    ) -> Result<()> {
        let delete = "WITH erased AS (
                DELETE FROM file_uses WHERE resource = $1 AND revision = ANY($2) RETURNING sha256),
            closed AS (DELETE FROM uploads WHERE is_used
                AND (sha256 IN (TABLE erased) OR stripped IN (TABLE erased)) RETURNING sha256, stripped)
            TABLE erased UNION SELECT sha256 FROM closed
            UNION SELECT stripped FROM closed WHERE stripped IS NOT NULL";
        let delete = sqlx::query_scalar(delete).bind(resource).bind(revisions);
        let files = delete.fetch_all(&mut *self.connection).await?;
        self.free_files(&files).await
    }

    /// Lets the bytes and the styles expire of those files that nothing names any more.
    pub async fn free_files(&mut self, files: &[Sha256]) -> Result<()> {
        // The second statement's snapshot then has all that others did to these files.
        let lock = "SELECT FROM files WHERE sha256 = ANY($1) ORDER BY sha256 FOR UPDATE";
        let free = "WITH freed AS (DELETE FROM files f WHERE sha256 = ANY($1)
                AND NOT EXISTS (SELECT FROM file_uses WHERE sha256 = f.sha256)
                AND NOT EXISTS (SELECT FROM uploads WHERE sha256 = f.sha256)
                AND NOT EXISTS (SELECT FROM uploads WHERE stripped = f.sha256) RETURNING sha256, blob),
            styles AS (DELETE FROM file_styles WHERE sha256 IN (SELECT sha256 FROM freed) RETURNING blob)
            UPDATE blobs SET kept_until = now() WHERE id IN (SELECT blob FROM freed UNION TABLE styles)";
        for statement in [lock, free].into_iter().filter(|_| !files.is_empty()) {
            sqlx::query(statement)
                .bind(files)
                .execute(&mut *self.connection)
                .await?;
        }
        Ok(())
    }

    /// Some of the files that revisions hold, from the hash past `after` on.
    pub async fn held_files(&mut self, after: Option<Sha256>) -> Result<Vec<StoredFile>> {
        let select = format!(
            "SELECT {FILE_COLUMNS} FROM files f WHERE sha256 > coalesce($1, '')
             AND EXISTS (SELECT FROM file_uses WHERE sha256 = f.sha256) ORDER BY sha256 LIMIT 1000"
        );
        let select = sqlx::query(AssertSqlSafe(select)).bind(after);
        let rows = select.fetch_all(&mut *self.connection).await?;
        rows.iter().map(StoredFile::decode).collect()
    }

    /// How many files are in another store. A database of an older format has none.
    pub async fn files_outside(&mut self, store: &str) -> Result<i64> {
        let has_table = sqlx::query_scalar("SELECT to_regclass('files') IS NOT NULL");
        if !has_table.fetch_one(&mut *self.connection).await? {
            return Ok(0);
        }
        let count = "SELECT count(*) FROM files JOIN blobs ON id = blob WHERE store <> $1";
        Ok(sqlx::query_scalar(count)
            .bind(store)
            .fetch_one(&mut *self.connection)
            .await?)
    }

    /// Gives the file other bytes, unless it has been freed or moved meanwhile.
    pub async fn move_file(&mut self, from: &Blob, to: &UnownedBlob) -> Result<()> {
        let swap = "WITH moved AS (UPDATE files SET blob = $2 WHERE blob = $1 RETURNING blob)
            UPDATE blobs SET kept_until = now() FROM moved WHERE id = $1";
        let swap = sqlx::query(swap).bind(from.id).bind(to.blob.id);
        match swap.execute(&mut *self.connection).await?.rows_affected() {
            0 => Ok(()),
            _ => self.adopt(&to.blob).await,
        }
    }
}

impl Database {
    /// Closes the upload `id`, or else those whose day has passed.
    pub async fn close_uploads(&self, id: Option<Uuid>) -> Result<()> {
        let which = "FROM uploads WHERE id = $1 OR $1 IS NULL AND expires_at <= now()";
        let any = sqlx::query(AssertSqlSafe(format!("SELECT {which} LIMIT 1"))).bind(id);
        if any
            .fetch_optional(&mut *self.borrow().await?)
            .await?
            .is_none()
        {
            return Ok(());
        }
        let mut session = self.write().await?;
        let delete = format!(
            "DELETE FROM uploads WHERE id = ANY(ARRAY(SELECT id {which} LIMIT 1000))
             RETURNING sha256, stripped"
        );
        let delete = sqlx::query_as(AssertSqlSafe(delete)).bind(id);
        let closed: Vec<(Sha256, Option<Sha256>)> =
            delete.fetch_all(&mut *session.connection).await?;
        let files = closed
            .into_iter()
            .flat_map(|(file, other)| other.into_iter().chain([file]));
        session.free_files(&Vec::from_iter(files)).await?;
        session.commit().await
    }

    pub async fn style(&self, sha256: Sha256, variant: &str) -> Result<Option<Blob>> {
        let select = "SELECT blob, store, size FROM file_styles JOIN blobs ON id = blob
            WHERE sha256 = $1 AND variant = $2";
        let select = sqlx::query(select).bind(sha256).bind(variant);
        let row = select.fetch_optional(&mut *self.borrow().await?).await?;
        row.map(|row| decode_blob(&row)).transpose()
    }

    /// It does nothing if the file is gone, or another server was quicker.
    pub async fn add_style(&self, sha256: Sha256, variant: &str, new: UnownedBlob) -> Result<()> {
        let mut session = self.write().await?;
        let insert =
            "INSERT INTO file_styles SELECT sha256, $2, $3, $4 FROM files WHERE sha256 = $1
            FOR KEY SHARE ON CONFLICT DO NOTHING";
        let insert = sqlx::query(insert)
            .bind(sha256)
            .bind(variant)
            .bind(new.blob.id);
        let inserted = insert
            .bind(new.blob.size.cast_signed())
            .execute(&mut *session.connection);
        if inserted.await?.rows_affected() > 0 {
            session.adopt(&new.blob).await?;
        }
        session.commit().await
    }

    /// Some of the files that are in another store, from the hash past `after` on.
    pub async fn files_to_move(
        &self,
        store: &str,
        after: Option<Sha256>,
    ) -> Result<Vec<StoredFile>> {
        let select = format!(
            "SELECT * FROM (SELECT {FILE_COLUMNS} FROM files f WHERE sha256 > coalesce($2, '')) found
             WHERE store <> $1 ORDER BY sha256 LIMIT 1000"
        );
        let select = sqlx::query(AssertSqlSafe(select)).bind(store).bind(after);
        let rows = select.fetch_all(&mut *self.borrow().await?).await?;
        rows.iter().map(StoredFile::decode).collect()
    }

    /// They are made again when they are next asked for.
    pub async fn drop_styles_outside(&self, store: &str) -> Result<()> {
        let delete = "WITH dropped AS (DELETE FROM file_styles USING blobs
                WHERE id = blob AND store <> $1 RETURNING blob)
            UPDATE blobs SET kept_until = now() WHERE id IN (TABLE dropped)";
        sqlx::query(delete)
            .bind(store)
            .execute(&mut *self.borrow().await?)
            .await?;
        Ok(())
    }
}
