//! Blobs as objects in an S3 bucket.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path;
use object_store::{MultipartUpload, ObjectStoreExt, PutPayload, RetryConfig};
use uuid::Uuid;

use crate::error::{Code, Error, Result};

/// S3 takes no smaller parts than 5 MiB.
const PART_BYTES: usize = 8 << 20;

/// A blob names its own bucket, so one that is no longer configured can still be read.
static OPENED: Mutex<BTreeMap<String, Arc<Bucket>>> = Mutex::new(BTreeMap::new());

pub struct Bucket {
    client: AmazonS3,
    prefix: Path,
}

fn unavailable(error: object_store::Error) -> Error {
    tracing::warn!(%error, "the file store failed");
    Code::Unavailable.because("The file store failed. The log has the cause.")
}

impl Bucket {
    /// `url` is `s3://BUCKET/PREFIX`. The rest comes from the `AWS_*` variables.
    pub fn at(url: &str) -> Result<Arc<Self>> {
        let mut opened = OPENED.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(bucket) = opened.get(url) {
            return Ok(bucket.clone());
        }
        crate::outgoing::install_provider();
        let place = url.trim_start_matches("s3://");
        let (name, prefix) = place.split_once('/').unwrap_or((place, ""));
        let retry = RetryConfig {
            max_retries: 3,
            retry_timeout: Duration::from_secs(10),
            ..RetryConfig::default()
        };
        let mut builder = AmazonS3Builder::from_env()
            .with_bucket_name(name)
            .with_retry(retry);
        let endpoints = [AmazonS3ConfigKey::Endpoint, AmazonS3ConfigKey::S3Endpoint];
        let mut endpoints = endpoints
            .iter()
            .filter_map(|key| builder.get_config_value(key));
        if endpoints.any(|endpoint| endpoint.starts_with("http://")) {
            builder = builder.with_allow_http(true);
        }
        let bucket = Arc::new(Self {
            client: builder.build().map_err(unavailable)?,
            prefix: prefix.into(),
        });
        Ok(opened.entry(url.to_owned()).or_insert(bucket).clone())
    }

    fn path(&self, id: Uuid) -> Path {
        self.prefix.clone().join(id.to_string())
    }

    pub(super) async fn read(&self, id: Uuid, range: Range<u64>) -> Result<Bytes> {
        (self.client.get_range(&self.path(id), range).await).map_err(unavailable)
    }

    pub(in crate::store) async fn has(&self, id: Uuid) -> Result<bool> {
        match self.client.head(&self.path(id)).await {
            Err(object_store::Error::NotFound { .. }) => Ok(false),
            result => result.map(|_| true).map_err(unavailable),
        }
    }

    pub(in crate::store) async fn delete(&self, id: Uuid) -> Result<()> {
        match self.client.delete(&self.path(id)).await {
            Err(object_store::Error::NotFound { .. }) => Ok(()),
            result => result.map_err(unavailable),
        }
    }
}

/// Writes one object, a part at a time. Dropping it aborts what is unfinished.
pub struct ObjectWriter {
    bucket: Arc<Bucket>,
    path: Path,
    held: Vec<Bytes>,
    held_bytes: usize,
    upload: Option<Box<dyn MultipartUpload>>,
}

impl ObjectWriter {
    pub fn new(store: &str, id: Uuid) -> Result<Self> {
        let bucket = Bucket::at(store)?;
        Ok(Self {
            path: bucket.path(id),
            bucket,
            held: Vec::new(),
            held_bytes: 0,
            upload: None,
        })
    }

    /// Some stores want parts of one size, so each chunk but the last must divide 8 MiB.
    pub async fn write(&mut self, chunk: Bytes) -> Result<()> {
        if self.held_bytes >= PART_BYTES {
            self.send_part().await.map_err(unavailable)?;
        }
        self.held_bytes += chunk.len();
        self.held.push(chunk);
        Ok(())
    }

    fn take(&mut self) -> PutPayload {
        self.held_bytes = 0;
        self.held.drain(..).collect()
    }

    async fn send_part(&mut self) -> object_store::Result<&mut Box<dyn MultipartUpload>> {
        let part = self.take();
        let upload = match self.upload.take() {
            Some(upload) => upload,
            None => self.bucket.client.put_multipart(&self.path).await?,
        };
        let upload = self.upload.insert(upload);
        upload.put_part(part).await.map(|()| upload)
    }

    pub async fn finish(mut self) -> Result<()> {
        if self.upload.is_some() {
            let upload = self.send_part().await.map_err(unavailable)?;
            upload.complete().await.map_err(unavailable)?;
            self.upload = None;
            return Ok(());
        }
        let whole = self.take();
        let put = self.bucket.client.put(&self.path, whole);
        put.await.map(drop).map_err(unavailable)
    }
}

impl Drop for ObjectWriter {
    fn drop(&mut self) {
        if let Some(mut upload) = self.upload.take() {
            super::cleanup::start(async move { upload.abort().await });
        }
    }
}
