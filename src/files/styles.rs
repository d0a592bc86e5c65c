//! Makes each style of a picture on first use, a few at a time, and keeps it.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::pictures;
use crate::editing::Services;
use crate::error::{Code, Result};
use crate::memory::Reservation;
use crate::model::file::{Focus, ImageStyle};
use crate::model::limits::{Limits, exceeded};
use crate::store::files::{Blob, StoredFile};

/// Bounds how many pictures are decoded at once, so that other requests keep some of the cores.
pub struct PicturePool(Arc<Semaphore>);

/// The right to decode a picture.
#[derive(Clone)]
pub struct Place(#[allow(dead_code, reason = "it is held for its drop")] Arc<OwnedSemaphorePermit>);

impl Default for PicturePool {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self(Arc::new(Semaphore::new(cores.div_ceil(2))))
    }
}

impl PicturePool {
    pub(super) async fn enter(&self, limits: &Limits) -> Result<Place> {
        let patience = Duration::from_millis(limits.query_timeout_ms);
        match tokio::time::timeout(patience, self.0.clone().acquire_owned()).await {
            Ok(Ok(permit)) => Ok(Place(Arc::new(permit))),
            _ => Err(Code::Unavailable
                .because("Other pictures are being scaled (limits.query_timeout_ms).")),
        }
    }
}

impl Place {
    /// Checks the size in the picture's header, reserves the memory, and does the work on a thread.
    pub(super) async fn run<T: Send + 'static>(
        self,
        picture: Arc<Vec<u8>>,
        limits: &Limits,
        memory: &Reservation,
        work: impl FnOnce(&[u8]) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let header = tokio::task::block_in_place(|| pictures::header(&picture))?;
        let (width, height) = header.upright;
        if width as usize * height as usize > limits.image_pixels {
            let what = format!("The picture has {width} by {height} pixels. Their number");
            return Err(exceeded(
                Code::TooLarge,
                &what,
                "image_pixels",
                limits.image_pixels,
            ));
        }
        memory
            .wait_for(3 * picture.len() + header.working_bytes)
            .await?;
        // The thread goes on if the client hangs up, so it keeps the place and the memory.
        let kept = (self, memory.clone());
        let done = tokio::task::spawn_blocking(move || (work(&picture), kept).0).await;
        done.map_err(|_| Code::InvalidValue.because("The picture is damaged."))?
    }
}

/// The bytes of a picture in a style.
pub async fn styled(
    services: &Services,
    pool: &PicturePool,
    memory: &Reservation,
    file: &StoredFile,
    (style, focus): (&'static ImageStyle, Focus),
) -> Result<Blob> {
    let (database, sha256) = (&services.database, file.facts.sha256);
    let format = style.format_for(&file.facts.media_type);
    let [width, height] = [style.width, style.height].map(|side| side.unwrap_or(0));
    let variant = serde_json::json!([width, height, style.fit, focus.0, format.name()]).to_string();
    if let Some(blob) = database.style(sha256, &variant).await? {
        return Ok(blob);
    }
    let place = pool.enter(&services.limits).await?;
    // Whoever had the place may have made this very style.
    if let Some(blob) = database.style(sha256, &variant).await? {
        return Ok(blob);
    }
    memory
        .wait_for(file.blob.size as usize + file.blob.piece_bytes())
        .await?;
    let original = Arc::new(database.read_whole_blob(&file.blob).await?);
    let scale = move |bytes: &[u8]| pictures::in_style(bytes, style, focus, format);
    let bytes = place
        .clone()
        .run(original, &services.limits, memory, scale)
        .await?;
    let mut writer = database.new_blob(&services.file_store).await?;
    writer.write(&bytes).await?;
    database
        .add_style(sha256, &variant, writer.finish().await?)
        .await?;
    metrics::counter!("stemma_styles_made_total").increment(1);
    let erased = || Code::NotFound.because("The file has just been erased.");
    database.style(sha256, &variant).await?.ok_or_else(erased)
}
